"""Measures how many volumes of a run are worth one independent observation."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

# Beyond this share of a stretch's length, too few pairs remain to estimate an autocorrelation.
_LONGEST_LAG = 0.25
# The sum stops at this multiple of its own value, where further lags would add only noise.
_LAG_WINDOW = 4


def decorrelation_time(series: np.ndarray, breaks: Sequence[int] = ()) -> float:
    """Return the number of volumes per independent observation of a correlation, at least 1.

    This is Bartlett's (1946) factor 1 + 2 Σ ρ(k)², by which autocorrelation inflates the variance
    of a correlation between two ROIs; ρ is the mean autocorrelation of the ROIs. It is 1 for white
    noise, and doubles when a smooth series is sampled twice as often.

    `series` is volumes × ROIs. Constant ROIs, and those with NaN, are ignored. No lag reaches
    across the rows in `breaks`, such as joins or change points.
    """
    stretches = [part for part in np.split(series, list(breaks)) if len(part) > 1]
    n_lags = int(_LONGEST_LAG * max(map(len, stretches), default=0))
    if not n_lags:
        return 1.0
    covariance = np.sum([_lagged_products(part, n_lags) for part in stretches], axis=0)
    if covariance[0] <= 0:
        return 1.0
    sums = 1 + 2 * np.cumsum((covariance[1:] / covariance[0]) ** 2)
    settled = np.flatnonzero(np.arange(1, n_lags + 1) >= _LAG_WINDOW * sums)
    return float(sums[settled[0] if settled.size else -1])


def _lagged_products(stretch: np.ndarray, n_lags: int) -> np.ndarray:
    """Return the sum over z-scored ROIs of their products at lags 0 to `n_lags`."""
    varying = stretch[:, np.ptp(stretch, axis=0) > 0]
    z = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    length = next_fast_len(len(z) + n_lags, real=True)
    power = np.sum(np.abs(rfft(z, length, axis=0)) ** 2, axis=1)
    return np.asarray(irfft(power, length)[: n_lags + 1])
