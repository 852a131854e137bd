"""Takes the spikes out of a run that was not low-passed, before our own filters can spread them."""

import numpy as np
from scipy.fft import dct

_LARGEST_DEVIATION = 3.0
_LARGEST_PATTERN = 2.0
_SD_PER_MEDIAN_DEVIATION = 1.48
# A low-passed run has less than this share of its mean power in the top fifth of the spectrum.
_STOP_BAND_POWER = 0.01
_PATTERNS_CLIPPED = 40


def without_spikes(series: np.ndarray) -> np.ndarray:
    """Return rows × ROIs despiked and z-scored, in single precision.

    A low-passed run keeps its spikes: clipping would put power outside its band.
    """
    z = _standardized(series).astype(np.float32)
    return z if _is_low_passed(z) else _standardized(_clipped(z))


def _is_low_passed(z: np.ndarray) -> bool:
    power = np.mean(dct(z, axis=0, norm="ortho") ** 2, axis=1)
    return bool(np.median(power[len(power) * 4 // 5 :]) < _STOP_BAND_POWER * power.mean())


def _clipped(z: np.ndarray) -> np.ndarray:
    """Winsorise the AR(1) innovations by volume, ROI and principal component.

    Acting on innovations takes a spike out together with its aftermath.
    """
    centred = z - np.median(z, axis=0)
    directions = _unit_rows(centred)
    ar1 = np.median(np.sum(directions[1:] * directions[:-1], axis=1))
    innovations = centred.copy()
    innovations[1:] -= ar1 * centred[:-1]
    # Twice, as the sizes of the rows and of the columns each distort the other's estimate.
    for _ in range(2):
        innovations /= _robust_sd(innovations, axis=1)
        innovations /= _robust_sd(innovations, axis=0)
        innovations = innovations.clip(-_LARGEST_DEVIATION, _LARGEST_DEVIATION)
    patterns = _principal_axes(innovations, _PATTERNS_CLIPPED)
    scores = innovations @ patterns
    limit = _LARGEST_PATTERN * _robust_sd(scores, axis=0)
    clipped = scores.clip(-limit, limit)
    rows = innovations - (scores - clipped) @ patterns.T
    rows /= _whitened_length(rows, clipped)
    for row in range(1, len(rows)):
        rows[row] += ar1 * rows[row - 1]
    return rows


def _whitened_length(rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return each row's length, with its strong patterns counting alike, as in the statistic.

    The plain length follows the strongest few. Dividing by it would blow up the noise in the
    volumes where they happen to be quiet, and raise false alarms.
    """
    squares, variances = np.sum(rows**2, axis=1), np.mean(scores**2, axis=0)
    ridge = squares.mean() / min(rows.shape) + 1e-30
    whitened = squares - scores**2 @ (variances / (variances + ridge))
    return np.asarray(np.sqrt(whitened.clip(min=1e-30))[:, None])


def _principal_axes(values: np.ndarray, count: int) -> np.ndarray:
    """Approximate the first principal axes, as columns, by subspace iteration."""
    # Importing scikit-learn's randomised SVD would take about as long as a scan.
    count = min(count, *values.shape)
    axes = values[np.linspace(0, len(values) - 1, count).astype(int)].T
    for _ in range(3):
        axes = np.linalg.qr(values.T @ (values @ axes))[0]
    return np.asarray(axes @ np.linalg.svd(values @ axes, full_matrices=False)[2].T)


def _robust_sd(values: np.ndarray, axis: int) -> np.ndarray:
    """Return a robust standard deviation, or the plain one where most values are 0."""
    robust = _SD_PER_MEDIAN_DEVIATION * np.median(np.abs(values), axis=axis, keepdims=True)
    plain = np.sqrt(np.mean(values**2, axis=axis, keepdims=True))
    return np.asarray(np.where(robust > 1e-3 * plain, robust, plain + 1e-30))


def _unit_rows(values: np.ndarray) -> np.ndarray:
    return np.asarray(values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-30))


def _standardized(values: np.ndarray) -> np.ndarray:
    return np.asarray((values - values.mean(axis=0)) / (values.std(axis=0) + 1e-30))
