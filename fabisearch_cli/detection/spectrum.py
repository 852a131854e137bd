"""A window's cosine spectrum: its band, and its factors once the band is flat."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct
from scipy.ndimage import median_filter

_BAND_FLOOR = 0.1
# Factors weaker than this share of the typical strong one are damped; stronger ones count alike.
# Less lets the noise of many ROIs drown a short filtered run; more hides subtle real changes.
_RIDGE = 0.15
_WEAKEST_FACTOR = 0.1
_FEWEST_FACTORS = 12


@dataclass(frozen=True)
class Spectrum:
    frequencies: np.ndarray  # the DCT rows in the band
    factors: np.ndarray  # one row per frequency
    n_rows: int

    @property
    def spacing(self) -> float:
        """Volumes per independent observation."""
        return self.n_rows / len(self.frequencies)


def ridge(eigenvalues: np.ndarray) -> float:
    """What to add to a covariance's eigenvalues before dividing by them."""
    return _RIDGE * float(eigenvalues @ eigenvalues / max(eigenvalues.sum(), 1e-30)) + 1e-12


def flat_spectrum(window: np.ndarray) -> Spectrum:
    """Nothing here depends on the signs of the DCT rows, which the null is going to flip."""
    n_rows = len(window)
    rows = dct(window - window.mean(axis=0), axis=0, norm="ortho")
    power = np.mean(rows**2, axis=1)
    low, high = _band(power)
    gain = _taper(low, high, n_rows) / np.sqrt(power[low:high] + 1e-30)
    flat = rows[low:high] * gain[:, None]

    eigenvalues, vectors = np.linalg.eigh(flat @ flat.T)
    eigenvalues = eigenvalues.clip(0)
    weights = eigenvalues / (eigenvalues + ridge(eigenvalues))
    n_kept = max(_FEWEST_FACTORS, int(np.sum(weights > _WEAKEST_FACTOR)))
    factors = (vectors * np.sqrt(weights))[:, -n_kept:]
    return Spectrum(np.arange(low, high), factors.astype(np.float32), n_rows)


def _band(power: np.ndarray) -> tuple[int, int]:
    smooth = median_filter(power, 5, mode="nearest")
    ordered = np.sort(smooth)
    reference = ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)]
    inside = np.flatnonzero(smooth >= _BAND_FLOOR * reference)
    low = min(max(int(inside[0]), 1), len(power) - 1)
    return low, max(int(inside[-1]), low) + 1


def _taper(low: int, high: int, n_rows: int) -> np.ndarray:
    """Sharp band edges would make a spike ring for fifty volumes, which looks like a state."""
    width = high - low
    position = np.arange(width) + 0.5
    rise = position / max(min(width / 4, 4 * low), 0.5)
    fall = position[::-1] / max(min(width / 4, 4 * (n_rows - high)), 0.5)
    return np.asarray(np.sin(np.pi / 2 * np.minimum(rise, fall).clip(max=1)) ** 2)
