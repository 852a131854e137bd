"""Fits by Lee and Seung's multiplicative KL updates, in exact iterations or in long steps.

FaBiSearch needs fits that stop early, so a solver that converges faster loses the change. Long
steps keep the path and travel it faster. An iteration F is an Euler step of the stiff equation
dy/dt = F(y) − y, and s stages of the damped first-order Runge-Kutta-Chebyshev method (van der
Houwen and Sommeijer, 1980), each costing one iteration, cover a time that grows as s².
"""

import math
import threading
from functools import cache
from itertools import count

import numpy as np

from fabisearch_cli.nmf.compiling import LANES, Processor, host
from fabisearch_cli.nmf.fit import MAX_ITERATIONS, Fit
from fabisearch_cli.nmf.kernel import SMALLEST_ENTRY, compiled_fit, compiled_update

# Plain iterations settle the scale of a random start, and at the end damp the steps' ripples.
_OPENING, N_CLOSING = 6, 2
# A step covers this share of the iterations before it, up to a limit.
_GROWTH, _LONGEST_STEP = 0.5, 400
_DAMPING, _SAFETY = 0.5, 0.95
_PLAIN = (0.0, 0.0, 1.0)
# Stands for 0 in x log x, whose limit there is 0.
_NEARLY_ZERO = 1e-100

_one_compiles = threading.Lock()


@cache
def stages(long_steps: bool, iterations: int) -> np.ndarray:
    """Return stages × (momentum, gain, iterations covered), which cover so many iterations.

    A stage moves from y to F(y) + gain (F(y) − y) + momentum (y − the y before).
    """
    rows = [_PLAIN] * (min(_OPENING, iterations) if long_steps else iterations)
    covered = len(rows)
    while (left := iterations - N_CLOSING - covered) > 0:
        length = min(int(_GROWTH * covered), _LONGEST_STEP, left)
        rows += _long_step(length)
        covered += length
    return np.array(rows + [_PLAIN] * (iterations - covered), dtype=np.float32)


def _long_step(length: int) -> list[tuple[float, float, float]]:
    """Return the fewest stages that cover `length` iterations stably."""
    for s in count(1):
        w0, orders = 1 + _DAMPING / s**2, np.arange(s + 1)
        angle = math.acosh(w0)
        chebyshev = np.cosh(orders * angle)
        slopes = orders * np.sinh(orders * angle) / math.sinh(angle)
        w1 = chebyshev[s] / slopes[s]
        if length <= _SAFETY * (1 + w0) / w1:
            break
    momenta = [0.0, *(chebyshev[:-2] / chebyshev[2:])]
    gains = length * w1 * np.array([1 / w0, *(2 * chebyshev[1:-1] / chebyshev[2:])]) - 1
    advances = np.diff(np.round(length * w1 * slopes / chebyshev))
    return list(zip(momenta, gains, advances, strict=True))


class KLBlock:
    """A matrix laid out twice, so that both halves of an iteration stream through memory."""

    def __init__(
        self, values: np.ndarray, long_steps: bool, processor: Processor | None = None
    ) -> None:
        self.values, self._long_steps, self._processor = values, long_steps, processor or host()
        n_rows, n_columns = values.shape
        self._by_column = _strips(values, _padded(n_rows), 0.0)
        self._by_row = _strips(values.T, _padded(n_columns), 0.0)
        if long_steps:
            self._positive = np.maximum(values, _NEARLY_ZERO, dtype=np.float64).ravel()
            self._total = self._positive.sum()

    def solve(
        self,
        w: np.ndarray,
        h: np.ndarray,
        cancelled: np.ndarray,
        max_iterations: int = MAX_ITERATIONS,
    ) -> Fit:
        """Fit from W (rows × rank) and H (rank × ROIs), by the R package's stopping rule."""
        rank, (n_rows, n_columns) = len(h), self.values.shape
        with _one_compiles:
            fit, update = compiled_fit(self._processor), compiled_update(rank, self._processor)
        # The loop keeps the last two stages behind each factor.
        w, h = (
            _strips(np.maximum(f, SMALLEST_ENTRY), rank, SMALLEST_ENTRY, copies=3) for f in (w.T, h)
        )
        partition = np.full(_padded(n_columns), -1, dtype=np.float32)
        plan = stages(self._long_steps, max_iterations)
        iterations = fit.call(
            *(update.address, rank),
            *(self._by_column.ctypes.data, h.ctypes.data, n_columns),
            *(self._by_row.ctypes.data, w.ctypes.data, n_rows),
            *(partition.ctypes.data, plan.ctypes.data, len(plan), N_CLOSING * self._long_steps),
            cancelled.ctypes.data,
        )
        loss = math.nan if cancelled[0] else self._loss(_whole(w, n_rows), _whole(h, n_columns))
        return Fit(loss, iterations, partition[:n_columns].astype(np.int32))

    def _loss(self, w: np.ndarray, h: np.ndarray) -> float:
        """Return the divergence in float64, because it is a small difference of large terms."""
        if self._long_steps:
            logs = (w.T @ h).ravel()
            np.log(np.divide(self._positive, logs, out=logs), out=logs)
            return float(self._positive @ logs - self._total + w.sum(axis=1) @ h.sum(axis=1))
        from scipy.special import kl_div

        # Adding one term at a time, ROI by ROI, fixes the last bits.
        fitted = sum(np.outer(*pair) for pair in zip(h, w, strict=True))
        return float(kl_div(self.values.T, fitted).cumsum()[-1])


def _padded(length: int) -> int:
    return -(-length // LANES) * LANES


def _strips(matrix: np.ndarray, height: int, padding: float, copies: int = 1) -> np.ndarray:
    """Return copies × strips × height × LANES of a matrix, starting on a cache line."""
    n_rows, n_columns = matrix.shape
    whole = np.full((height, _padded(n_columns)), padding, dtype=np.float32)
    whole[:n_rows, :n_columns] = matrix
    memory = np.empty(copies * whole.size + LANES, dtype=np.float32)
    skip = -memory.ctypes.data % (4 * LANES) // 4
    strips = memory[skip : skip + copies * whole.size].reshape(copies, -1, height, LANES)
    strips[:] = whole.reshape(height, -1, LANES).transpose(1, 0, 2)
    return strips


def _whole(strips: np.ndarray, length: int) -> np.ndarray:
    """Return a factor as rank × `length`, in float64."""
    by_factor = strips[0].swapaxes(0, 1)
    return by_factor.reshape(len(by_factor), -1)[:, :length].astype(np.float64)
