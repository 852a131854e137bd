"""The tables and images of the pooled tests, by file name."""

import gzip
import re
from collections.abc import Iterator, Sequence
from dataclasses import astuple

import nibabel as nib
import numpy as np

from fabisearch_cli.intersubject.model import LEVEL
from fabisearch_cli.intersubject.results import SharedPoint
from fabisearch_cli.results.delimited import matrix_text, table_text
from fabisearch_cli.study.shared.analyses import TimeAnalyses, TimeAnalysis

FILE_NAMES = re.compile(
    r"(shared|compare)_(changepoints|rois|connectivity|curve)\.csv|shared_(subjects|segments)\.csv"
    r"|shared_([A-Za-z0-9-]+_)*segment-\d+_correlation\.csv"
    r"|(shared|compare)_([A-Za-z0-9-]+_)*point-\d+_(effect|significant)\.nii\.gz"
)
_POINT = ("task", "run", "change_point")
_COLUMNS = {
    "changepoints": (
        *(*_POINT, "time_s", "p_value", "effect", "ci_low", "ci_high", "window", "n_subjects"),
        *("p_across_conditions", "kind", "p_covariance", "p_mean", "span", "n_rois"),
        *("fd_difference", "fd_ci_low", "fd_ci_high", "fd_p_value"),
    ),
    "rois": (
        *(*_POINT, "roi", "effect", "p_value", "community"),
        *("difference", "signal_difference", "signal_p_value"),
    ),
    "connectivity": (
        *(*_POINT, "community_a", "community_b", "before", "after", "difference"),
        *("ci_low", "ci_high", "p_value"),
    ),
    "curve": ("task", "run", "window", "volume", "time_s", "effect", "threshold", "p_value"),
    "subjects": (
        *("task", "run", "shared_change_point", "subject", "session", "change_point", "time_s"),
        "stem",
    ),
    "segments": ("task", "run", "segment", "start", "stop", "file"),
}
Row = Sequence[object]


def time_tables(results: TimeAnalyses) -> dict[str, tuple[Sequence[str], list[Row]]]:
    """Return the columns and rows of each table, by its file's name without the extension."""
    rows: dict[str, list[Row]] = {table: [] for table in _COLUMNS}
    for analysis, label in _labelled(results):
        for table, row in _rows(results, analysis, label):
            rows[table].append([*analysis.condition, *map(_rounded, row)])
    if results.design:
        del rows["subjects"], rows["segments"]
    return {f"{_prefix(results)}_{table}": (_COLUMNS[table], own) for table, own in rows.items()}


def time_files(results: TimeAnalyses) -> dict[str, str | bytes]:
    """Return every file's content by its name, which `FILE_NAMES` matches."""
    files: dict[str, str | bytes] = {
        f"{name}.csv": table_text(*table) for name, table in time_tables(results).items()
    }
    for analysis, label in _labelled(results):
        assert analysis.findings and analysis.parcellation
        for number, segment in enumerate(analysis.findings.segments, 1):
            matrix = segment.correlations.astype(float).round(4) + 0.0  # which turns -0 into 0
            files[_matrix_name(label, number)] = matrix_text(
                analysis.parcellation.rois.names, matrix
            )
        if (volume := analysis.parcellation.volume) is None:
            continue
        for point in analysis.points:
            effects = point.change.roi_effects
            significant = np.where(point.change.roi_p_values < LEVEL, effects, 0)
            for kind, values in (("effect", effects), ("significant", significant)):
                name = f"{label}_point-{point.change_point:04d}_{kind}.nii.gz"
                files[name] = _painted(volume, values)
    return files


def _prefix(results: TimeAnalyses) -> str:
    return "compare" if results.design else "shared"


def _labelled(results: TimeAnalyses) -> Iterator[tuple[TimeAnalysis, str]]:
    """Give each tested analysis a start of file names that is safe, and no other's in any case."""
    taken = set()
    for number, analysis in enumerate(results.tested, 1):
        parts = analysis.condition._asdict().items()
        safe = [f"{key}-{re.sub('[^A-Za-z0-9]+', '-', text)[:60]}" for key, text in parts if text]
        label = "_".join([_prefix(results), *safe])
        yield analysis, f"{label}_{number}" if label.lower() in taken else label
        taken.add(label.lower())


def _matrix_name(label: str, number: int) -> str:
    return f"{label}_segment-{number:02d}_correlation.csv"


def _rounded(value: object) -> object:
    """Estimates come from single precision, whose last digits mean nothing."""
    return float(f"{value:.6g}") if isinstance(value, float) else value


def _rows(results: TimeAnalyses, analysis: TimeAnalysis, label: str) -> Iterator[tuple[str, Row]]:
    assert analysis.findings and analysis.parcellation
    curve, rois = analysis.findings.curve, analysis.parcellation
    for time, *numbers in zip(
        curve.times.tolist(), curve.effects, curve.thresholds, curve.p_values, strict=True
    ):
        yield "curve", (curve.window, time, analysis.seconds(time), *numbers)
    for number, segment in enumerate(analysis.findings.segments, 1):
        yield "segments", (number, segment.start, segment.stop, _matrix_name(label, number))
    for point in analysis.points:
        time, change = point.change_point, point.change
        yield "changepoints", _point_row(results, analysis, point)
        columns = (
            *(rois.rois.names, change.roi_effects, change.roi_p_values, rois.communities),
            *(change.roi_differences, change.signal_differences, change.signal_p_values),
        )
        for roi in zip(*columns, strict=True):
            yield "rois", (time, *roi)
        for pair in change.connectivity:
            yield "connectivity", (time, *astuple(pair))
        for run, own in analysis.own_times(point).items():
            seconds = None if own is None else run.timeline.seconds(own)
            yield "subjects", (time, run.subject, run.session, own, seconds, run.name)


def _point_row(results: TimeAnalyses, analysis: TimeAnalysis, point: SharedPoint) -> Row:
    change = point.change
    return (
        *(point.change_point, analysis.seconds(point.change_point), point.p_value, point.effect),
        *(point.ci_low, point.ci_high, point.window, point.n_subjects),
        *(results.p_across_conditions(point), change.kind, change.p_covariance, change.p_mean),
        *(change.span, len(change.significant_rois)),
        *(astuple(change.motion) if change.motion else [None] * 4),
    )


def _painted(volume: nib.Nifti1Image, values: np.ndarray) -> bytes:
    """Return a gzipped NIfTI with each ROI's value in its voxels, and 0 elsewhere."""
    by_number = np.nan_to_num([0, *values]).astype(np.float32)
    image = nib.Nifti1Image(by_number[np.asarray(volume.dataobj)], volume.affine)
    image.header.set_xyzt_units("mm")
    return gzip.compress(image.to_bytes(), compresslevel=1, mtime=0)
