"""Group ROIs into clusters, numbered from 0 without gaps."""

from collections.abc import Sequence

import numpy as np

_MOST_ROUNDS = 100


def complete_linkage(consensus: np.ndarray, n_clusters: int) -> np.ndarray:
    """The paper's cut. ROIs with identical rows stay together, so there may be fewer clusters."""
    return cut_tree(_tree(consensus @ consensus.T, "complete"), n_clusters)


def ward_tree(correlation: np.ndarray) -> np.ndarray:
    return _tree(correlation.astype(np.float64), "ward")


def _tree(products: np.ndarray, method: str) -> np.ndarray:
    """Of the points that have these inner products."""
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import squareform

    # A matrix product is many times quicker than pairwise distances; rounding restores the ties.
    lengths = products.diagonal()
    squared = (lengths[:, None] + lengths - 2 * products).round(9).clip(min=0)
    return np.asarray(linkage(np.sqrt(squareform(squared, checks=False)), method))


def cut_tree(tree: np.ndarray, n_clusters: int) -> np.ndarray:
    from scipy.cluster.hierarchy import fcluster

    return np.unique(fcluster(tree, n_clusters, "maxclust"), return_inverse=True)[1]


def k_means(products: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Lloyd's rounds from the clusters `start`, on the points that have these inner products."""
    clusters = start
    for _ in range(_MOST_ROUNDS):
        weights = shares(clusters).astype(products.dtype)
        near = closeness(products @ weights, weights)
        moved = near.argmax(axis=1)
        for emptied in np.setdiff1d(clusters, moved):
            moved[clusters == emptied] = emptied
        if np.array_equal(moved, clusters) or len(np.unique(moved)) < weights.shape[1]:
            break
        clusters = moved
    return clusters


def shares(groups: np.ndarray) -> np.ndarray:
    """ROIs × groups: the weights that average over each group. An ROI of group -1 is in none."""
    members = groups[:, None] == np.arange(groups.max() + 1)
    return np.asarray(members / members.sum(axis=0).clip(min=1), dtype=np.float32)


def closeness(with_centres: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From inner products with the centres: minus the squared distance, up to a constant."""
    return np.asarray(2 * with_centres - (weights * with_centres).sum(axis=0))


def matched_numbers(partitions: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Numbers from 1: by size at first, then so that as many ROIs as possible keep theirs."""
    from scipy.optimize import linear_sum_assignment

    n_rois, most = len(partitions[0]), max(clusters.max() for clusters in partitions) + 1
    memory = np.zeros((n_rois, most))
    numbered: list[np.ndarray] = []
    for clusters in partitions:
        if numbered:
            numbers = linear_sum_assignment((shares(clusters) > 0).T @ memory, maximize=True)[1]
        else:
            _, first, sizes = np.unique(clusters, return_index=True, return_counts=True)
            numbers = np.argsort(np.lexsort((first, -sizes)))
        numbered.append(numbers[clusters] + 1)
        # Earlier segments only break ties, so that a cluster that returns gets its number back.
        memory /= 2 * n_rois
        memory[np.arange(n_rois), numbers[clusters]] += 1
    return numbered
