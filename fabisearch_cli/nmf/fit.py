"""Defines what every solver shares: the start, the stopping rule and the result of a fit."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

# The R package's values. The search depends on fits that stop this early.
# See docs/methods/single-run.md.
MAX_ITERATIONS = 2000
CHECK_EVERY = 10
STABLE_CHECKS = 40
HIGHEST_RANK = 100
EPSILON = float(np.finfo(np.float64).eps)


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
