"""Resamples of a segment's volumes, and the correlations in them."""

from collections.abc import Iterator

import numpy as np


def resamples(n_rows: int, count: int, random: np.random.Generator) -> Iterator[np.ndarray]:
    """The rows of each circular block bootstrap, in blocks of √n that keep the autocorrelation.

    All rows begin a block equally often, so an average over the resamples hardly depends on luck.
    """
    length = round(n_rows**0.5)
    n_blocks = -(-n_rows // length)
    starts = random.permutation(np.resize(random.permutation(n_rows), count * n_blocks))
    for own in starts.reshape(count, n_blocks, 1):
        yield (own + np.arange(length)).ravel()[:n_rows] % n_rows


def unit_length(values: np.ndarray, axis: int) -> np.ndarray:
    """A vector of zeros stays so."""
    lengths = np.linalg.norm(values, axis=axis, keepdims=True)
    return np.asarray(values / np.where(lengths > 0, lengths, 1))


def standardized(block: np.ndarray) -> np.ndarray:
    """Columns whose products are correlations. A constant one correlates with nothing."""
    # The first row goes first, as a mean's rounding would leave a constant column not quite zero.
    moved = block - block[0]
    return unit_length(moved - moved.mean(axis=0), axis=0).astype(np.float32)


def correlations(block: np.ndarray) -> np.ndarray:
    columns = standardized(block)
    return np.asarray(columns.T @ columns)
