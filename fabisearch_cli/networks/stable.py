"""The stable estimator: symmetric NMF of the correlations in resamples of a segment."""

from collections.abc import Iterable

import numpy as np

from fabisearch_cli.networks.clusters import cut_tree, k_means, ward_tree
from fabisearch_cli.networks.resampling import correlations, resamples, standardized, unit_length
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.runtime.streams import stream

ROUNDS = 50
# Its fourth power is still a normal float32; denormals are many times slower.
_FLOOR = 1e-9


def stable_loadings(
    block: np.ndarray, rank: int, n_runs: int, seed: int, runtime: Runtime
) -> np.ndarray:
    """ROIs × starts × factors: what each factor explains of an ROI, scaled to unit length."""
    patterns = _spatial_patterns(block)

    def fit(numbered: tuple[int, np.ndarray]) -> np.ndarray:
        number, rows = numbered
        random = stream(seed, "stable network", number)
        factors = _symmetric_nmf(_affinity(patterns[rows]), rank, random)
        return unit_length(factors**2, axis=1)

    drawn = resamples(len(patterns), n_runs, stream(seed, "network resamples"))
    return np.stack(runtime.map(fit, enumerate(drawn)), axis=1)


def stable_clusters(block: np.ndarray, consensus: np.ndarray, n_clusters: int) -> np.ndarray:
    """k-means on the consensus plus the likeness of the ROIs' correlations in the whole segment.

    Real data allow several clusterings of nearly one quality. The likeness and the start come from
    the data alone, so the seed does not choose among them.
    """
    (start,) = seedless_clusters(block, [n_clusters])
    profiles = unit_length(_affinity(_spatial_patterns(block)), axis=1)
    likeness = profiles @ profiles.T
    return k_means(consensus + likeness, k_means(likeness, start))


def seedless_clusters(block: np.ndarray, counts: Iterable[int]) -> list[np.ndarray]:
    """For each number of clusters, Ward's linkage of the correlations, settled by k-means."""
    # Volumes keep their mean here: removing it weakens a cluster that holds most of the ROIs.
    correlation = correlations(unit_length(standardized(block), axis=1))
    tree = ward_tree(correlation)
    return [k_means(correlation, cut_tree(tree, count)) for count in counts]


def _spatial_patterns(block: np.ndarray) -> np.ndarray:
    """Each volume without its mean over the ROIs, and as strong as any other.

    So neither a signal that all ROIs share nor a few violent volumes decide the network.
    """
    columns = standardized(block)
    return unit_length(columns - columns.mean(axis=1, keepdims=True), axis=1)


def _affinity(patterns: np.ndarray) -> np.ndarray:
    affinity = correlations(patterns)
    np.fill_diagonal(affinity, 1)
    return np.asarray(np.maximum(affinity, 0, out=affinity))


def _symmetric_nmf(affinity: np.ndarray, rank: int, random: np.random.Generator) -> np.ndarray:
    """H ≥ 0 with HHᵀ near `affinity`, by damped multiplicative updates."""
    scale = 2 * np.sqrt(affinity.mean() / rank)
    h = (scale * random.random((len(affinity), rank)) + _FLOOR).astype(np.float32)
    for _ in range(ROUNDS):
        h *= 0.5 + 0.5 * (affinity @ h) / (h @ (h.T @ h))
        np.maximum(h, _FLOOR, out=h)
    return h
