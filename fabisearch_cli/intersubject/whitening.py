"""Whiten series in time and in space, and reduce them to the group's principal components."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import eigh
from scipy.ndimage import gaussian_filter1d

N_COMPONENTS = 32
# Frequencies with less than this share of the typical power are not raised to the others' level.
_SPECTRAL_FLOOR = 0.1
_SPECTRAL_BANDS = 40


def unit_rows(values: np.ndarray) -> np.ndarray:
    """Scale to unit length along the last axis; zeros stay zeros."""
    lengths = np.sqrt(np.einsum("...i,...i->...", values, values))
    return np.asarray(values / np.maximum(lengths, 1e-20)[..., None])


def standardized(values: np.ndarray) -> np.ndarray:
    """Z-score volumes × ROIs in single precision; a missing or constant ROI becomes 0."""
    centred = values - values.mean(axis=0)
    deviation = centred.std(axis=0)
    usable = deviation > 1e-10 * np.abs(values[0])
    return np.where(usable, centred / np.where(usable, deviation, 1), 0).astype(np.float32)


def prewhitened(scores: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Flatten the mean spectrum of z-scored volumes × ROIs, and give each volume unit length."""
    return unit_rows(flat_spectrum(scores, kept))


def flat_spectrum(scores: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Filter all ROIs alike, so that their mean power spectrum is about flat."""
    rows = kept - kept[0]
    spectrum = dct(_interpolated(scores, rows), axis=0, norm="ortho")
    power = gaussian_filter1d((spectrum**2).mean(axis=1), len(spectrum) / _SPECTRAL_BANDS)
    ranked = np.sort(power)[::-1]
    typical = ranked[np.searchsorted(np.cumsum(ranked), ranked.sum() / 2)]
    gain = 1 / np.sqrt(power + _SPECTRAL_FLOOR * typical + 1e-20)
    return np.asarray(idct(spectrum * gain[:, None], axis=0, norm="ortho")[rows])


def _interpolated(scores: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Fill censored volumes linearly, since a jump across a gap would ring in the filter."""
    if rows[-1] + 1 == len(rows):
        return scores
    place = np.interp(np.arange(rows[-1] + 1), rows, np.arange(len(rows)))
    left = np.minimum(place.astype(int), len(rows) - 2)
    share = (place - left).astype(np.float32)[:, None]
    return np.asarray((1 - share) * scores[left] + share * scores[left + 1])


def spatial_whitener(series: Sequence[np.ndarray]) -> np.ndarray:
    """Return (C + λI)^-½, for the covariance C of a subject's runs and its mean eigenvalue λ."""
    covariance = np.sum([run.T @ run for run in series], axis=0)
    # NumPy's eigh would work in double precision, which takes twice as long.
    variances, axes = eigh(covariance, driver="evd", check_finite=False)
    variances = variances.clip(min=0) / max(variances.mean(), 1e-20)
    return np.asarray((axes / np.sqrt(variances + 1)) @ axes.T)


def principal_axes(covariance: np.ndarray) -> np.ndarray:
    """Return the leading eigenvectors, as ROIs × components."""
    return np.ascontiguousarray(np.linalg.eigh(covariance)[1][:, ::-1][:, :N_COMPONENTS])
