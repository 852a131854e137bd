"""The test at every time and window, with the null distribution of its maximum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.intersubject.model import Model
from fabisearch_cli.intersubject.scores import Scores
from fabisearch_cli.runtime import Progress

SHORTEST_WINDOW = 9
# A window moves in steps of about this share of itself, as the effect changes little within one.
_STRIDES = 8


@dataclass(frozen=True)
class Curve:
    """The test at one window. Times at which too few subjects have data are left out."""

    window: int
    times: np.ndarray
    effects: np.ndarray
    standard_errors: np.ndarray
    statistics: np.ndarray


@dataclass(frozen=True)
class Scan:
    """The curves of all windows, and each draw's largest statistic in any of them."""

    curves: list[Curve]
    maxima: np.ndarray  # the observed data's first


def windows_for(n_volumes: int) -> list[int]:
    """Return windows that grow by about √2, up to a third of the run."""
    lengths = SHORTEST_WINDOW * np.sqrt(2) ** np.arange(max(n_volumes.bit_length() * 2, 1))
    strides = np.rint(lengths / _STRIDES)
    windows = (np.rint(lengths / strides) * strides).astype(int)
    return [int(window) for window in windows if window <= n_volumes / 3]


def scan(scores: Scores, model: Model, windows: Sequence[int], progress: Progress) -> Scan:
    """Test the step in the subjects' features between adjacent windows, all along the run."""
    grids = [range(0, scores.cohort.n_volumes, max(round(w / _STRIDES), 1)) for w in windows]
    progress.stage("Testing", sum(map(len, grids)))
    maxima = np.full(model.n_draws + 1, -np.inf)
    curves = []
    for window, grid in zip(windows, grids, strict=True):
        rows = []
        for time, (steps, present) in zip(grid, scores.unit_steps(window, grid), strict=True):
            if test := model.agreement(steps, present):
                np.maximum(maxima, test.statistics, out=maxima)
                rows.append((time, test.effect, test.standard_error, test.statistics[0]))
            progress.advance()
        if rows:
            times, *columns = np.array(rows).T
            curves.append(Curve(window, times.astype(int), *columns))
    return Scan(curves, maxima)
