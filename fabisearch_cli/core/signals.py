"""Arithmetic on volumes × ROIs that all methods share: scaling, correlation and spectra."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import idct, irfft, next_fast_len, rfft
from scipy.ndimage import gaussian_filter1d

# Beyond this share of a stretch's length, too few pairs remain to estimate an autocorrelation.
_LONGEST_LAG = 0.25
# The sum stops at this multiple of its own value, where further lags would add only noise.
_LAG_WINDOW = 4
# Prewhitening smooths the spectrum over this share of its range, and spares a filter's stopband.
_SMOOTHING, _SPECTRAL_FLOOR = 1 / 40, 0.1


def unit_length(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Scale the vectors along `axis` to unit length. A vector of zeros stays so."""
    lengths = np.linalg.norm(values, axis=axis, keepdims=True)
    return np.asarray(values / np.where(lengths > 0, lengths, 1))


def z_scores(values: np.ndarray) -> np.ndarray:
    """Z-score volumes × ROIs in single precision; a missing or constant ROI becomes 0."""
    centred = values - values.mean(axis=0)
    deviation = centred.std(axis=0)
    usable = deviation > 1e-10 * np.abs(values[0])
    return np.where(usable, centred / np.where(usable, deviation, 1), 0).astype(np.float32)


def unit_columns(values: np.ndarray) -> np.ndarray:
    """Centre and scale volumes × ROIs so that the columns' dot products are correlations."""
    # The first row goes first, as a mean's rounding would leave a constant column not quite zero.
    moved = values - values[0]
    return unit_length(moved - moved.mean(axis=0), axis=0).astype(np.float32, copy=False)


def correlations(values: np.ndarray) -> np.ndarray:
    """Return Pearson's r between the columns of volumes × ROIs; 0 for a missing or constant one."""
    columns = np.nan_to_num(unit_columns(values), copy=False)
    return np.asarray(columns.T @ columns)


def typical_power(power: np.ndarray) -> np.floating:
    """Return the level of a spectrum above which half of its power lies."""
    ranked = np.sort(power)
    level: np.floating = ranked[np.searchsorted(ranked.cumsum(), ranked.sum() / 2)]
    return level


def flattened(coefficients: np.ndarray) -> np.ndarray:
    """Invert cosine coefficients, frequencies × ROIs, with the ROIs' mean spectrum made flat."""
    power = gaussian_filter1d((coefficients**2).mean(axis=1), _SMOOTHING * len(coefficients))
    gain = 1 / np.sqrt(power + _SPECTRAL_FLOOR * typical_power(power) + 1e-20)
    return np.asarray(idct(coefficients * gain[:, None], axis=0, norm="ortho"))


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
