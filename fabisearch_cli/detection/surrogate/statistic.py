"""Scores a split by how much the connectivity on its two sides differs.

Scale each volume's pattern x to unit length. The mean of x xᵀ over a segment is then its
connectivity, free of amplitude, and two volumes' contributions have the inner product
K = (x · y)², their kernel. The squared distance between the two sides of a split (the maximum mean
discrepancy) is the mean K within each side less twice the mean K across. Once every row of K is
centred, all of that follows from one number, the sum of K over the pairs before the split, and
running sums give it for all splits at once.

Pairs close in time resemble each other in any state, so only distant pairs take part.
"""

import numpy as np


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
