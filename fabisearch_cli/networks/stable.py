"""Fit the stable estimator: symmetric NMF of the correlations in resamples of a segment."""

from collections.abc import Iterable, Sequence

import numpy as np

from fabisearch_cli.core.signals import correlations, unit_columns, unit_length
from fabisearch_cli.networks.clusters import cut_tree, k_means, ward_tree
from fabisearch_cli.networks.resampling import batches, block_bootstrap
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.runtime.streams import stream

ROUNDS = 50
# Its fourth power is still a normal float32; denormals are many times slower.
_FLOOR = 1e-9
# In volumes of unit length, a smaller standard deviation is rounding error.
_CONSTANT = 1e-6


def stable_loadings(
    block: np.ndarray,
    decorrelation_time: float,
    rank: int,
    n_runs: int,
    seed: int,
    runtime: Runtime,
) -> np.ndarray:
    """Return ROIs × starts × factors: what each factor explains of an ROI, at unit length."""
    patterns = _spatial_patterns(block)
    random = stream(seed, "network resamples")
    all_rows = block_bootstrap(len(block), decorrelation_time, n_runs, random)

    def fit(starts: np.ndarray) -> np.ndarray:
        affinities = np.stack([_affinity(patterns, all_rows[start]) for start in starts])
        streams = [stream(seed, "stable network", int(start)) for start in starts]
        factors = _symmetric_nmf(affinities, rank, streams)
        for _ in starts[1:]:  # The batch itself counts as one.
            runtime.progress.advance()
        return unit_length(factors**2, axis=2)

    fitted = runtime.map(fit, batches(np.arange(n_runs), 2 * block.shape[1] ** 2))
    return np.ascontiguousarray(np.concatenate(fitted).swapaxes(0, 1))


def stable_clusters(block: np.ndarray, consensus: np.ndarray, n_clusters: int) -> np.ndarray:
    """Cluster by k-means on the consensus plus the similarity of the ROIs' correlation profiles.

    Real data allow several clusterings of nearly one quality. The similarity and the start come
    from the data alone, so the seed does not choose among them.
    """
    (start,) = deterministic_clusters(block, [n_clusters])
    profiles = unit_length(_affinity(_spatial_patterns(block), np.arange(len(block))), axis=1)
    similarity = profiles @ profiles.T
    return k_means(consensus + similarity, k_means(similarity, start))


def deterministic_clusters(block: np.ndarray, counts: Iterable[int]) -> list[np.ndarray]:
    """Cut Ward's linkage of the correlations at each count, and refine it by k-means."""
    # Volumes keep their mean here: removing it weakens a cluster that holds most of the ROIs.
    correlation = correlations(unit_length(unit_columns(block), axis=1))
    tree = ward_tree(correlation)
    return [k_means(correlation, cut_tree(tree, count)) for count in counts]


def _spatial_patterns(block: np.ndarray) -> np.ndarray:
    """Centre each volume across the ROIs, and scale it to unit length.

    So neither a signal that all ROIs share nor a few violent volumes decide the network.
    """
    columns = unit_columns(block)
    return unit_length(columns - columns.mean(axis=1, keepdims=True), axis=1)


def _affinity(patterns: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the positive correlations in these rows, with repeats as weights."""
    distinct, counts = np.unique(rows, return_counts=True)
    weights, drawn = (counts / len(rows)).astype(np.float32), patterns[distinct]
    drawn -= weights @ drawn
    drawn *= np.sqrt(weights)[:, None]
    affinity = drawn.T @ drawn
    deviations = np.sqrt(affinity.diagonal())
    scale = 1 / np.where(deviations > _CONSTANT, deviations, np.inf)
    affinity *= scale[:, None] * scale
    np.fill_diagonal(affinity, 1)
    return np.asarray(np.maximum(affinity, 0, out=affinity))


def _symmetric_nmf(
    affinities: np.ndarray, rank: int, streams: Sequence[np.random.Generator]
) -> np.ndarray:
    """Return for each matrix H ≥ 0 with HHᵀ near it, by damped multiplicative updates."""
    scales = 2 * np.sqrt(affinities.mean(axis=(1, 2), keepdims=True) / rank)
    uniform = np.stack([random.random((affinities.shape[1], rank)) for random in streams])
    # BLAS multiplies rows in fours, so Hᵀ is quicker with rows of zeros to fill the last four.
    padded = np.zeros((len(streams), rank + -rank % 4, affinities.shape[1]), dtype=np.float32)
    h = padded[:, :rank]
    h[:] = (scales * uniform + _FLOOR).swapaxes(1, 2)
    for _ in range(ROUNDS):
        step = (padded @ affinities)[:, :rank] / (h @ h.swapaxes(1, 2).copy() @ h)
        step += 1
        step *= 0.5 * h
        np.maximum(step, _FLOOR, out=h)
    return h.swapaxes(1, 2)
