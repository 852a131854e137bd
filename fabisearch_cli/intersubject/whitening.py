"""Whiten series in time and in space, and reduce them to the group's principal components."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import dct
from scipy.linalg import eigh

from fabisearch_cli.core.signals import flattened, unit_length

N_COMPONENTS = 32


def prewhitened(scores: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Flatten the mean spectrum of z-scored volumes × ROIs, and give each volume unit length."""
    return unit_length(flat_spectrum(scores, kept))


def flat_spectrum(scores: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Filter all ROIs alike, so that their mean power spectrum is about flat."""
    rows = kept - kept[0]
    spectrum = dct(_interpolated(scores, rows), axis=0, norm="ortho")
    return np.asarray(flattened(spectrum)[rows])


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


def principal_axes(covariance: np.ndarray, count: int = N_COMPONENTS) -> np.ndarray:
    """Return the leading eigenvectors, as ROIs × components."""
    return np.ascontiguousarray(np.linalg.eigh(covariance)[1][:, ::-1][:, :count])
