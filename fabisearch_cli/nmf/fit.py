"""Defines what every solver shares: the shift, the start, the stopping rule and the result."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fabisearch_cli.errors import FabisearchError

# The R package's values. The search depends on fits that stop this early.
# See docs/methods/single-run.md.
MAX_ITERATIONS = 2000
CHECK_EVERY = 10
STABLE_CHECKS = 40
HIGHEST_RANK = 100
EPSILON = float(np.finfo(np.float64).eps)
# Random starts multiply two such values, and the product must fit a float32.
_LARGEST = 1e12
_SMALLEST_SPREAD = 1e-5


@dataclass(frozen=True)
class Fit:
    """The outcome of one start."""

    loss: float
    iterations: int
    partition: np.ndarray  # for each ROI, the row of H that is largest in its column


class Block(Protocol):
    """A matrix made ready for many fits."""

    values: np.ndarray

    def solve(
        self, w: np.ndarray, h: np.ndarray, cancelled: np.ndarray, max_iterations: int
    ) -> Fit:
        """Fit from W (rows × rank) and H (rank × ROIs), and stop early if `cancelled[0]` is set."""


def random_start(
    values: np.ndarray, rank: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return W and H for rows × ROIs, uniform between 0 and the largest value."""
    n_rows, n_columns = values.shape
    largest = values.max()
    return random.uniform(0, largest, (n_rows, rank)), random.uniform(0, largest, (rank, n_columns))


def shifted(series: np.ndarray, shift: float) -> np.ndarray:
    """Return rows × ROIs plus `shift` in single precision, or refuse values unfit for NMF."""
    values = series + shift
    if values.min() < 0:
        raise FabisearchError(
            f"the lowest value is {series.min():.4g}, still negative after a shift of {shift:g}; "
            f"give --shift {max(100, math.ceil(-series.min()))} or more, or --standardize"
        )
    if values.max() > _LARGEST or series.std(axis=0).max() < _SMALLEST_SPREAD * values.max():
        raise FabisearchError(
            f"values up to {values.max():.3g} that vary by {series.std(axis=0).max():.3g} cannot "
            "be fitted in single precision; give --standardize, and a smaller --shift"
        )
    return np.ascontiguousarray(values, dtype=np.float32)
