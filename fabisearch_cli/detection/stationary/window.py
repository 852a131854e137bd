"""The scores of one window's splits, held against stationary surrogates."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fabisearch_cli.detection.stationary.spectrum import evened_factors, spectrum_of
from fabisearch_cli.detection.stationary.statistic import both_phase_kernel, split_scores

MOST_SAMPLES = 400
_BATCH = 20
_ENOUGH_EXCEEDANCES = 10
_ENOUGH_FOR_TAIL = 60
# The tail is taken to be this much wider than measured, for the error of measuring it.
_TAIL_ALLOWANCE = 1.3
_GUMBEL_SCALE = math.sqrt(6) / math.pi
# Even without a filter, the aftermath of a spike or a heartbeat lasts about so many volumes.
_NEAREST_PAIR = 14
# A longer run of censored volumes holds no more information, and its filling would dominate.
_LONGEST_GAP = 6
_CACHE_FLOATS = 60_000


class Window:
    """`volumes` numbers the rows in time, with gaps where volumes were censored.

    Surrogates flip the sign of each cosine component, which keeps the spectrum and the covariance
    at each frequency, and spreads any change evenly over time.
    """

    def __init__(
        self, rows: np.ndarray, volumes: np.ndarray, min_dist: int, random: np.random.Generator
    ) -> None:
        times = np.concatenate([[0], np.diff(volumes).clip(max=_LONGEST_GAP + 1).cumsum()])
        spectrum = spectrum_of(_fill_gaps(rows, times))
        band, spacing = spectrum.flat_band(), spectrum.spacing
        self._factors = evened_factors(band, len(band))
        self._angles = np.arange(spectrum.low, spectrum.high) * np.pi / len(spectrum.components)
        self._random = random
        self._maxima = np.empty(0)

        # Filters leave transients at the ends.
        edge = int(min(3 * spacing, min_dist / 2))
        # A complex sample is worth two real ones.
        stride = max(int(min(2 * spacing, min_dist / 4)), math.ceil(len(rows) / MOST_SAMPLES))
        sampled = np.arange(edge, len(rows) - edge, stride)
        self._times = times[sampled]
        self._nearest = min(max(6 * spacing, _NEAREST_PAIR), min_dist / 2)
        self.splits = np.arange(min_dist, len(rows) - min_dist + 1)
        self._gaps = (sampled[:-1] + sampled[1:] + 1) / 2

        (at_gaps,) = self._scorer()(np.ones((1, len(band)), dtype=np.float32))
        self.scores = np.interp(self.splits, self._gaps, at_gaps)

    @cached_property
    def standardized(self) -> np.ndarray:
        """In standard deviations above the first surrogates' mean maximum."""
        maxima = self._drawn(_BATCH)
        return np.asarray((self.scores - maxima.mean()) / max(maxima.std(), 1e-12))

    def p_value(self, score: float, level: float) -> float:
        """Draws surrogates until ten have reached the score, or p could fall well below `level`.

        A score far beyond all of them needs no more: its p-value is read from their tail.
        """
        most = math.ceil(4 / level) - 1
        for count in range(_BATCH, most + _BATCH, _BATCH):
            maxima = self._drawn(min(count, most))
            exceeding = int(np.sum(maxima >= score))
            if exceeding >= _ENOUGH_EXCEEDANCES:
                break
            if not exceeding and count >= _ENOUGH_FOR_TAIL:
                spread = _TAIL_ALLOWANCE * max(maxima.std(), 1e-12)
                if (in_tail := _tail((score - maxima.mean()) / spread)) < level / 2:
                    return in_tail
        return (1 + exceeding) / (1 + len(maxima))

    def _drawn(self, count: int) -> np.ndarray:
        """The highest score of each of the first `count` surrogates."""
        while len(self._maxima) < count:
            signs = self._random.choice(np.array([-1, 1], np.float32), (_BATCH, len(self._factors)))
            scores = self._scorer()(signs)
            maxima = [np.interp(self.splits, self._gaps, row).max() for row in scores]
            self._maxima = np.append(self._maxima, maxima)
        return self._maxima[:count]

    def _scorer(self) -> Callable[[np.ndarray], np.ndarray]:
        """Made anew when needed, as its matrices would fill the memory of a long run."""
        n_samples = len(self._times)
        phase = (np.outer(self._times + 0.5, self._angles) % (2 * np.pi)).astype(np.float32)
        waves = np.stack([np.cos(phase), np.sin(phase)], axis=1).reshape(2 * n_samples, -1)
        distant = (np.abs(self._times[:, None] - self._times) >= self._nearest).astype(np.float32)

        def score(signs: np.ndarray) -> np.ndarray:
            samples = (waves @ (signs[:, :, None] * self._factors)).reshape(
                len(signs), n_samples, -1
            )
            return split_scores(both_phase_kernel(samples, distant), distant)

        step = max(_CACHE_FLOATS // n_samples**2, 1)
        return lambda signs: np.vstack(
            [score(signs[first : first + step]) for first in range(0, len(signs), step)]
        )


def _tail(standard: float) -> float:
    """The chance of a maximum so many standard deviations above its mean, by Gumbel's law."""
    return max(-math.expm1(-math.exp(-max(standard, 0) / _GUMBEL_SCALE - np.euler_gamma)), 1e-12)


def standard_score(p_value: float) -> float:
    """The inverse of `_tail`."""
    return float(-_GUMBEL_SCALE * (math.log(-math.log1p(-p_value)) + np.euler_gamma))


def _fill_gaps(rows: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Filled rows only keep the spectrum in step; they are never scored."""
    if times[-1] == len(rows) - 1:
        return rows
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(times, rows, bc_type="natural")(np.arange(times[-1] + 1)))
