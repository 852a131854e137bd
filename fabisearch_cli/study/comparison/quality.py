"""Measure data quality, which can differ between the sides and pass for biology."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh

from fabisearch_cli.core.run import Run
from fabisearch_cli.core.signals import z_scores
from fabisearch_cli.study.comparison.subject_cells import Cell

_Rows = np.ndarray | slice
_MOST_COMPONENTS = 10


@dataclass(frozen=True)
class QualityMeasure:
    """A number for some kept rows of a run, given their z-scores; NaN where it is unknown."""

    name: str  # in --covariates and in the table
    words: str
    unit: str
    of: Callable[[Run, _Rows, np.ndarray], float]
    is_of_whole_runs: bool = False
    negligible: float = 0  # a difference that could not pass for an effect, however certain


def _mean_fd(run: Run, rows: _Rows, _: np.ndarray) -> float:
    if run.displacement is None:
        return np.nan
    # Censored volumes count in a whole run, as they moved most.
    own = run.displacement if isinstance(rows, slice) else run.displacement[run.timeline.kept[rows]]
    return float(np.nanmean(own)) if np.isfinite(own).any() else np.nan


def _unshared_variance(_: Run, __: _Rows, scores: np.ndarray) -> float:
    """Return the percentage of variance outside the leading principal components."""
    used = scores[:, scores.any(axis=0)]
    if min(used.shape) < 2:
        return np.nan
    variances = eigvalsh(used.T @ used if len(used) > used.shape[1] else used @ used.T)
    n_leading = int(np.clip(min(used.shape) // 4, 1, _MOST_COMPONENTS))
    return float(100 * variances[:-n_leading].sum() / variances.sum())


def _dvars(run: Run, rows: _Rows, scores: np.ndarray) -> float:
    """Return the RMS change between adjacent volumes, which is 1 for white noise."""
    steps = np.diff(scores[:, scores.any(axis=0)], axis=0)[np.diff(run.timeline.kept[rows]) == 1]
    return float(np.sqrt((steps**2).mean() / 2)) if steps.size else np.nan


def _drift(run: Run, rows: _Rows, scores: np.ndarray) -> float:
    """Return the percentage of variance in a quadratic trend."""
    trends = np.linalg.qr(np.vander(run.timeline.kept[rows] / run.n_volumes, 3))[0]
    return float(100 * ((trends.T @ scores) ** 2).sum() / max((scores**2).sum(), 1e-20))


def _amplitude_change(_: Run, __: _Rows, scores: np.ndarray) -> float:
    """Return by how many percent the ROIs' standard deviations differ between the halves."""
    halves = np.array([half.std(axis=0) for half in np.array_split(scores, 2)])
    ratios = np.log(np.divide(*halves[:, halves.all(axis=0)]))
    return float(100 * np.expm1(np.sqrt((ratios**2).mean()))) if ratios.size else np.nan


MEAN_FD = QualityMeasure("mean_fd", "head motion", "mean FD, mm", _mean_fd)
QUALITY_MEASURES = (
    MEAN_FD,
    QualityMeasure(
        "censored",
        "censoring",
        "% of volumes",
        lambda run, *_: 100 * (1 - len(run.timeline.kept) / run.n_volumes),
        is_of_whole_runs=True,
    ),
    QualityMeasure(
        "length", "run length", "volumes", lambda run, *_: run.n_volumes, is_of_whole_runs=True
    ),
    QualityMeasure(
        "tr", "TR", "s", lambda run, *_: run.timeline.tr or np.nan, is_of_whole_runs=True
    ),
    QualityMeasure("noise", "noise", "% of variance that ROIs do not share", _unshared_variance),
    QualityMeasure("dvars", "fast noise", "DVARS, 1 for white noise", _dvars),
    QualityMeasure("drift", "drift", "% of variance in a quadratic trend", _drift, True, 1),
    QualityMeasure(
        "amplitude", "change in amplitude", "% between halves", _amplitude_change, True, 2
    ),
)


def quality_of(cells: Sequence[Cell]) -> np.ndarray:
    """Return cells × `QUALITY_MEASURES`, averaged over runs; NaN unless all of a cell's have it."""

    def measured(cell: Cell, run: Run) -> np.ndarray:
        values = run.values()
        parts = [(rows, z_scores(values[rows])) for rows in cell.rows_in(run)]
        return np.mean([[one.of(run, *part) for one in QUALITY_MEASURES] for part in parts], axis=0)

    means = [np.mean([measured(cell, run) for run in cell.runs], axis=0) for cell in cells]
    return np.reshape(means, (len(cells), len(QUALITY_MEASURES)))
