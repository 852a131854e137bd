"""Turns the maxima of surrogate data into p-values, and adjusts p-values together."""

import math
from collections.abc import Callable, Sequence

import numpy as np

# The numbers of surrogates after which the sequential test may stop.
STAGES = (32, 96, 256, 512)
_ENOUGH_TO_COUNT = 10
# Stopping early takes a p-value so many times below the level, or so many exceedances more than
# twice those that the level allows; or, after the first stage, a p-value so many times above it.
_CLEARLY_BELOW = 3
_CLEARLY_ABOVE = 2
_FAR_ABOVE = 3
_ENOUGH_EXPECTED = 2.5
_SMALLEST = 1e-12
_GUMBEL_SCALE = math.sqrt(6) / math.pi


def monte_carlo_p_value(score: float, null_maxima: np.ndarray) -> float:
    """Return (1 + exceedances) / (1 + surrogates), or a tail estimate where few exceed.

    The tail beyond the k highest maxima is taken to be exponential (peaks over threshold). Its
    scale is integrated out, so the p-value allows for the error of estimating it.
    """
    n_surrogates, exceeding = len(null_maxima), int(np.sum(null_maxima >= score))
    if exceeding >= _ENOUGH_TO_COUNT:
        return (1 + exceeding) / (1 + n_surrogates)
    k = round(2 * math.sqrt(n_surrogates))
    threshold, *highest = np.sort(null_maxima)[-k - 1 :].tolist()
    excess = (score - threshold) / max(sum(highest) - k * threshold, _SMALLEST)
    return max(float((1 + k) / (1 + n_surrogates) * (1 + excess) ** -k), _SMALLEST)


def sequential_p_value(
    score: float, null_maxima: Callable[[int], np.ndarray], level: float
) -> float:
    """Return a Monte Carlo p-value, drawing more surrogates only while it is close to `level`."""
    for count in STAGES:
        maxima = null_maxima(count)
        p_value, expected = monte_carlo_p_value(score, maxima), count * level
        if (
            p_value < level / _CLEARLY_BELOW
            or np.sum(maxima >= score) >= _CLEARLY_ABOVE + 2 * expected
            or (count > STAGES[0] and p_value > _FAR_ABOVE * level)
            or expected >= _ENOUGH_EXPECTED
        ):
            break
    return p_value


def benjamini_hochberg(p_values: Sequence[float], n_tests: int = 0) -> list[float]:
    """Return the adjusted p-values. Tests beyond those given, up to `n_tests`, count with p = 1."""
    # Importing scipy.stats for this would take about as long as a scan.
    order = np.argsort(p_values)
    scaled = np.take(p_values, order) * max(n_tests, len(order)) / np.arange(1, len(order) + 1)
    adjusted = np.minimum.accumulate(scaled[::-1])[::-1].clip(max=1)
    return list(map(float, adjusted[np.argsort(order)]))


def standard_score(p_value: float) -> float:
    """Return the standard deviations above its mean that a Gumbel variable exceeds so often."""
    return float(-_GUMBEL_SCALE * (math.log(-math.log1p(-p_value)) + np.euler_gamma))
