"""Cut a consensus matrix into a 0/1 network: by clusters, a threshold or an edge count."""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.networks.clusters import complete_linkage
from fabisearch_cli.settings import Settings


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
