"""Reduces ROIs to principal components, whitened with a ridge.

Unscaled, the global signal would drown all else; fully scaled, noise would.
"""

import math

import numpy as np
from scipy.linalg import eigh

from fabisearch_cli.detection.surrogate.scales import Scales
from fabisearch_cli.detection.surrogate.spectrum import spectrum_of

_USUAL_FACTORS, MOST_FACTORS = 64, 96
_OBSERVATIONS_PER_FACTOR = 4
# The ridge exceeds the sampling error of the eigenvalues, and the noise that their median shows.
_RIDGE_PER_SAMPLING_ERROR = 2
_RIDGE_PER_MEDIAN = 3
_LARGEST_EIGENPROBLEM = 1500


def whitened_scores(recording: np.ndarray, scales: Scales) -> np.ndarray:
    """Return rows × factors for the rows × ROIs of a whole recording.

    A whitening estimated within one window would have few independent rows for its ROIs, and would
    shrink the very directions in which the window's two sides differ.
    """
    steady = recording[scales.transient : len(recording) - scales.transient]
    band = spectrum_of(scales.downsampled(steady)).prewhitened()
    if recording.shape[1] > _LARGEST_EIGENPROBLEM:
        band = band[:: math.ceil(len(band) / _LARGEST_EIGENPROBLEM)]
    return np.asarray(recording @ whitening_matrix(band, len(band)))


def whitening_matrix(rows: np.ndarray, n_independent: float) -> np.ndarray:
    """Return ROIs × factors, from centred rows × ROIs that are worth so many observations."""
    wide = rows.shape[1] > len(rows)
    variances, axes = eigh(rows @ rows.T if wide else rows.T @ rows, driver="evd")
    ridge = max(
        _RIDGE_PER_SAMPLING_ERROR * variances.sum() / n_independent,
        0 if wide else _RIDGE_PER_MEDIAN * np.median(variances),
    )
    count = int(np.clip(n_independent / _OBSERVATIONS_PER_FACTOR, _USUAL_FACTORS, MOST_FACTORS))
    variances, axes = variances[-count:].clip(0), axes[:, -count:]
    if wide:
        axes = rows.T @ axes
        axes /= np.linalg.norm(axes, axis=0) + 1e-30
    return np.asarray(axes / np.sqrt(variances + ridge + 1e-30), np.float32)
