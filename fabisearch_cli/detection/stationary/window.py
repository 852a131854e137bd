"""The scores of one window's splits, held against stationary surrogates."""

import math
from functools import cached_property, lru_cache

import numpy as np

from fabisearch_cli.detection.stationary.spectrum import evened_factors, spectrum_of
from fabisearch_cli.detection.stationary.statistic import both_phase_kernel, split_scores

MOST_SAMPLES = 400
_BATCH = 20
_ENOUGH_EXCEEDANCES = 10
# Counting can show a p-value so many times smaller than the level.
_FINEST_SHARE = 4
_ENOUGH_FOR_TAIL = 60
# The tail is taken to be this much wider than measured, for the error of measuring it.
_TAIL_ALLOWANCE = 1.3
_GUMBEL_SCALE = math.sqrt(6) / math.pi
# Even without a filter, the aftermath of a spike or a heartbeat lasts about so many volumes.
_NEAREST_PAIR = 14
# A longer run of censored volumes holds no more information, and its filling would dominate.
_LONGEST_GAP = 6
_HEAVIEST_PAIR = 3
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
        self._band = spectrum.low, spectrum.high, len(spectrum.components)
        self._random = random
        self._maxima = np.empty(0)

        # Filters leave transients at the ends.
        edge = int(min(3 * spacing, min_dist / 2))
        # A complex sample is worth two real ones.
        stride = max(int(min(2 * spacing, min_dist / 4)), math.ceil(len(rows) / MOST_SAMPLES))
        sampled = np.arange(edge, len(rows) - edge, stride)
        self._times = tuple(times[sampled].tolist())
        self._nearest = min(max(6 * spacing, _NEAREST_PAIR), min_dist / 2)
        # A filter tames spikes by averaging, so a pair can then be trusted further.
        self._heaviest = _HEAVIEST_PAIR * min(spacing, 2)
        self.splits = np.arange(min_dist, len(rows) - min_dist + 1)
        self._gaps = (sampled[:-1] + sampled[1:] + 1) / 2

        (at_gaps,) = self._scored(np.ones((1, len(band)), dtype=np.float32))
        self.scores = np.interp(self.splits, self._gaps, at_gaps)

    @cached_property
    def standardized(self) -> np.ndarray:
        """In standard deviations above the first surrogates' mean maximum."""
        maxima = self._drawn(_BATCH)
        return np.asarray((self.scores - maxima.mean()) / max(maxima.std(), 1e-12))

    def p_value(self, score: float, level: float, precise: bool = True) -> float:
        """Draws surrogates until ten have reached the score, or p could fall well below `level`.

        Unless it must be `precise`, it stops as soon as p is bound to reach the level. A score far
        beyond all surrogates needs no more of them: its p-value is read from their tail.
        """
        most = math.ceil(_FINEST_SHARE / level) - 1
        enough = _ENOUGH_EXCEEDANCES if precise else _FINEST_SHARE
        for count in range(_BATCH, most + _BATCH, _BATCH):
            maxima = self._drawn(min(count, most))
            exceeding = int(np.sum(maxima >= score))
            if exceeding >= enough:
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
            maxima = [np.interp(self.splits, self._gaps, row).max() for row in self._scored(signs)]
            self._maxima = np.append(self._maxima, maxima)
        return self._maxima[:count]

    def _scored(self, signs: np.ndarray) -> np.ndarray:
        """For each row of signs, the score of each gap between two samples."""
        waves, distant = _waves(self._times, *self._band), _distant(self._times, self._nearest)
        step = max(_CACHE_FLOATS // distant.size, 1)
        scores = []
        for part in np.split(signs, range(step, len(signs), step)):
            samples = (waves @ (part[:, :, None] * self._factors)).reshape(
                len(part), 2, len(distant), -1
            )
            scores.append(
                split_scores(both_phase_kernel(samples, distant, self._heaviest), distant)
            )
        return np.vstack(scores)


# Windows share these two, which would fill the memory of a long run if each kept its own.
@lru_cache(maxsize=8)
def _waves(times: tuple[int, ...], low: int, high: int, length: int) -> np.ndarray:
    """The band's cosines at the sampled times, and below them its sines."""
    turns = np.outer(2 * np.array(times) + 1, np.arange(low, high)) % (4 * length)
    phase = turns.astype(np.float32) * np.float32(np.pi / 2 / length)
    return np.vstack([np.cos(phase), np.sin(phase)])


@lru_cache(maxsize=8)
def _distant(times: tuple[int, ...], nearest: float) -> np.ndarray:
    return (np.abs(np.subtract.outer(times, times)) >= nearest).astype(np.float32)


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
