"""Shifts a series so that it can be factorised."""

import math

import numpy as np

from fabisearch_cli.errors import FabisearchError

# Random starts multiply two such values, and the product must fit a float32.
_LARGEST = 1e12
_SMALLEST_SPREAD = 1e-5


def shifted(series: np.ndarray, shift: float) -> np.ndarray:
    """Return rows × ROIs plus `shift` in single precision, or refuse values unfit for NMF."""
    values = series + shift
    if values.min() < 0:
        raise FabisearchError(
            f"the lowest value is {series.min():.4g}, still negative after a shift of {shift:g}; "
            f"give --shift {max(100, math.ceil(-series.min()))} or more, or --standardize"
        )
    if values.max() > _LARGEST or series.std(axis=0).max() < _SMALLEST_SPREAD * values.max():
        raise FabisearchError(
            f"values up to {values.max():.3g} that vary by {series.std(axis=0).max():.3g} cannot "
            "be fitted in single precision; give --standardize, and a smaller --shift"
        )
    return np.ascontiguousarray(values, dtype=np.float32)
