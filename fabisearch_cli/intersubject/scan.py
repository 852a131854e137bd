"""The test at every time and window, with the null distribution of its maximum."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.intersubject.model import Model
from fabisearch_cli.intersubject.scores import Scores, Sums
from fabisearch_cli.intersubject.whitening import unit_rows
from fabisearch_cli.runtime import Progress

SHORTEST_WINDOW = 9
# A window moves in steps of about this share of itself, as the effect changes little within one.
_STRIDES = 8
# The share of a window that must be left on each side, at a run's end or after censoring.
LEAST_SHARE = 1 / 3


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
    n_volumes = scores.cohort.n_volumes
    strides = [max(round(window / _STRIDES), 1) for window in windows]
    grids = [range(0, n_volumes, stride) for stride in strides]
    progress.stage("Testing", sum(map(len, grids)))
    maxima = np.full(model.n_draws + 1, -np.inf)
    curves = []
    for window, grid in zip(windows, grids, strict=True):
        rows = []
        # The window after one time is the window before a later one.
        earlier: deque[Sums] = deque(maxlen=window // grid.step)
        for time in grid:
            is_held = len(earlier) * grid.step == window
            before = earlier[0] if is_held else scores.sums(time - window, time)
            earlier.append(scores.sums(time, time + window))
            sides = scores.balanced(time, before, earlier[-1])
            steps, present = scores.steps(*sides, window * LEAST_SHARE)
            if test := model.agreement(unit_rows(steps), present):
                np.maximum(maxima, test.statistics, out=maxima)
                rows.append((time, test.effect, test.standard_error, test.statistics[0]))
            progress.advance()
        if rows:
            times, *columns = np.array(rows).T
            curves.append(Curve(window, times.astype(int), *columns))
    return Scan(curves, maxima)
