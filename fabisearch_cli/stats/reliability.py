"""Test-retest reliability: the intraclass correlation, and identification of subjects."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtri, stdtrit

from fabisearch_cli.stats.correction import LEVEL

FEWEST_SUBJECTS = 3
N_RESAMPLES = 200
_MOST_RESAMPLED_FEATURES, _MOST_RESAMPLED_SUBJECTS = 500, 100
_VALUES_AT_ONCE = 10**6


class Icc(NamedTuple):
    """An intraclass correlation with its 95% confidence interval; NaN if it has no estimate."""

    value: float
    low: float
    high: float
    n_subjects: int


class Identification(NamedTuple):
    """How alike the subjects' two rows are, against those of different subjects."""

    r_same: float
    r_different: float
    share: float  # of rows that correlate best with their own subject's other row


def icc(values: np.ndarray) -> Icc:
    """Return ICC(2,1) of subjects × occasions, with the interval of Shrout and Fleiss (1979).

    That is the absolute agreement of single measurements. Subjects with a NaN are left out.
    """
    values = values[~np.isnan(values).any(axis=1)]
    n, k = values.shape
    if np.isnan(value := float(_iccs(values[:, :, None])[0])):
        return Icc(np.nan, np.nan, np.nan, n)
    if value > 1 - 1e-9:
        return Icc(1.0, 1.0, 1.0, n)
    subjects, occasions, error = (float(one[0]) for one in _mean_squares(values[:, :, None])[1:])
    # Satterthwaite's degrees of freedom, which a negative estimate would bring down to 0.
    rho = max(value, 0)
    a, b = k * rho * occasions, (n * (1 + (k - 1) * rho) - k * rho) * error
    freedom = (k - 1) * ((a + b) ** 2 / (a**2 + b**2 / (n - 1)) if a + b else n - 1)
    ratios = 1 / fdtri(n - 1, freedom, 1 - LEVEL / 2), fdtri(freedom, n - 1, 1 - LEVEL / 2)
    rest = k * occasions + (k * n - k - n) * error
    low, high = (n * (f * subjects - error) / (rest + n * f * subjects) for f in ratios)
    return Icc(max(value, -1), max(low, -1), high, n)


def median_icc(values: np.ndarray, random: np.random.Generator) -> Icc:
    """Return the median ICC(2,1) over subjects × occasions × features.

    The features are not independent, so its standard error comes from resampling the subjects: in a
    large study m out of n, scaled by √(m/n).
    """
    parts = np.array_split(values, 1 + values.size // _VALUES_AT_ONCE, axis=2)
    n, iccs = len(values), np.concatenate([_iccs(part) for part in parts])
    if not (known := np.flatnonzero(~np.isnan(iccs))).size:
        return Icc(np.nan, np.nan, np.nan, n)
    sample = values[:, :, random.permutation(known)[:_MOST_RESAMPLED_FEATURES]]
    size = min(n, _MOST_RESAMPLED_SUBJECTS)
    resampled = (_iccs(sample[random.integers(n, size=size)]) for _ in range(N_RESAMPLES))
    medians = [np.nanmedian(own) for own in resampled if not np.isnan(own).all()]
    margin = stdtrit(n - 1, 1 - LEVEL / 2) * float(np.std(medians)) * (size / n) ** 0.5
    value = float(np.median(iccs[known]))
    return Icc(value, max(value - margin, -1), min(value + margin, 1), n)


def identification(first: np.ndarray, second: np.ndarray) -> Identification:
    """Match two arrays of subjects × features by correlation, both ways (Finn et al., 2015)."""
    a, b = (rows - rows.mean(axis=1, keepdims=True) for rows in (first, second))
    for rows in a, b:
        rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows)).clip(1e-20)[:, None]
    likeness, own = (a @ b.T).astype(float).round(6), np.eye(len(a), dtype=bool)
    if len(a) < 2:
        return Identification(float(likeness[0, 0]), np.nan, np.nan)
    others = np.where(own, -np.inf, likeness)
    closest = [likeness.diagonal() > others.max(axis=axis) for axis in (0, 1)]
    return Identification(likeness[own].mean(), likeness[~own].mean(), float(np.mean(closest)))


def _iccs(values: np.ndarray) -> np.ndarray:
    """Return each feature's ICC(2,1); NaN for one that is constant, or that too few have."""
    k = values.shape[1]
    n, subjects, occasions, error = _mean_squares(values)
    total = subjects + (k - 1) * error + k * (occasions - error) / n
    # Rounding error must not give a constant measure a reliability.
    noise = 100 * np.finfo(values.dtype).eps * np.fmax.reduce(np.abs(values), (0, 1), initial=0)
    varies = (n >= FEWEST_SUBJECTS) & (subjects + error > noise**2)
    return np.asarray((subjects - error) / np.where(varies, total, np.nan))


def _mean_squares(values: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each feature's number of complete subjects, and its two-way ANOVA's mean squares."""
    k = values.shape[1]
    complete = ~np.isnan(values).any(axis=1, keepdims=True)
    n = complete.sum(axis=(0, 1)).clip(min=2).astype(values.dtype)
    known = np.where(complete, values, 0)
    by_occasion = known.sum(axis=0) / n
    centred = (known - by_occasion) * complete
    by_subject = centred.mean(axis=1, keepdims=True)
    subjects = k * (by_subject**2).sum(axis=(0, 1)) / (n - 1)
    error = ((centred - by_subject) ** 2).sum(axis=(0, 1)) / ((n - 1) * (k - 1))
    return n, subjects, n * by_occasion.var(axis=0, ddof=1), error
