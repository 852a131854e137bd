"""Mean series of each parcel's usable vertices."""

from collections.abc import Iterable

import numpy as np

from fabisearch_cli.runtime import Progress


def surface_means(
    chunks: Iterable[np.ndarray],
    numbers: np.ndarray,
    sizes: np.ndarray,
    n_volumes: int,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """Volumes × parcels, and each parcel's usable share of its `sizes` vertices.

    Each chunk is volumes × vertices, and `numbers` gives each vertex's parcel, or 0.
    """
    progress.stage("Reading grayordinates", len(numbers))
    sums, counts = np.zeros((len(sizes) + 1, n_volumes)), np.zeros(len(sizes) + 1)
    done = 0
    for chunk in chunks:
        usable = np.isfinite(chunk).all(axis=0) & (chunk != chunk[0]).any(axis=0)
        parcels = numbers[done : done + chunk.shape[1]][usable]
        np.add.at(sums, parcels, chunk.T[usable].astype(np.float64))
        np.add.at(counts, parcels, 1)
        done += chunk.shape[1]
        progress.advance(chunk.shape[1])
    return sums[1:].T / np.where(counts[1:], counts[1:], np.nan), counts[1:] / sizes
