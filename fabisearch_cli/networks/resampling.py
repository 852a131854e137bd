"""Draw bootstrap resamples and stationary surrogates of a segment, and standardise them."""

import numpy as np
from scipy.fft import dct, idct, next_fast_len

from fabisearch_cli.core.signals import flattened, unit_columns

# Surrogates keep the frequencies that hold this share of the variance.
_KEPT_VARIANCE = 0.999
# Arrays of this many values stay in the processor's cache.
_VALUES_PER_BATCH = 400_000
# Of a column that had unit length, less than this is rounding error.
_CONSTANT = 1e-4


def block_length(n_volumes: int, decorrelation_time: float) -> int:
    """Return the bootstrap's block length: √m of the segment's m independent observations.

    A block thus lasts as long at any sampling rate. A resample has at least two blocks.
    """
    return max(min(round((n_volumes * decorrelation_time) ** 0.5), n_volumes // 2), 1)


def block_bootstrap(
    n_volumes: int, decorrelation_time: float, count: int, random: np.random.Generator
) -> np.ndarray:
    """Return resamples × volumes: the rows of circular block bootstrap resamples.

    All rows begin a block equally often, so an average over the resamples hardly depends on luck.
    """
    length = block_length(n_volumes, decorrelation_time)
    n_blocks = -(-n_volumes // length)
    starts = random.permutation(np.resize(random.permutation(n_volumes), count * n_blocks))
    rows = (starts.reshape(count, n_blocks, 1) + np.arange(length)) % n_volumes
    return rows.reshape(count, -1)[:, :n_volumes]


class Surrogates:
    """Draw stationary surrogates of two standardised segments of volumes × ROIs.

    Each cosine coefficient of the two together gets a random sign, the same in all ROIs. That keeps
    the spectra and the pooled correlations. Fourier phases would join the two ends, and the jump
    there makes short smooth segments seem to hold more independent observations than they do.
    """

    def __init__(self, before: np.ndarray, after: np.ndarray) -> None:
        coefficients = _pooled_coefficients(before, after)
        self.n_volumes = len(coefficients)
        variance = np.cumsum(np.sum(coefficients**2, axis=1))
        n_frequencies = int(np.searchsorted(variance, _KEPT_VARIANCE * variance[-1])) + 1
        # Twice the band holds the products of two ROIs, so an oversampled run costs no more.
        self._length = next_fast_len(min(max(2 * n_frequencies, 64), self.n_volumes), real=True)
        split = round(self._length * len(before) / self.n_volumes)
        self._split = int(np.clip(split, 2, self._length - 2))
        self._coefficients = coefficients[: self._length]
        self.n_values = self._coefficients.size

    def draw(self, signs: np.ndarray) -> list[np.ndarray]:
        """Return draws × volumes × ROIs for each segment, given draws × `n_volumes` of ±1."""
        flipped = signs[:, : len(self._coefficients), None] * self._coefficients
        drawn = idct(flipped, n=self._length, axis=1, norm="ortho", overwrite_x=True)
        return [restandardized(side) for side in np.split(drawn, [self._split], axis=1)]


def prewhitened(before: np.ndarray, after: np.ndarray) -> list[np.ndarray]:
    """Filter two standardised segments alike, so that their ROIs' mean spectrum is about flat."""
    flat = flattened(_pooled_coefficients(before, after))
    return [unit_columns(side) for side in np.split(flat, [len(before)])]


def _pooled_coefficients(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return the cosine transform of two standardised segments, end to end at equal variance."""
    n_volumes = len(before) + len(after)
    both = [side * np.float32((len(side) / n_volumes) ** 0.5) for side in (before, after)]
    return np.asarray(dct(np.vstack(both), axis=0, norm="ortho"))


def batches(items: np.ndarray, values_each: int) -> list[np.ndarray]:
    """Split the first axis into batches that fit the cache when an item takes `values_each`."""
    size = max(_VALUES_PER_BATCH // values_each, 1)
    return np.split(items, range(size, len(items), size))


def restandardized(batch: np.ndarray) -> np.ndarray:
    """Standardise, in place, draws × volumes × ROIs that were made from standardised columns."""
    batch -= np.full((1, batch.shape[1]), 1 / batch.shape[1], dtype=batch.dtype) @ batch
    lengths = np.sqrt(np.einsum("dvr,dvr->dr", batch, batch))
    batch *= 1 / np.where(lengths > _CONSTANT, lengths, np.inf)[:, None]
    return batch
