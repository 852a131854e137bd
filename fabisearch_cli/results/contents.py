"""The text of each result file, by its name after the stem."""

import json
import re
from dataclasses import astuple, fields

import numpy as np

from fabisearch_cli.analysis.findings import Analysis, Candidate
from fabisearch_cli.core.identity import Identity
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.results import names
from fabisearch_cli.results.delimited import table_text
from fabisearch_cli.results.network_files import NETWORK_ENDINGS, network_files
from fabisearch_cli.settings import Settings

CANDIDATE_COLUMNS = tuple(field.name for field in fields(Candidate))
_DECISIONS = ("accepted", "accepted_by_permutation")
CHANGE_POINT_COLUMNS = tuple(column for column in CANDIDATE_COLUMNS if column not in _DECISIONS)


def possible_endings(command: str, settings: Settings) -> re.Pattern[str]:
    """Return a pattern of every file that the command may write, whatever it finds."""
    endings = [names.TIMESERIES, names.TIMESERIES_SIDECAR, names.COVERAGE, names.DISPLACEMENT]
    if command != "extract":
        endings += [names.SEGMENTS, names.EVENTS]
    if command == "detect":
        endings += [names.CHANGE_POINTS, names.CANDIDATES, names.SCORES, names.EVENTS_SIDECAR]
        endings += [names.REPORT] * settings.report
    has_networks = command == "networks" or (command == "detect" and settings.networks)
    return re.compile(
        "|".join([*map(re.escape, endings), *[NETWORK_ENDINGS.pattern] * has_networks])
    )


def roi_table(rois: Rois, **measures: np.ndarray) -> str:
    """Return the table of ROIs with these `measures`; it can be given back as --labels."""
    unknown = [None] * len(rois)
    position = np.full((len(rois), 3), np.nan) if rois.coordinates is None else rois.coordinates
    columns = [
        rois.names,
        *measures.values(),
        rois.communities or unknown,
        rois.hemispheres or unknown,
        *position.T,
    ]
    return table_text(
        ["name", *measures, "community", "hemisphere", *"xyz"], zip(*columns, strict=True), "\t"
    )


def series_files(series: RoiSeries) -> dict[str, str]:
    """Return the files of a cleaned run: its series, coverage, timing and motion."""
    rows = series.timeline.spread(series.values).tolist()
    files = {
        names.TIMESERIES: table_text(series.rois.names, rows, "\t"),
        names.COVERAGE: roi_table(
            series.rois, coverage=series.coverage.round(4), kept=series.usable
        ),
    }
    timing = {"RepetitionTime": series.timeline.tr, "Joins": series.timeline.joins}
    if known := {key: value for key, value in timing.items() if value}:
        files[names.TIMESERIES_SIDECAR] = json.dumps(known, indent=2) + "\n"
    if series.displacement is not None:
        column = series.displacement[:, None]
        files[names.DISPLACEMENT] = table_text(["framewise_displacement"], column, "\t")
    return files


def segment_files(analysis: Analysis) -> dict[str, str]:
    """Return the files of a run's segments and their networks."""
    numbered = list(enumerate(analysis.segments, 1))
    # Without a TR, a volume counts as one second.
    tr = analysis.series.timeline.tr or 1.0
    events = [(s.start * tr, (s.stop - s.start) * tr, f"segment-{n:02d}") for n, s in numbered]
    files = {
        names.SEGMENTS: table_text(
            ["segment", "start", "stop", "n_volumes"], [(n, *astuple(s)) for n, s in numbered]
        ),
        names.EVENTS: table_text(["onset", "duration", "trial_type"], events, "\t"),
    }
    return files | network_files(analysis)


def events_sidecar(identity: Identity) -> dict[str, str]:
    """Give the segments the entity desc-fabisearch, which PyBIDS can tell from a task's events.

    PyBIDS reads entities from a sidecar too, so the file keeps the name that scripts know.
    """
    # A name that has a desc is told apart already, and PyBIDS refuses two.
    if not identity.subject or "desc" in identity.entities:
        return {}
    described = {"desc": "fabisearch", "trial_type": {"Description": "Segment between changes"}}
    return {names.EVENTS_SIDECAR: json.dumps(described, indent=2) + "\n"}


def detection_files(analysis: Analysis) -> dict[str, str]:
    """Return the tables of change points, candidates and scores."""
    rows = [astuple(candidate) for candidate in analysis.candidates]
    accepted = [
        [getattr(candidate, column) for column in CHANGE_POINT_COLUMNS]
        for candidate in analysis.candidates
        if candidate.accepted
    ]
    series = analysis.series
    motion = [None] * len(analysis.scores) if series.displacement is None else series.displacement
    scores = zip(range(len(motion)), analysis.scores.round(2) + 0.0, motion, strict=True)
    return {
        names.CHANGE_POINTS: table_text(CHANGE_POINT_COLUMNS, accepted),
        names.CANDIDATES: table_text(CANDIDATE_COLUMNS, rows),
        names.SCORES: table_text(["volume", "score", "framewise_displacement"], scores, "\t"),
    }
