"""Declare and fill the tables and images of the pooled tests over time."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from fabisearch_cli.core.timeline import NEAR_SECONDS
from fabisearch_cli.results.tables import File, Filled, Matrix, Table
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.study.shared.time_analyses import (
    StudyPoint,
    TimeAnalyses,
    TimeAnalysis,
    near_events,
)

_POINT = ("task", "run", "change_point")
CHANGE_POINTS = Table(
    "shared_changepoints.csv",
    "A change point that the subjects share, with p < 0.05.",
    (
        *(*_POINT, "time_s", "p_value", "effect", "ci_low", "ci_high", "window", "n_subjects"),
        *("p_across_conditions", "kind", "p_covariance", "p_mean", "span", "n_rois"),
        *("fd_difference", "fd_ci_low", "fd_ci_high", "fd_p_value"),
        *("p_amplitude", "p_abrupt", "abrupt"),
    ),
    notes={
        "p_value, p_across_conditions": "Corrected over time; and also over conditions",
        "ci_low, ci_high": "The time's 95% interval, in volumes",
        "kind": "`covariance`, `evoked`, `amplitude` or `undetermined`",
        "span": "Volumes on each side",
        "n_rois": "The ROIs whose correlations change",
        "fd_difference": "The step in head motion",
        "abrupt": "False where a slow drift may explain it",
    },
)
ROIS = Table(
    "shared_rois.csv",
    "An ROI at a shared change point; p-values are corrected over ROIs.",
    (
        *(*_POINT, "roi", "effect", "p_value", "community", "difference"),
        *("signal_difference", "signal_p_value", "amplitude_ratio", "amplitude_p_value"),
    ),
    notes={"difference, signal_difference": "The step in its mean correlation, and mean signal"},
)
CONNECTIVITY = Table(
    "shared_connectivity.csv",
    "The mean correlation of two communities around a shared change point.",
    (
        *(*_POINT, "community_a", "community_b", "before", "after", "difference"),
        *("ci_low", "ci_high", "p_value"),
    ),
    notes={"p_value": "Corrected over the pairs, unlike the 95% interval"},
)
CURVE = Table(
    "shared_curve.csv",
    "The effect over time, and its threshold for corrected p < 0.05.",
    ("task", "run", "window", "volume", "time_s", "effect", "threshold", "p_value"),
)
OWN_TIMES = Table(
    "shared_subjects.csv",
    "Each run's own time for each shared change point.",
    ("task", "run", "shared_change_point", "subject", "session", "change_point", "time_s", "stem"),
)
SEGMENTS = Table(
    "shared_segments.csv",
    "A stretch between shared change points.",
    ("task", "run", "segment", "start", "stop", "file"),
)
EVENTS = Table(
    "shared_events.csv",
    "Shared change points against one type of event, or against `(any)`.",
    ("task", "run", "trial_type", "n_change_points", "n_near", "expected", "p_value"),
    notes={
        "n_near, expected": f"Within {NEAR_SECONDS:g} s of the response to a start or end",
        "p_value": "Corrected over the types",
    },
)
SHARED = (CHANGE_POINTS, ROIS, CONNECTIVITY, CURVE, OWN_TIMES, SEGMENTS, EVENTS)
COMPARED = {
    table: Table(
        table.name.replace("shared", "compare"),
        f"For each contrast, the columns of `{table.name}`.",
        (*table.columns, *notes, "contrast"),
        notes=notes,
    )
    for table, notes in (
        (CHANGE_POINTS, {"size_ratio": "Where both sides may make one change: weaker ÷ stronger"}),
        (ROIS, {}),
        (CONNECTIVITY, {}),
        (CURVE, {}),
    )
}
CORRELATIONS = Matrix(
    "shared{label}_segment-{number}_correlation.csv",
    "The mean correlations between shared change points.",
)
MAPS = {
    (prefix, kind): File(
        f"{prefix}{{label}}_point-{{volume:04d}}_{kind}.nii.gz",
        f"{which} ROIs' effects at a point, as a map.",
    )
    for prefix in ("shared", "compare")
    for kind, which in (("effect", "All"), ("significant", "The significant"))
}
_Row = Mapping[str, object]


def time_files(results: TimeAnalyses) -> list[Filled]:
    """Return the tables, matrices and maps of a study's shared points, or of a comparison."""
    rows: dict[Table, list[_Row]] = defaultdict(list)
    files: list[Filled] = []
    for analysis, label in _labelled(results):
        points = [one for one in results.points if one.analysis is analysis]
        start = analysis.condition._asdict() | {
            "contrast": analysis.contrast and analysis.contrast.name
        }
        for table, row in _rows(analysis, points, label):
            rows[table].append(start | {key: _rounded(value) for key, value in row.items()})
        files += _matrices_and_maps(analysis, label)
    tables = COMPARED if results.comparison else dict(zip(SHARED, SHARED, strict=True))
    has_events = any(run.events for analysis in results.analyses for run in analysis.runs)
    written = {table: own for table, own in tables.items() if table is not EVENTS or has_events}
    return [*(own.of(rows[table]) for table, own in written.items()), *files]


