"""Prepares a run for the surrogate test: despiking, its band, its time scales, and whitening."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct
from scipy.linalg import eigh
from scipy.ndimage import gaussian_filter1d, median_filter

from fabisearch_cli.core.signals import decorrelation_time, typical_power, unit_length, z_scores

_LARGEST_DEVIATION = 3.0
_LARGEST_PATTERN = 2.0
_SD_PER_MEDIAN_DEVIATION = 1.48
# A low-passed run has less than this share of its mean power in the top fifth of the spectrum.
_STOP_BAND_POWER = 0.01
_PATTERNS_CLIPPED = 40

_BAND_FLOOR = 0.1
# As shares of the band's width.
_SMOOTHING = 0.05
_RAMP = 0.1

_SHORTEST_UNIT = 35
_DECORRELATION_TIMES_PER_UNIT = 10
# Downsampling leaves this many rows per decorrelation time, or else keeps the band below this
# share of the new Nyquist frequency.
_ROWS_PER_DECORRELATION_TIME = 3
_HIGHEST_FREQUENCY = 0.6
_FEWEST_ROWS_IN_SEGMENT = 8

_USUAL_FACTORS, MOST_FACTORS = 64, 96
_OBSERVATIONS_PER_FACTOR = 4
# The ridge is the sampling error of the eigenvalues, or more where their median shows noise.
_RIDGE_PER_MEDIAN = 3
_LARGEST_EIGENPROBLEM = 1500


def without_spikes(series: np.ndarray) -> np.ndarray:
    """Return rows × ROIs despiked and z-scored, in single precision.

    A low-passed run keeps its spikes: clipping would put power outside its band.
    """
    z = z_scores(series)
    return z if _is_low_passed(z) else z_scores(_clipped(z))


def _is_low_passed(z: np.ndarray) -> bool:
    power = np.mean(dct(z, axis=0, norm="ortho") ** 2, axis=1)
    return bool(np.median(power[len(power) * 4 // 5 :]) < _STOP_BAND_POWER * power.mean())


def _clipped(z: np.ndarray) -> np.ndarray:
    """Winsorise the AR(1) innovations by volume, ROI and principal component.

    Acting on innovations takes a spike out together with its aftermath.
    """
    centred = z - np.median(z, axis=0)
    directions = unit_length(centred)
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


@dataclass(frozen=True)
class Spectrum:
    """A cosine spectrum. Nothing derived here depends on the signs, which the null flips."""

    components: np.ndarray  # a row per frequency, a column per ROI
    low: int  # the band is rows low to high
    high: int
    amplitude: np.ndarray  # smoothed, for each frequency in the band

    @property
    def decorrelation_time(self) -> float:
        """The rows per independent observation, once the band is flat."""
        return len(self.components) / (self.high - self.low)

    def prewhitened(self) -> np.ndarray:
        """Return the band with equal power at all frequencies, and tapered edges.

        Sharp edges would make a spike ring for fifty volumes, which looks like a state.
        """
        width = self.high - self.low
        position = np.arange(width) + 0.5
        rise = position / max(min(_RAMP * width, 4 * self.low), 0.5)
        fall = position[::-1] / max(min(_RAMP * width, 4 * (len(self.components) - self.high)), 0.5)
        taper = np.sin(np.pi / 2 * np.minimum(rise, fall).clip(max=1)) ** 2
        gain = (taper / self.amplitude).astype(np.float32)
        return np.asarray(self.components[self.low : self.high] * gain[:, None])


def spectrum_of(window: np.ndarray) -> Spectrum:
    """Return the cosine spectrum of rows × ROIs, with the band that holds its power."""
    components = dct(window - window.mean(axis=0), axis=0, norm="ortho")
    power = np.mean(components**2, axis=1)
    low, high = _band(power)
    smooth = gaussian_filter1d(power[low:high], _SMOOTHING * (high - low))
    return Spectrum(components, low, high, np.sqrt(smooth + 1e-30))


def _band(power: np.ndarray) -> tuple[int, int]:
    smooth = median_filter(power, 5, mode="nearest")
    inside = np.flatnonzero(smooth >= _BAND_FLOOR * typical_power(smooth))
    low = min(max(int(inside[0]), 1), len(power) - 1)
    return low, max(int(inside[-1]), low) + 1


@dataclass(frozen=True)
class Scales:
    """Lengths, in rows, and how much is damped."""

    min_dist: int
    unit: int  # of all windows
    step: int = 1  # so many rows are averaged into one
    transient: int = 0  # what a filter's padding disturbs at each end of a recording
    damping: float = 1  # scales the transient, and the ridge of the whitening

    def downsampled(self, rows: np.ndarray) -> np.ndarray:
        """Return the means of each `step` consecutive rows, without an incomplete last group."""
        if self.step == 1:
            return rows
        whole = len(rows) // self.step
        return np.asarray(rows[: whole * self.step].reshape(whole, self.step, -1).mean(axis=1))


def shortest_unit(min_dist: int) -> int:
    """Return the unit of the windows in a run with little autocorrelation."""
    return max(min_dist, _SHORTEST_UNIT)


def scales_of(
    series: np.ndarray, joins: Sequence[int], min_dist: int, damping: float = 1
) -> Scales:
    """Return lengths that cover the same stretch of brain activity at any sampling rate."""
    tau = decorrelation_time(series, joins)
    longest = max(np.split(series, list(joins)), key=len)
    spectrum = spectrum_of(longest)
    highest_frequency = spectrum.high / len(longest)
    step = int(max(tau / _ROWS_PER_DECORRELATION_TIME, _HIGHEST_FREQUENCY / highest_frequency, 1))
    return Scales(
        min_dist=min_dist,
        unit=max(min_dist, step * _SHORTEST_UNIT, round(_DECORRELATION_TIMES_PER_UNIT * tau)),
        step=max(min(step, min_dist // _FEWEST_ROWS_IN_SEGMENT), 1),
        transient=min(round(damping * spectrum.decorrelation_time), min_dist // 2),
        damping=damping,
    )


def whitened_scores(recording: np.ndarray, scales: Scales) -> np.ndarray:
    """Return rows × factors for the rows × ROIs of a whole recording.

    A whitening estimated within one window would have few independent rows for its ROIs, and would
    shrink the very directions in which the window's two sides differ.
    """
    steady = recording[scales.transient : len(recording) - scales.transient]
    band = spectrum_of(scales.downsampled(steady)).prewhitened()
    if recording.shape[1] > _LARGEST_EIGENPROBLEM:
        band = band[:: math.ceil(len(band) / _LARGEST_EIGENPROBLEM)]
    return np.asarray(recording @ whitening_matrix(band, len(band), scales.damping))


def whitening_matrix(rows: np.ndarray, n_independent: float, damping: float = 1) -> np.ndarray:
    """Return ROIs × factors, from centred rows × ROIs that are worth so many observations.

    These are principal components, whitened with a ridge. Unscaled, the global signal would drown
    all else; fully scaled, noise would.
    """
    wide = rows.shape[1] > len(rows)
    variances, axes = eigh(rows @ rows.T if wide else rows.T @ rows, driver="evd")
    ridge = max(
        damping * variances.sum() / n_independent,
        0 if wide else _RIDGE_PER_MEDIAN * np.median(variances),
    )
    count = int(np.clip(n_independent / _OBSERVATIONS_PER_FACTOR, _USUAL_FACTORS, MOST_FACTORS))
    variances, axes = variances[-count:].clip(0), axes[:, -count:]
    if wide:
        axes = rows.T @ axes
        axes /= np.linalg.norm(axes, axis=0) + 1e-30
    return np.asarray(axes / np.sqrt(variances + ridge + 1e-30), np.float32)
