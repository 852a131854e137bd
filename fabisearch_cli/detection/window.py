"""The stationary statistic in one window, and its null distribution."""

import math

import numpy as np

from fabisearch_cli.detection.spectrum import flat_spectrum

_BATCH = 20
_ENOUGH_EXCEEDANCES = 10
# A longer run of censored volumes holds no more information, and its filling would dominate.
_LONGEST_GAP = 6


class Window:
    """Scores every split of some rows by how unlike the two sides' networks are.

    `volumes` numbers the rows in time, with gaps where volumes were censored. Surrogates flip the
    sign of each cosine component, which keeps the spectrum and the covariance at each frequency.
    """

    def __init__(
        self, rows: np.ndarray, volumes: np.ndarray, min_dist: int, random: np.random.Generator
    ) -> None:
        times = np.concatenate([[0], np.diff(volumes).clip(max=_LONGEST_GAP + 1).cumsum()])
        spectrum = flat_spectrum(_fill_gaps(rows, times))
        self.spacing = spectrum.spacing
        self._factors = spectrum.factors
        self._random = random
        self._maxima = np.empty(0)

        edge = int(min(3 * self.spacing, min_dist / 2))
        # A complex sample is worth two real ones.
        stride = max(1, int(min(2 * self.spacing, min_dist / 4)))
        sampled = np.arange(edge, len(rows) - edge, stride)
        # Both phases of each component, so that a network counts whenever in its cycle it is seen.
        phase = np.pi / spectrum.n_rows * np.outer(times[sampled] + 0.5, spectrum.frequencies)
        self._waves = np.vstack([np.cos(phase), np.sin(phase)]).astype(np.float32)
        lags = np.abs(times[sampled, None] - times[sampled])
        self._distant = (lags >= min(6 * self.spacing, min_dist / 2)).astype(np.float32)
        self._earlier = np.tril(self._distant)

        self.splits = np.arange(min_dist, len(rows) - min_dist + 1)
        sampled_splits = (sampled[:-1] + sampled[1:] + 1) / 2
        # Linear interpolation from the splits between sampled rows to all that are allowed.
        self._to_splits = np.array(
            [np.interp(self.splits, sampled_splits, unit) for unit in np.eye(len(sampled_splits))],
            dtype=np.float32,
        )
        self.scores = self._score(np.ones((1, len(self._factors)), dtype=np.float32))[0]
        self._draw_surrogates()
        # In standard deviations above the first surrogates' mean maximum.
        self.standardized = (self.scores - self._maxima.mean()) / max(self._maxima.std(), 1e-12)

    def p_value(self, score: float, level: float) -> float:
        """Draws surrogates until ten have reached the score, or p could fall well below `level`."""
        most = math.ceil(4 / level) - 1
        for drawn in range(_BATCH, most + _BATCH, _BATCH):
            if drawn > len(self._maxima):
                self._draw_surrogates()
            used = self._maxima[: min(drawn, most)]
            exceeding = int(np.sum(used >= score))
            if exceeding >= _ENOUGH_EXCEEDANCES:
                break
        return (1 + exceeding) / (1 + len(used))

    def _draw_surrogates(self) -> None:
        signs = self._random.choice(np.array([-1, 1], np.float32), (_BATCH, len(self._factors)))
        self._maxima = np.concatenate([self._maxima, self._score(signs).max(axis=1)])

    def _score(self, signs: np.ndarray) -> np.ndarray:
        real, imaginary = np.split(self._waves @ (signs[:, :, None] * self._factors), 2, axis=1)
        both = np.concatenate([real, imaginary], axis=2)
        # Unit length, so that amplitude does not count.
        scale = 1 / np.sqrt(np.einsum("bij,bij->bi", both, both) + 1e-20)[:, :, None]
        both *= scale
        real, imaginary = np.split(both, 2, axis=2)
        cross = imaginary @ real.mT
        kernel = np.square(both @ np.ascontiguousarray(both.mT)) + np.square(cross - cross.mT)

        # Two rounds of double centring over the distant pairs, carried on the row means alone.
        counts = self._distant.sum(axis=1).clip(min=1)
        sums = np.einsum("bij,ij->bi", kernel, self._distant)
        offset = np.zeros_like(sums)
        for _ in range(2):
            left = sums - offset * counts - offset @ self._distant
            offset += left / counts - left.sum(axis=1, keepdims=True) / (2 * counts.sum())
        added = np.einsum("bij,ij->bi", kernel, self._earlier)
        added -= offset * self._earlier.sum(axis=1) + offset @ self._earlier.T

        n = len(counts)
        before = np.arange(1, n, dtype=np.float32)
        scores = 2 * added.cumsum(axis=1)[:, :-1] * n / (before * (n - before))
        return np.asarray(scores @ self._to_splits)


def _fill_gaps(rows: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Filled rows only keep the spectrum in step; they are never scored."""
    if times[-1] == len(rows) - 1:
        return rows
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(times, rows, bc_type="natural")(np.arange(times[-1] + 1)))
