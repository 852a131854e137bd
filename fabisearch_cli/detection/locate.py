"""Where exactly a change lies, and how sure that is."""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.detection.spectrum import ridge

_ROUNDS = 2
_TAIL = 0.025


@dataclass(frozen=True)
class Location:
    split: int
    low: int
    high: int


def locate(rows: np.ndarray, guess: int, spacing: float, min_dist: int) -> Location:
    """The median and 95% interval of the split's posterior.

    Each row votes for the side whose covariance explains its direction better. The votes' mean
    steps at the change, and their noise sets how sharply the step can be placed.
    """
    centred = rows - rows.mean(axis=0)
    directions = centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-30)
    gram = directions @ directions.T
    penalty = ridge(np.linalg.eigvalsh(gram).clip(0)) / len(rows)
    reach = round(min(3 * spacing, min_dist / 3))
    splits = np.arange(min_dist, len(rows) - min_dist + 1)

    found = Location(guess, int(splits[0]), int(splits[-1]))
    for _ in range(_ROUNDS):
        split = found.split
        votes = np.log(
            _unexplained(gram, split, len(rows), penalty, reach)
            / _unexplained(gram, 0, split, penalty, reach)
        )
        before, after = votes[:split].mean(), votes[split:].mean()
        if before <= after:
            break
        residuals = votes - np.where(np.arange(len(rows)) < split, before, after)
        length = round(min(4 * spacing, min_dist))
        long_run_variance = np.mean(np.convolve(residuals, np.ones(length), "valid") ** 2) / length
        steps = np.cumsum(votes - (before + after) / 2)[splits - 1]
        log_posterior = steps * (before - after) / (long_run_variance + 1e-12)
        mass = np.exp(log_posterior - log_posterior.max()).cumsum()
        quantiles = splits[np.searchsorted(mass / mass[-1], [0.5, _TAIL, 1 - _TAIL])]
        found = Location(*map(int, quantiles))
        if found.split == split:
            break
    return found


def _unexplained(gram: np.ndarray, start: int, stop: int, penalty: float, reach: int) -> np.ndarray:
    """What ridge regression on rows start:stop leaves of each row.

    Rows within `reach` of the one explained are left out: they resemble it in any state.
    """
    n_side = stop - start
    precision = np.linalg.inv(gram[start:stop, start:stop] + penalty * n_side * np.eye(n_side))
    weights = precision @ gram[start:stop]
    left = 1 - np.sum(gram[start:stop] * weights, axis=0)
    for row in range(max(0, start - reach), min(len(gram), stop + reach)):
        near = slice(max(row - reach, start) - start, min(row + reach + 1, stop) - start)
        left[row] += weights[near, row] @ np.linalg.solve(precision[near, near], weights[near, row])
    return np.asarray(left.clip(min=1e-12))
