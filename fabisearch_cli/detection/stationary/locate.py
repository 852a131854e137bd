"""Where exactly a change lies, and how sure that is.

Each row votes for the side that it resembles more. The votes' mean steps at the change, and their
noise sets how sharply the step can be placed. Two kinds of votes are combined: the kernel's need
no starting point and seldom go far wrong, and those of a regression are exact where a change is
sharp. The scan's own score has a say too.
"""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.detection.stationary.spectrum import evened_factors, spectrum_of
from fabisearch_cli.detection.stationary.statistic import row_effects, split_scores

_FARTHEST_ROW = 300
_TAIL = 0.025
_RIDGE = 0.15
# All three come from the same rows, and real changes are no steps. At full weight the
# intervals would be far too narrow.
_SCAN_WEIGHT = 0.5
_KERNEL_WEIGHT = 0.2
_REGRESSION_WEIGHT = 1 / 3


@dataclass(frozen=True)
class Location:
    split: int
    low: int
    high: int


def locate(rows: np.ndarray, scanned: np.ndarray, min_dist: int) -> Location:
    """The median and 95% interval of the split's posterior.

    `scanned` is the standardised score of each split at least `min_dist` from the ends. No test
    depends on the votes, so they can afford every row, no taper, and closer pairs than that score.
    """
    guess = min_dist + int(scanned.argmax())
    first, last = max(guess - _FARTHEST_ROW, 0), min(guess + _FARTHEST_ROW, len(rows))
    margin = min(min_dist, _FARTHEST_ROW // 4)
    lowest, highest = max(min_dist, first + margin), min(len(rows) - min_dist, last - margin)
    splits = np.arange(lowest, highest + 1) - first
    centred = rows[first:last] - rows[first:last].mean(axis=0)
    spacing = spectrum_of(centred).spacing

    def quantiles(log_posterior: np.ndarray) -> np.ndarray:
        mass = np.exp(log_posterior - log_posterior.max()).cumsum()
        return np.asarray(splits[np.searchsorted(mass / mass[-1], [0.5, _TAIL, 1 - _TAIL])])

    rough = _KERNEL_WEIGHT * _by_kernel(centred, splits, spacing, margin)
    rough += _SCAN_WEIGHT * scanned[splits + first - min_dist]
    sharp = _by_regression(centred, int(quantiles(rough)[0]), spacing, margin)[splits - 1]
    return Location(*map(int, first + quantiles(rough + _REGRESSION_WEIGHT * sharp)))


def _by_kernel(rows: np.ndarray, splits: np.ndarray, spacing: float, margin: int) -> np.ndarray:
    n_rows = len(rows)
    products = _cosines(evened_factors(rows, n_rows / spacing))
    lags = np.abs(np.arange(n_rows)[:, None] - np.arange(n_rows))
    # What rows have in common only because they are near each other.
    by_lag = np.bincount(lags.ravel(), products.ravel()) / np.bincount(lags.ravel())
    by_lag[n_rows // 4 :] = 0
    distant = (lags >= min(2 * spacing, margin / 2)).astype(np.float64)
    kernel = (products - by_lag[lags]) ** 2 * distant
    scores = split_scores(kernel, distant)[splits - 1]

    peak, effects = int(splits[scores.argmax()]), row_effects(kernel, distant)
    kernel -= (effects[:, None] + effects) * distant
    votes = kernel[:, :peak].mean(axis=1) - kernel[:, peak:].mean(axis=1)
    # Near its peak the score moves by twice the vote of each row that it passes.
    return np.asarray(scores / 2 * _sharpness(votes, peak, spacing, margin))


def _by_regression(rows: np.ndarray, split: int, spacing: float, margin: int) -> np.ndarray:
    """For a split after each row, with the two sides' covariances taken from around `split`."""
    gram = _cosines(rows)
    penalty = _RIDGE * float(np.sum(gram**2)) / len(rows) ** 2 + 1e-12
    reach = round(min(3 * spacing, margin / 3))
    votes = np.log(
        _unexplained(gram, split, len(rows), penalty, reach)
        / _unexplained(gram, 0, split, penalty, reach)
    )
    middle = (votes[:split].mean() + votes[split:].mean()) / 2
    return np.asarray(np.cumsum(votes - middle) * _sharpness(votes, split, spacing, margin))


def _sharpness(votes: np.ndarray, split: int, spacing: float, margin: int) -> float:
    """The step in the votes over their long-run variance."""
    before, after = votes[:split].mean(), votes[split:].mean()
    residuals = votes - np.where(np.arange(len(votes)) < split, before, after)
    length = round(min(4 * spacing, margin))
    variance = np.mean(np.convolve(residuals, np.ones(length), "valid") ** 2) / length
    return float(max(before - after, 0) / (variance + 1e-30))


def _cosines(rows: np.ndarray) -> np.ndarray:
    directions = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30)
    return np.asarray(directions @ directions.T)


def _unexplained(gram: np.ndarray, start: int, stop: int, penalty: float, reach: int) -> np.ndarray:
    """What ridge regression on rows start:stop leaves of each row.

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
