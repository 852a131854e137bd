"""Scores the splits of one window, in the data and in stationary surrogates.

Scale each volume's pattern x to unit length. The mean of x xᵀ over a segment is then its
connectivity, free of amplitude, and two volumes' contributions have the inner product
K = (x · y)², their kernel. The squared distance between the two sides of a split (the maximum mean
discrepancy) is the mean K within each side less twice the mean K across. Once every row of K is
centred, all of that follows from one number, the sum of K over the pairs before the split, and
running sums give it for all splits at once.

Pairs close in time resemble each other in any state, so only distant pairs take part.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.linalg import hadamard

from fabisearch_cli.detection.surrogate.preparation import Scales, spectrum_of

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


class DistantPairs:
    """The pairs of samples that are at least `nearest` apart in time, and sums over them."""

    def __init__(self, times: np.ndarray, nearest: float) -> None:
        lags = np.subtract.outer(times, times)
        self._earlier = (lags >= nearest).astype(np.float32)
        self.mask = self._earlier + self._earlier.T
        self._n_earlier = self._earlier.sum(axis=1)
        self._counts = self.mask.sum(axis=1).clip(min=1)
        self.count = float(self._counts.sum())
        before = np.arange(1, len(times), dtype=np.float32)
        # This weight gives every split the same variance where nothing changes.
        self._weights = 2 * len(times) / (before * (len(times) - before))

    def row_effects(self, kernel: np.ndarray) -> np.ndarray:
        """Return the e for which K[i, j] − e[i] − e[j] sums to about 0 over each row's pairs."""
        sums = kernel @ np.ones(len(self.mask), kernel.dtype)
        effects = np.zeros_like(sums)
        for _ in range(2):
            left = sums - effects * self._counts - effects @ self.mask
            effects += left / self._counts - left.sum(axis=-1, keepdims=True) / (2 * self.count)
        return effects

    def centred(self, kernel: np.ndarray) -> np.ndarray:
        """Return one kernel less its row effects."""
        effects = self.row_effects(kernel)
        return np.asarray(kernel - (effects[:, None] + effects) * self.mask)

    def split_scores(self, kernel: np.ndarray) -> np.ndarray:
        """Return a score for each gap between two samples. `kernel` is 0 for other pairs."""
        effects = self.row_effects(kernel)
        added = np.vecdot(kernel, self._earlier)
        added -= effects * self._n_earlier + effects @ self._earlier.T
        return np.asarray(added.cumsum(axis=-1)[..., :-1] * self._weights)

    def moving_contrasts(self, centred: np.ndarray, width: int) -> np.ndarray:
        """Return for each gap the contrast of the `width` samples on its two sides (a MOSUM).

        Its variance is that of one pair's kernel where pairs are independent. Near an end, one
        side is shorter.
        """
        n_samples = len(centred)
        gaps = np.arange(1, n_samples)
        first, last = (gaps - width).clip(min=0), (gaps + width).clip(max=n_samples)

        def block_sums(matrix: np.ndarray) -> np.ndarray:
            table = np.zeros((n_samples + 1, n_samples + 1))
            table[1:, 1:] = matrix.cumsum(axis=0).cumsum(axis=1)
            before, after, both = (
                table[b, b] - 2 * table[a, b] + table[a, a]
                for a, b in ((first, gaps), (gaps, last), (first, last))
            )
            return np.array([before, after, both - before - after])

        counts = block_sums(self.mask).clip(min=1)
        weights = np.array([[1], [1], [-2]]) / counts
        variance = 2 * np.sum(weights**2 * counts, axis=0)
        return np.asarray(np.sum(weights * block_sums(centred), axis=0) / np.sqrt(variance))


