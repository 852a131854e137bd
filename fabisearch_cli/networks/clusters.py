"""Groups ROIs into clusters, numbered from 0 without gaps, and cuts a consensus into a network."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.settings import Settings

_MOST_ROUNDS = 100


@dataclass(frozen=True, eq=False)
class Adjacency:
    """A symmetric 0/1 matrix with a zero diagonal; NaN for a dropped ROI."""

    matrix: np.ndarray
    threshold: float | None = None  # None where it was cut into clusters

    @property
    def n_edges(self) -> int:
        """Return the number of edges."""
        return int(np.sum(self.matrix == 1)) // 2


def cut(consensus: np.ndarray, clusters: np.ndarray, settings: Settings) -> list[Adjacency]:
    """Return the networks that the settings ask for: one, or one for each threshold."""
    if settings.clusters:
        return [Adjacency(_within(clusters))]
    levels = [threshold_for(consensus, settings.edges)] if settings.edges else settings.threshold
    return [Adjacency(_without_loops(consensus > level), level) for level in dict.fromkeys(levels)]


def link_clusters(consensus: np.ndarray, n_clusters: int) -> np.ndarray:
    """Link the ROIs within each complete-linkage cluster of the consensus, as Ondrus et al. do."""
    return _within(complete_linkage(consensus, n_clusters))


def threshold_for(consensus: np.ndarray, n_edges: int) -> float:
    """Return the threshold that comes closest to `n_edges` edges; a tie goes to more edges."""
    weights = np.sort(consensus[np.triu_indices(len(consensus), 1)])
    levels = np.unique(np.append(weights[weights < 1], 0.0))
    counts = len(weights) - np.searchsorted(weights, levels, side="right")
    # An empty network is never what was asked for.
    return float(levels[np.where(counts > 0, np.abs(counts - n_edges), np.inf).argmin()])


def _within(clusters: np.ndarray) -> np.ndarray:
    return _without_loops(clusters[:, None] == clusters)


def _without_loops(linked: np.ndarray) -> np.ndarray:
    matrix = linked.astype(np.float32)
    np.fill_diagonal(matrix, 0)
    return matrix


def complete_linkage(consensus: np.ndarray, n_clusters: int) -> np.ndarray:
    """Cluster the consensus's rows by complete linkage, as Ondrus et al. do.

    ROIs with identical rows stay together, so there may be fewer clusters.
    """
    return cut_tree(_tree(consensus @ consensus.T, "complete"), n_clusters)


def ward_tree(correlation: np.ndarray) -> np.ndarray:
    """Return Ward's linkage of the items that have this correlation matrix."""
    return _tree(correlation.astype(np.float64), "ward")


def _tree(products: np.ndarray, method: str) -> np.ndarray:
    """Return the linkage of the points that have these inner products."""
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import squareform

    # A matrix product is many times quicker than pairwise distances; rounding restores the ties.
    lengths = products.diagonal()
    squared = (lengths[:, None] + lengths - 2 * products).round(9).clip(min=0)
    return np.asarray(linkage(np.sqrt(squareform(squared, checks=False)), method))


def cut_tree(tree: np.ndarray, n_clusters: int) -> np.ndarray:
    """Cut a linkage into at most `n_clusters` clusters."""
    from scipy.cluster.hierarchy import fcluster

    return np.unique(fcluster(tree, n_clusters, "maxclust"), return_inverse=True)[1]


def k_means(products: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Run Lloyd's k-means from `start`, on the points that have these inner products."""
    clusters = start
    for _ in range(_MOST_ROUNDS):
        weights = group_mean_weights(clusters).astype(products.dtype)
        near = closeness(products @ weights, weights)
        moved = near.argmax(axis=1)
        for emptied in np.setdiff1d(clusters, moved):
            moved[clusters == emptied] = emptied
        if np.array_equal(moved, clusters) or len(np.unique(moved)) < weights.shape[1]:
            break
        clusters = moved
    return clusters


def group_mean_weights(groups: np.ndarray) -> np.ndarray:
    """Return ROIs × groups of weights that average over each group; group -1 is none."""
    members = groups[:, None] == np.arange(groups.max() + 1)
    return np.asarray(members / members.sum(axis=0).clip(min=1), dtype=np.float32)


def closeness(with_centres: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return minus the squared distance to each centre, up to a constant, from inner products."""
    return np.asarray(2 * with_centres - (weights * with_centres).sum(axis=0))


def matched_numbers(partitions: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Number clusters from 1: by size at first, then so that most ROIs keep their number."""
    n_rois, most = len(partitions[0]), max(clusters.max() for clusters in partitions) + 1
    history = np.zeros((n_rois, most))
    numbered: list[np.ndarray] = []
    for clusters in partitions:
        if numbered:
            from scipy.optimize import linear_sum_assignment

            numbers = linear_sum_assignment(
                (group_mean_weights(clusters) > 0).T @ history, maximize=True
            )[1]
        else:
            _, first, sizes = np.unique(clusters, return_index=True, return_counts=True)
            numbers = np.argsort(np.lexsort((first, -sizes)))
        numbered.append(numbers[clusters] + 1)
        # Earlier segments only break ties, so that a cluster that returns gets its number back.
        history /= 2 * n_rois
        history[np.arange(n_rois), numbers[clusters]] += 1
    return numbered
