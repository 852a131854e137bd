"""Declare a run's result files, and give the content of each by its name after the stem."""

import json
from collections.abc import Iterator
from dataclasses import astuple, fields
from typing import Any

import numpy as np

from fabisearch_cli.analysis.findings import Candidate, Findings
from fabisearch_cli.analysis.segment_networks import segment_correlations
from fabisearch_cli.core.identity import Identity
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.networks.changes import Coupling, Move
from fabisearch_cli.results import names
from fabisearch_cli.results.atomic import Content
from fabisearch_cli.results.tables import File, Filled, Matrix, Output, Table, contents_of
from fabisearch_cli.settings import Settings


def _fields(kind: Any) -> list[str]:
    return [field.name for field in fields(kind)]


_DECISIONS = ("accepted", "accepted_by_permutation")
ROI_COLUMNS = ("community", "hemisphere", "x", "y", "z")

CHANGE_POINTS = Table(
    "_changepoints.csv",
    "The accepted change points, if any.",
    [column for column in _fields(Candidate) if column not in _DECISIONS],
    notes={
        "change_point": "The number of volumes before the change, counted in the input file: the "
        "last volume of the earlier segment from 1, and the first of the later one from 0",
        "time_s": "`change_point` × TR; empty without a TR",
        "p_value, p_adjusted": "The method's own test, before and after Benjamini-Hochberg",
        "p_stationary": "The surrogate test, adjusted; for `scan` it equals `p_adjusted`",
        "ci_low, ci_high": "A 95% interval, both ends included, for the accepted points of `scan` "
        "and of the default rule",
        "evidence_peak": "Where the surrogate test's statistic puts a candidate that passes it; "
        "empty for `scan`",
        "label": "The table's date or time at the first volume after the change",
        "fd_near, fd_before, fd_after": "Framewise displacement in mm: the largest within 5 "
        "volumes, and the mean over δ volumes on each side",
        "found_by": "The method's `search`, the covariance scan's `evidence`, or `both`, each less "
        "than δ from the point",
        "search_position": "Where the search had put it; empty if it had no candidate there",
    },
)
CANDIDATES = Table(
    "_candidates.csv",
    "Every candidate, and every accepted point.",
    _fields(Candidate),
    notes={
        "accepted, accepted_by_permutation": "The decision, and that of the method's own test "
        "alone (empty for `scan`)"
    },
)
SEGMENTS = Table(
    "_segments.csv",
    "The stretches between change points.",
    ("segment", "start", "stop", "n_volumes"),
    notes={"start, stop, n_volumes": "From 0, with the stop excluded; the volumes that were kept"},
)
ADJACENCY = Matrix("_segment-{number}_adjacency.csv", "A segment's network: symmetric, 0 or 1.")
FURTHER_ADJACENCY = Matrix(
    "_segment-{number}_threshold-{threshold}_adjacency.csv",
    "A segment's network for a further `--threshold`.",
)
CONSENSUS = Matrix("_segment-{number}_consensus.csv", "A segment's consensus matrix, from 0 to 1.")
CORRELATION = Matrix(
    "_segment-{number}_correlation.csv", "A segment's Pearson correlations, with `--correlations`."
)
CLUSTERS = Table(
    "_segment-{number}_clusters.tsv",
    "Each ROI's cluster, counted from 1 and matched between segments.",
    ("roi", "cluster", "firmness"),
    notes={"firmness": "Assignment stability: the share of fits that put the ROI in its cluster"},
)
COUPLINGS = Table(
    "_change-{number}_communities.tsv",
    "Every pair of communities at a change point, the largest difference first.",
    _fields(Coupling),
    notes={
        "before, after, difference": "The mean correlation of their ROIs",
        "spread, beyond_spread, p_value": "The difference's bootstrap standard error, whether it "
        "is significant, and its p-value corrected over the pairs",
    },
)
MOVES = Table(
    "_change-{number}_rois.tsv",
    "The ROIs that changed cluster significantly, the largest shift first.",
    _fields(Move),
    notes={
        "shift, spread, p_value": "Its gain in correlation with the ROIs that it joined, minus "
        "that with those it left; the bootstrap standard error; the p-value corrected over ROIs"
    },
)
TIMESERIES = Table(names.TIMESERIES, "The cleaned series before the shift, a row per input volume.")
TIMESERIES_SIDECAR = File(names.TIMESERIES_SIDECAR, "The series' `RepetitionTime` and `Joins`.")
DISPLACEMENT = Table(
    names.DISPLACEMENT, "Head motion in mm, where it is known.", ("framewise_displacement",)
)
COVERAGE = Table(
    names.COVERAGE,
    "The ROIs, in a form that `--labels` takes.",
    ("name", "coverage", "kept", *ROI_COLUMNS),
)
EVENTS = Table(
    names.EVENTS,
    "The segments as BIDS events; without a TR, a volume counts as a second.",
    ("onset", "duration", "trial_type"),
)
EVENTS_SIDECAR = File(
    names.EVENTS_SIDECAR,
    'Marks the segments `desc="fabisearch"`; query PyBIDS with `desc=None` for the task.',
)
SCORES = Table(
    names.SCORES,
    "The scan statistic over time.",
    ("volume", "score", "framewise_displacement"),
    notes={"score": "In standard deviations above the surrogates' mean maximum; n/a near the ends"},
)
REPORT = File(names.REPORT, "The run's report, which works offline.")
RECORDS = (
    File(names.RECORDS["detect"], "The record: what was read, how it ran, and what was found."),
    File(names.RECORDS["networks"], "The record of `networks`."),
    File(names.RECORDS["extract"], "The record of `extract`."),
)