# The numbers of surrogates after which the sequential test may stop.
STAGES = (32, 96, 256, 512)
_ENOUGH_TO_COUNT = 10
# Stopping early takes a p-value so many times below the level, or so many exceedances more than
# twice those that the level allows; or, after the first stage, a p-value so many times above it.
_CLEARLY_BELOW = 3
_CLEARLY_ABOVE = 2
_FAR_ABOVE = 3
_ENOUGH_EXPECTED = 2.5
_SMALLEST = 1e-12
_GUMBEL_SCALE = math.sqrt(6) / math.pi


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


def analytic_signal_kernel(samples: np.ndarray, pairs: DistantPairs, cap: float) -> np.ndarray:
    """Return K for each version of a window, in a batch of (a, b) × samples × factors.

    A sample is the analytic signal a + ib: the factors, and the same a quarter cycle later. A
    network then counts whenever in its cycle it is seen. With A = a·a' + b·b' and B = a·b' − b·a',
    A² + B² compares the whole cross-spectra, lags between ROIs included. Adding a third of
    the same for the conjugate makes connectivity at lag zero count twice as much as lagged.

    No pair counts for more than `cap` average ones, or two spikes of one source would decide.
    """
    lengths = np.sqrt(np.vecdot(samples, samples).sum(axis=1) + 1e-20)
    samples = samples / lengths[:, None, :, None]
    a, b = samples[:, 0], samples[:, 1]
    transposed = np.ascontiguousarray(samples.mT)
    aa, bb, ab = a @ transposed[:, 0], b @ transposed[:, 1], a @ transposed[:, 1]
    ba = np.ascontiguousarray(ab.mT)
    # aa² + aa·bb + bb² + ab² − ab·ba + ba², in place: temporaries would not fit the cache.
    kernel = aa + bb
    kernel *= aa
    kernel += np.square(bb, out=bb)
    ab *= np.subtract(ab, ba, out=aa)
    kernel += ab
    kernel += np.square(ba, out=ba)
    flat = kernel.reshape(len(kernel), -1)
    for matrix, total in zip(kernel, flat @ pairs.mask.ravel(), strict=True):
        np.minimum(matrix, pairs.mask * np.float32(cap * total / pairs.count), out=matrix)
    return np.asarray(kernel)


def monte_carlo_p_value(score: float, null_maxima: np.ndarray) -> float:
    """Return (1 + exceedances) / (1 + surrogates), or a tail estimate where few exceed.

    The tail beyond the k highest maxima is taken to be exponential (peaks over threshold). Its
    scale is integrated out, so the p-value allows for the error of estimating it.
    """
    n_surrogates, exceeding = len(null_maxima), int(np.sum(null_maxima >= score))
    if exceeding >= _ENOUGH_TO_COUNT:
        return (1 + exceeding) / (1 + n_surrogates)
    k = round(2 * math.sqrt(n_surrogates))
    threshold, *highest = np.sort(null_maxima)[-k - 1 :].tolist()
    excess = (score - threshold) / max(sum(highest) - k * threshold, _SMALLEST)
    return max(float((1 + k) / (1 + n_surrogates) * (1 + excess) ** -k), _SMALLEST)


def sequential_p_value(
    score: float, null_maxima: Callable[[int], np.ndarray], level: float
) -> float:
    """Return a Monte Carlo p-value, drawing more surrogates only while it is close to `level`."""
    for count in STAGES:
        maxima = null_maxima(count)
        p_value, expected = monte_carlo_p_value(score, maxima), count * level
        if (
            p_value < level / _CLEARLY_BELOW
            or np.sum(maxima >= score) >= _CLEARLY_ABOVE + 2 * expected
            or (count > STAGES[0] and p_value > _FAR_ABOVE * level)
            or expected >= _ENOUGH_EXPECTED
        ):
            break
    return p_value


def standard_score(p_value: float) -> float:
    """Return the standard deviations above its mean that a Gumbel variable exceeds so often."""
    return float(-_GUMBEL_SCALE * (math.log(-math.log1p(-p_value)) + np.euler_gamma))
