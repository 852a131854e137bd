"""Estimates where a change lies, with an interval.

Each row gets a score for the side that it resembles more. The mean of these sample scores steps at
the change, and their noise sets how sharply the step can be placed. Two kinds are combined with the
test's own statistic: the kernel's need no starting point and seldom go far wrong, and those of a
regression are exact where a change is sharp.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from fabisearch_cli.core.signals import unit_length
from fabisearch_cli.detection.surrogate.preparation import Scales, spectrum_of, whitening_matrix
from fabisearch_cli.detection.surrogate.window import DistantPairs

_FARTHEST_ROW = 300
_TAIL = 0.025
_RIDGE = 0.15
# All three come from the same rows, and real changes are no steps. At full weight the
# intervals would be far too narrow.
_SCAN_WEIGHT = 0.7
_KERNEL_WEIGHT = 0.2
_REGRESSION_WEIGHT = 1 / 3


@dataclass(frozen=True)
class Location:
    """The median of a split's posterior, and its 95% interval with both ends included."""

    split: int
    low: int
    high: int


def locate(rows: np.ndarray, z_scores: np.ndarray, scales: Scales) -> Location:
    """Return where the one change in rows × ROIs lies, at least `min_dist` from their ends.

    `z_scores` has the test's statistic for each such split. No test depends on the sample scores,
    so they can afford every row, no taper, and closer pairs than that statistic.
    """
    min_dist, step = scales.min_dist, scales.step
    guess, reach = min_dist + int(z_scores.argmax()), _FARTHEST_ROW * step
    first, last = max(guess - reach, 0), min(guess + reach, len(rows))
    margin = min(min_dist, reach // 4)
    lowest, highest = max(min_dist, first + margin), min(len(rows) - min_dist, last - margin)
    splits = np.arange(lowest, highest + 1)
    centred = scales.downsampled(rows[first:last] - rows[first:last].mean(axis=0))
    tau = spectrum_of(centred).decorrelation_time
    room = min(scales.unit / step, len(centred) / 2, _FARTHEST_ROW / 4)
    gaps = first + step * np.arange(1, len(centred))

    def quantiles(log_posterior: np.ndarray) -> list[int]:
        mass = np.exp(log_posterior - log_posterior.max()).cumsum()
        return list(map(int, splits[np.searchsorted(mass / mass[-1], [0.5, _TAIL, 1 - _TAIL])]))

    def downsampled(split: int) -> int:
        return round((split - first) / step)

    whitened = centred @ whitening_matrix(centred, len(centred) / tau, scales.damping)
    by_kernel = _by_kernel(whitened, downsampled(lowest), downsampled(highest), tau, room)
    rough = _KERNEL_WEIGHT * np.interp(splits, gaps, by_kernel)
    rough += _SCAN_WEIGHT * z_scores[splits - min_dist]
    sharp = _by_regression(centred, downsampled(quantiles(rough)[0]), tau, room)
    return Location(*quantiles(rough + _REGRESSION_WEIGHT * np.interp(splits, gaps, sharp[:-1])))


def _by_kernel(rows: np.ndarray, lowest: int, highest: int, tau: float, room: float) -> np.ndarray:
    """Return a log-likelihood for each gap between rows, scaled at its peak in the given range."""
    n_rows = len(rows)
    products = _cosines(rows)
    # What rows have in common only because they are near each other.
    by_lag = np.zeros(n_rows, np.float32)
    by_lag[: n_rows // 4] = [products.trace(lag) / (n_rows - lag) for lag in range(n_rows // 4)]
    pairs = DistantPairs(np.arange(n_rows), min(2 * tau, room / 2))
    kernel = pairs.centred((products - toeplitz(by_lag)) ** 2 * pairs.mask)
    scores = pairs.split_scores(kernel)

    peak = lowest + int(scores[lowest - 1 : highest].argmax())
    sample_scores = kernel[:, :peak].mean(axis=1) - kernel[:, peak:].mean(axis=1)
    # Near its peak the score moves by twice the sample score of each row that it passes.
    return np.asarray(scores / 2 * _sharpness(sample_scores, peak, tau, room))


def _by_regression(rows: np.ndarray, split: int, tau: float, room: float) -> np.ndarray:
    """Return a log-likelihood for a split after each row, given the two sides of `split`."""
    gram = _cosines(rows).astype(np.float64)
    penalty = _RIDGE * float(np.sum(gram**2)) / len(rows) ** 2 + 1e-12
    reach = round(min(3 * tau, room / 3))
    sample_scores = np.log(
        _unexplained(gram, split, len(rows), penalty, reach)
        / _unexplained(gram, 0, split, penalty, reach)
    )
    middle = (sample_scores[:split].mean() + sample_scores[split:].mean()) / 2
    return np.asarray(
        np.cumsum(sample_scores - middle) * _sharpness(sample_scores, split, tau, room)
    )


def _sharpness(sample_scores: np.ndarray, split: int, tau: float, room: float) -> float:
    """Return the step in the sample scores over their long-run variance (by block sums)."""
    before, after = sample_scores[:split].mean(), sample_scores[split:].mean()
    residuals = sample_scores - np.where(np.arange(len(sample_scores)) < split, before, after)
    length = round(min(4 * tau, room))
    variance = np.mean(np.convolve(residuals, np.ones(length), "valid") ** 2) / length
    return float(max(before - after, 0) / (variance + 1e-30))


def _cosines(rows: np.ndarray) -> np.ndarray:
    directions = unit_length(rows)
    return np.asarray(directions @ directions.T)


def _unexplained(gram: np.ndarray, start: int, stop: int, penalty: float, reach: int) -> np.ndarray:
    """Return what ridge regression on rows start:stop leaves of each row.

    Rows within `reach` of the one explained are left out: they resemble it in any state.
    """
    n_side = stop - start
    precision = np.linalg.inv(gram[start:stop, start:stop] + penalty * n_side * np.eye(n_side))
    weights = precision @ gram[start:stop]
    left = 1 - np.sum(gram[start:stop] * weights, axis=0)

    rows = np.arange(max(0, start - reach), min(len(gram), stop + reach))
    near = rows[:, None] - start + np.arange(-reach, reach + 1)
    # Neighbours beyond the side's ends get no weight, and a unit row in their block.
    inside, near = (near >= 0) & (near < n_side), near.clip(0, n_side - 1)
    both_inside = inside[:, :, None] & inside[:, None]
    blocks = np.where(
        both_inside, precision[near[:, :, None], near[:, None]], np.eye(2 * reach + 1)
    )
    own = (weights[near, rows[:, None]] * inside)[:, :, None]
    left[rows] += np.sum(own * np.linalg.solve(blocks, own), axis=(1, 2))
    return np.asarray(left.clip(min=1e-12))
