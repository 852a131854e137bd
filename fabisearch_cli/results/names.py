"""The names of output files; those that begin with an underscore follow a run's stem."""

FORMAT_VERSION = 3
WORK_FOLDER = ".fabisearch"
GROUP_FOLDER = "group"
REPLACED_FOLDER = "replaced_files"
FAILED_FOLDER = "failed_inputs"
GROUP_ROIS = "rois.tsv"
RESOLVED_SETTINGS = "resolved_settings.yaml"
ALL_CHANGE_POINTS = "changepoints.csv"
# The record of those two and of the comparison, which have none of their own.
SHARED_RECORD = "fabisearch_files.json"
STUDY = "study.json"
COMPARISON = ("comparison.csv", "comparison.md", "comparison.png")

TIMESERIES = "_timeseries.tsv"
TIMESERIES_SIDECAR = "_timeseries.json"
COVERAGE = "_coverage.tsv"
EVENTS = "_events.tsv"
EVENTS_SIDECAR = "_events.json"
SCORES = "_scores.tsv"
DISPLACEMENT = "_displacement.tsv"
REPORT = "_report.html"

# Each command's record, which is written last and marks its results as finished. Each command
# writes a part of what the one before it does.
RECORDS = {
    "detect": "_fabisearch.json",
    "networks": "_networks.json",
    "extract": "_extraction.json",
}

# Other tools use these names too. Where a file of theirs is in the way, ours gets this in front.
SHARED_WITH_OTHER_TOOLS = (TIMESERIES, TIMESERIES_SIDECAR, COVERAGE, EVENTS, EVENTS_SIDECAR)
OWN_MARK = "_desc-fabisearch"
