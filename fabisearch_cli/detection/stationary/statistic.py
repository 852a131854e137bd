"""The score of a split: how unlike the networks on its two sides are.

Scale each volume's pattern x to unit length. The mean of x xᵀ over a segment is then its network,
free of amplitude, and two volumes' contributions have the inner product K = (x · y)², their
kernel. The squared distance between the networks before and after a split is the mean K within
each side less twice the mean K across. Once every row of K is centred, all of that follows from
one number, the sum of K over the pairs before the split, and running sums give it for all splits
at once.

Pairs close in time resemble each other in any state, so only `distant` pairs take part.
"""

import numpy as np


def both_phase_kernel(samples: np.ndarray, distant: np.ndarray, heaviest: float) -> np.ndarray:
    """K for each version of a window in a batch of (a, b) × samples × factors.

    A sample is a complex vector a + ib: the factors, and the same a quarter cycle later. A network
    then counts whenever in its cycle it is seen. With A = a·a' + b·b' and B = a·b' − b·a',
    A² + B² compares the whole cross-spectra, lags between ROIs included. Adding a third of
    the same for the conjugate makes coupling at lag zero count twice as much as lagged coupling.

    No pair counts for more than `heaviest` average ones, or two spikes of one source would.
    """
    lengths = np.sqrt(np.einsum("bpij,bpij->bi", samples, samples) + 1e-20)
    samples = samples / lengths[:, None, :, None]
    a, b = samples[:, 0], samples[:, 1]
    turned = np.ascontiguousarray(samples.mT)
    aa, bb, ab = a @ turned[:, 0], b @ turned[:, 1], a @ turned[:, 1]
    lagged = ab * (ab - ab.mT / 2)
    kernel = aa * (aa + bb) + bb * bb + lagged + lagged.mT
    kernel *= distant
    mean = kernel.sum(axis=(1, 2), keepdims=True) / max(distant.sum(), 1)
    return np.asarray(np.minimum(kernel, heaviest * mean, out=kernel))


def row_effects(kernel: np.ndarray, distant: np.ndarray) -> np.ndarray:
    """The e for which K[i, j] − e[i] − e[j] sums to about 0 over each row's distant pairs."""
    counts = distant.sum(axis=1).clip(min=1)
    sums = kernel.sum(axis=-1)
    effects = np.zeros_like(sums)
    for _ in range(2):
        left = sums - effects * counts - effects @ distant
        effects += left / counts - left.sum(axis=-1, keepdims=True) / (2 * counts.sum())
    return effects


def split_scores(kernel: np.ndarray, distant: np.ndarray) -> np.ndarray:
    """A score for each gap between two samples. `kernel` is 0 where pairs are not distant."""
    effects, earlier = row_effects(kernel, distant), np.tril(distant)
    added = np.einsum("...ij,ij->...i", kernel, earlier)
    added -= effects * earlier.sum(axis=1) + effects @ earlier.T
    n = len(distant)
    before = np.arange(1, n, dtype=np.float32)
    # This weight gives every split the same variance where nothing changes.
    return np.asarray(2 * added.cumsum(axis=-1)[..., :-1] * n / (before * (n - before)))
