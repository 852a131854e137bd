"""Finds the band of a window's cosine spectrum, and gives its frequencies equal power."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct
from scipy.ndimage import gaussian_filter1d, median_filter

_BAND_FLOOR = 0.1
# As shares of the band's width.
_SMOOTHING = 0.05
_RAMP = 0.1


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
    ordered = np.sort(smooth)
    reference = ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)]
    inside = np.flatnonzero(smooth >= _BAND_FLOOR * reference)
    low = min(max(int(inside[0]), 1), len(power) - 1)
    return low, max(int(inside[-1]), low) + 1
