"""Scores the splits of one window, in the data and in stationary surrogates."""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import hadamard

from fabisearch_cli.detection.surrogate.p_values import STAGES, sequential_p_value
from fabisearch_cli.detection.surrogate.scales import Scales
from fabisearch_cli.detection.surrogate.spectrum import spectrum_of
from fabisearch_cli.detection.surrogate.statistic import DistantPairs, analytic_signal_kernel

MOST_SAMPLES = 400
_SAMPLES_PER_UNIT = 5
# Even without a filter, the aftermath of a spike or a heartbeat lasts about so many volumes.
_NEAREST_PAIR = 14
# A longer run of censored volumes holds no more information, and its filling would dominate.
_LONGEST_GAP = 6
_KERNEL_CAP = 3
_CACHE_FLOATS = 40_000
_SIGNS = np.array([-1, 1], np.float32)
_HADAMARD = hadamard(8, np.float32)


class Window:
    """A stretch of rows × factors, with a score for each split at least `min_dist` from its ends.

    `volumes` numbers the rows in time, with gaps where volumes were censored. `at_ends` tells
    whether the stretch begins, and ends, with its recording. Surrogates flip the sign of each
    cosine component, which keeps the spectrum and the covariance at each frequency, and spreads
    any change evenly over time.
    """

    def __init__(
        self,
        rows: np.ndarray,
        volumes: np.ndarray,
        scales: Scales,
        random: np.random.Generator,
        at_ends: tuple[bool, bool] = (True, True),
    ) -> None:
        self.splits = np.arange(scales.min_dist, len(rows) - scales.min_dist + 1)
        self._random, self._maxima = random, np.empty(0)

        # Left in, a filter's transients would ring through the window once it is prewhitened.
        first, last = scales.transient * at_ends[0], len(rows) - scales.transient * at_ends[1]
        rows, volumes, step = scales.downsampled(rows[first:last]), volumes[first:], scales.step
        intervals = np.diff((volumes[::step][: len(rows)] - volumes[0] + step // 2) // step)
        times = np.concatenate([[0], intervals.clip(max=_LONGEST_GAP + 1).cumsum()])
        spectrum = spectrum_of(_fill_gaps(rows, times))
        self._factors, tau = spectrum.prewhitened(), spectrum.decorrelation_time
        self._band = spectrum.low, spectrum.high, len(spectrum.components)

        room = min(scales.unit / step, len(rows) / 2)
        # The cosine transform mirrors the window at its ends.
        edge = int(min(tau, room / 4))
        # A complex sample is worth two real ones.
        most = min(_SAMPLES_PER_UNIT * scales.unit / step, MOST_SAMPLES)
        stride = max(int(min(2 * tau, room / 4)), math.ceil(len(rows) / most))
        sampled = np.arange(edge, len(rows) - edge, stride)
        self._times = tuple(times[sampled].tolist())
        self._nearest = min(max(6 * tau, _NEAREST_PAIR), max(len(rows) / 9, 2 * tau), room / 2)
        # A filter tames spikes by averaging, so a pair can then be trusted further.
        self._cap = _KERNEL_CAP * min(tau, 1.4)
        self._gaps = first + step * (sampled[:-1] + sampled[1:] + 1) / 2
        self._rows_per_sample = step * stride
        self._redundancy = max(2 * tau / stride, 1)

        pairs, centred, deviation = self._observed()
        self.scores = self._at_splits(pairs.split_scores(centred))
        # Roughly standard normal under the null, without any surrogate. It ranks, and never tests.
        self.z_scores = self.scores / (math.sqrt(2) * deviation)

    def moving_z_scores(self, widths: list[int]) -> np.ndarray:
        """Return widths × splits of contrasts that look only so many rows to each side."""
        pairs, centred, deviation = self._observed()
        in_samples = (math.ceil(width / self._rows_per_sample) for width in widths)
        contrasts = [self._at_splits(pairs.moving_contrasts(centred, n)) for n in in_samples]
        return np.array(contrasts) / deviation

    def standardized(self) -> np.ndarray:
        """Return the scores in standard deviations above the surrogates' mean maximum."""
        maxima = self.null_maxima(max(STAGES[0], len(self._maxima)))
        return np.asarray((self.scores - maxima.mean()) / max(maxima.std(), 1e-12))

    def p_value(self, score: float, level: float) -> float:
        """Return the chance that a surrogate reaches the score at any split (a max-statistic)."""
        return sequential_p_value(score, self.null_maxima, level)

    def null_maxima(self, count: int) -> np.ndarray:
        """Return the highest score of each of the first `count` surrogates."""
        while len(self._maxima) < count:
            pairs, samples = _pairs(self._times, self._nearest), self._surrogates()
            batch = max(_CACHE_FLOATS // pairs.mask.size, 1)
            maxima = [
                self._at_splits(scores).max()
                for first in range(0, len(samples), batch)
                for scores in pairs.split_scores(
                    self._kernels(samples[first : first + batch], pairs)
                )
            ]
            self._maxima = np.append(self._maxima, maxima)
        return self._maxima[:count]

    def _surrogates(self) -> np.ndarray:
        """Return several surrogates' samples for the price of one inverse transform.

        The components get random signs and fall into random groups. Each row of a Hadamard matrix
        then flips whole groups, which makes any two of the surrogates independent.
        """
        n_components, waves = len(self._factors), _waves(self._times, *self._band)
        signed = self._factors * self._random.choice(_SIGNS, (n_components, 1))
        groups = self._random.integers(len(_HADAMARD), size=n_components)
        members = (np.flatnonzero(groups == group) for group in range(len(_HADAMARD)))
        return _HADAMARD @ np.array([(waves[k].T @ signed[k]).ravel() for k in members])

    def _observed(self) -> tuple[DistantPairs, np.ndarray, float]:
        """Return the pairs, the data's centred kernel, and the effective deviation of an entry."""
        pairs = _pairs(self._times, self._nearest)
        samples = _waves(self._times, *self._band).T @ self._factors
        (kernel,) = self._kernels(samples[None], pairs)
        centred = pairs.centred(kernel)
        deviation = math.sqrt(np.vdot(centred, centred) / pairs.count) * self._redundancy
        return pairs, centred, max(deviation, 1e-12)

    def _kernels(self, samples: np.ndarray, pairs: DistantPairs) -> np.ndarray:
        samples = samples.reshape(len(samples), 2, len(self._times), -1)
        return analytic_signal_kernel(samples, pairs, self._cap)

    def _at_splits(self, at_gaps: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(self.splits, self._gaps, at_gaps))


# Windows share these two, which would fill the memory of a long run if each kept its own.
@lru_cache(maxsize=8)
def _waves(times: tuple[int, ...], low: int, high: int, length: int) -> np.ndarray:
    """Return the band's cosines as rows, at the sampled times, and beside them its sines."""
    turns = np.outer(np.arange(low, high), 2 * np.array(times) + 1) % (4 * length)
    phase = turns.astype(np.float32) * np.float32(np.pi / 2 / length)
    return np.hstack([np.cos(phase), np.sin(phase)])


@lru_cache(maxsize=8)
def _pairs(times: tuple[int, ...], nearest: float) -> DistantPairs:
    return DistantPairs(np.array(times), nearest)


def _fill_gaps(rows: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Interpolate censored rows, which only keep the spectrum in step and are never scored."""
    if times[-1] == len(rows) - 1:
        return rows
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(times, rows, bc_type="natural")(np.arange(times[-1] + 1)))