def possible_endings(command: str, settings: Settings) -> list[Output]:
    """List every file that the command may write, whatever it finds."""
    outputs: list[Output] = [TIMESERIES, TIMESERIES_SIDECAR, COVERAGE, DISPLACEMENT]
    if command != "extract":
        outputs += [SEGMENTS, EVENTS, *[CORRELATION] * settings.correlations]
    if command == "detect":
        outputs += [CHANGE_POINTS, CANDIDATES, SCORES, EVENTS_SIDECAR, *[REPORT] * settings.report]
    if command == "networks" or (command == "detect" and settings.networks):
        outputs += [ADJACENCY, FURTHER_ADJACENCY, CONSENSUS, CLUSTERS, COUPLINGS, MOVES]
    return outputs


def roi_rows(rois: Rois, *measures: np.ndarray) -> Iterator[tuple[Any, ...]]:
    """Yield each ROI's name, its `measures`, and its cells of `ROI_COLUMNS`."""
    unknown = [None] * len(rois)
    position = np.full((len(rois), 3), np.nan) if rois.coordinates is None else rois.coordinates
    places = [rois.communities or unknown, rois.hemispheres or unknown, *position.T]
    return zip(rois.names, *measures, *places, strict=True)


def series_files(series: RoiSeries) -> dict[str, Content]:
    """Return the files of a cleaned run: its series, coverage, timing and motion."""
    files: list[Filled] = [
        TIMESERIES.of(series.timeline.spread(series.values).tolist(), columns=series.rois.names),
        COVERAGE.of(roi_rows(series.rois, series.coverage.round(4), series.usable)),
    ]
    timing = {"RepetitionTime": series.timeline.tr, "Joins": series.timeline.joins}
    if known := {key: value for key, value in timing.items() if value}:
        files.append(TIMESERIES_SIDECAR.of(json.dumps(known, indent=2) + "\n"))
    if series.displacement is not None:
        files.append(DISPLACEMENT.of(series.displacement[:, None]))
    return contents_of(files)


def segment_files(analysis: Findings) -> dict[str, Content]:
    """Return the files of a run's segments, their correlations and their networks."""
    series, numbered = analysis.series, list(enumerate(analysis.segments, 1))
    tr = series.timeline.tr or 1.0
    files: list[Filled] = [
        SEGMENTS.of((n, *astuple(segment)) for n, segment in numbered),
        EVENTS.of((s.start * tr, (s.stop - s.start) * tr, f"segment-{n:02d}") for n, s in numbered),
    ]
    if series.settings.correlations:
        for number, matrix in enumerate(segment_correlations(series, analysis.segments), 1):
            files.append(CORRELATION.of(series.rois.names, matrix.round(4), number=number))
    return contents_of([*files, *_network_files(analysis)])


def _network_files(analysis: Findings) -> Iterator[Filled]:
    for number, network in enumerate(analysis.networks, 1):
        yield CONSENSUS.of(network.names, network.consensus, number=number)
        for cut in network.cuts:
            output = ADJACENCY if cut is network.cuts[0] else FURTHER_ADJACENCY
            yield output.of(network.names, cut.matrix, number=number, threshold=cut.threshold)
        if network.clusters is not None and network.firmness is not None:
            clusters = [cluster or None for cluster in network.clusters.tolist()]
            rows = zip(network.names, clusters, network.firmness.round(3), strict=True)
            yield CLUSTERS.of(rows, number=number)
    # Numbered like the change points: a join begins a segment too, but has no change.
    changes = [network.change for network in analysis.networks if network.change]
    for number, change in enumerate(changes, 1):
        yield COUPLINGS.of(change.couplings, number=number)
        yield MOVES.of(change.moves, number=number)


def events_sidecar(identity: Identity) -> dict[str, Content]:
    """Give the segments the entity desc-fabisearch, which PyBIDS can tell from a task's events.

    PyBIDS reads entities from a sidecar too, so the file keeps the name that scripts know.
    """
    # A name that has a desc is told apart already, and PyBIDS refuses two.
    if not identity.subject or "desc" in identity.entities:
        return {}
    described = {"desc": "fabisearch", "trial_type": {"Description": "Segment between changes"}}
    return contents_of([EVENTS_SIDECAR.of(json.dumps(described, indent=2) + "\n")])


def detection_files(analysis: Findings) -> dict[str, Content]:
    """Return the tables of change points, candidates and scores."""
    series, candidates = analysis.series, analysis.candidates
    motion = [None] * len(analysis.scores) if series.displacement is None else series.displacement
    scores = zip(range(len(motion)), analysis.scores.round(2) + 0.0, motion, strict=True)
    accepted = (candidate for candidate in candidates if candidate.accepted)
    return contents_of([CHANGE_POINTS.of(accepted), CANDIDATES.of(candidates), SCORES.of(scores)])
