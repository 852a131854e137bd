"""P-values from draws under the null, with family-wise correction by the max statistic.

An array of draws has the observed data in its first row, which is the +1 of a permutation p-value.
"""

import math

import numpy as np

LEVEL = 0.05
# Single precision must not break a tie between the observed labels and a draw that equals them.
_TIE = 1e-4


def corrected_p(
    statistics: np.ndarray | float, maxima: np.ndarray, tie: float = _TIE
) -> np.ndarray:
    """Return the share of draws whose maximum reaches each statistic, less `tie`."""
    return np.asarray((1 + _n_reaching(statistics, maxima[1:], tie)) / len(maxima))


def share_reaching(statistics: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    """Return the corrected p-value that each draw's statistics would have if they were observed."""
    return np.asarray(_n_reaching(statistics, maxima, _TIE) / len(maxima))


def _n_reaching(statistics: np.ndarray | float, maxima: np.ndarray, tie: float) -> np.ndarray:
    return np.asarray(len(maxima) - np.searchsorted(np.sort(maxima), np.asarray(statistics) - tie))


def uncorrected_p(statistics: np.ndarray) -> np.ndarray:
    """Return each test's own p-value, for draws × tests."""
    return np.asarray((statistics >= statistics[0] - _TIE).mean(axis=0))


def step_down_p(statistics: np.ndarray) -> np.ndarray:
    """Return Westfall and Young's step-down max-statistic p-values, for draws × tests."""
    order = np.argsort(statistics[0], kind="stable")
    maxima = np.maximum.accumulate(statistics[:, order], axis=1)
    ranked = (maxima >= statistics[0, order] - _TIE).mean(axis=0)
    p_values = np.empty(len(order))
    p_values[order] = np.maximum.accumulate(ranked[::-1])[::-1]
    return p_values


def effective_tests(statistics: np.ndarray) -> float:
    """Return how many independent tests would exceed the critical value as often as these."""
    exceeds = statistics[1:] >= np.quantile(statistics[1:].max(axis=1), 1 - 2 * LEVEL)
    n_tests = int(statistics.any(axis=0).sum())
    return max(n_tests * float(exceeds.any(axis=1).sum() / exceeds.sum()), 1)


def critical_value(maxima: np.ndarray) -> float:
    """Return the statistic above which `corrected_p` is below the level."""
    allowed = math.ceil(LEVEL * len(maxima)) - 2
    return float(np.sort(maxima[1:])[-allowed - 1]) + _TIE if allowed >= 0 else math.inf