def _labelled(results: TimeAnalyses) -> Iterator[tuple[TimeAnalysis, str]]:
    """Give each tested analysis a part of file names that is safe, and no other's in any case."""
    taken = set()
    for number, analysis in enumerate(results.tested, 1):
        parts = analysis.condition._asdict()
        if results.comparison and results.comparison.contrasts[1:] and analysis.contrast:
            parts["contrast"] = analysis.contrast.name
        label = "".join(
            f"_{key}-{re.sub('[^A-Za-z0-9]+', '-', text)[:60]}"
            for key, text in parts.items()
            if text
        )
        yield analysis, f"{label}_{number}" if label.lower() in taken else label
        taken.add(label.lower())


def _rounded(value: object) -> object:
    """Estimates come from single precision, whose last digits mean nothing."""
    return float(f"{value:.6g}") if isinstance(value, float) else value


def _rows(
    analysis: TimeAnalysis, points: list[StudyPoint], label: str
) -> Iterator[tuple[Table, _Row]]:
    assert analysis.findings
    curve = analysis.findings.curve
    for time, *numbers in zip(
        curve.times.tolist(), curve.effects, curve.thresholds, curve.p_values, strict=True
    ):
        yield _in_order(CURVE, curve.window, time, analysis.seconds(time), *numbers)
    for number, segment in enumerate(analysis.findings.segments, 1):
        name = CORRELATIONS.named(label=label, number=number)
        yield _in_order(SEGMENTS, number, segment.start, segment.stop, name)
    for one in points:
        time, change = one.point.change_point, one.point.change
        yield CHANGE_POINTS, _point_row(one)
        columns = (
            *(one.parcellation.rois.names, change.roi_effects, change.roi_p_values),
            *(one.parcellation.communities, change.strength.values),
            *(change.signal.values, change.signal.p_adjusted),
            *(np.exp(change.amplitude.values), change.amplitude.p_adjusted),
        )
        for roi in zip(*columns, strict=True):
            yield _in_order(ROIS, time, *roi)
        for pair in change.connectivity:
            yield CONNECTIVITY, {"change_point": time, **vars(pair)}
        for run, own in analysis.own_times(one.point).items():
            seconds = None if own is None else run.timeline.seconds(own)
            yield _in_order(OWN_TIMES, time, run.subject, run.session, own, seconds, run.name)
    types = sorted({event.name for event in analysis.events})
    for trial_type in [*[None] * (len(types) > 1), *types]:
        if near := near_events(points, trial_type):
            p_value = min(near.p_value * (len(types) if trial_type else 1), 1.0)
            yield _in_order(
                EVENTS, trial_type or "(any)", near.n_points, near.n_near, near.expected, p_value
            )


def _in_order(table: Table, *values: object) -> tuple[Table, _Row]:
    """Name a row's values by the table's columns that follow `task` and `run`."""
    return table, dict(zip(table.columns[2:], values, strict=True))


def _point_row(one: StudyPoint) -> _Row:
    point, change, likeness = one.point, one.point.change, one.point.likeness
    row = vars(point) | vars(change)
    if motion := change.motion:
        row |= {"fd_difference": motion.values[0], "fd_p_value": motion.p_values[0]}
        row |= {"fd_ci_low": motion.low[0], "fd_ci_high": motion.high[0]}
    return row | {
        "time_s": one.analysis.seconds(point.change_point),
        "p_across_conditions": one.p_across_conditions,
        "kind": change.kind,
        "n_rois": int(np.sum(change.roi_p_values < LEVEL)),
        "abrupt": change.is_abrupt,
        "size_ratio": likeness.ratio if likeness and likeness.only_in_size else None,
    }


def _matrices_and_maps(analysis: TimeAnalysis, label: str) -> Iterator[Filled]:
    assert analysis.findings and analysis.parcellation
    for number, segment in enumerate(analysis.findings.segments, 1):
        matrix = segment.correlations.astype(float).round(4) + 0.0  # which turns -0 into 0
        yield CORRELATIONS.of(analysis.parcellation.rois.names, matrix, label=label, number=number)
    if analysis.parcellation.volume is None:
        return
    for point in analysis.points:
        effects = point.change.roi_effects
        significant = np.where(point.change.roi_p_values < LEVEL, effects, 0)
        for kind, values in (("effect", effects), ("significant", significant)):
            file = MAPS["compare" if analysis.contrast else "shared", kind]
            yield file.of(
                analysis.parcellation.painted(values), label=label, volume=point.change_point
            )
