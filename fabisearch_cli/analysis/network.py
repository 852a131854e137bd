"""Define the network of one segment, as programs get it."""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.core.timeline import Segment
from fabisearch_cli.networks.adjacency import Adjacency
from fabisearch_cli.networks.changes import Change


@dataclass(frozen=True, eq=False)
class Network:
    """A segment's network. Matrices have a row and a column for every name, NaN if it was dropped.

    Attributes
    ----------
    segment : Segment
        Its volumes: `start`, `stop` (excluded), and `n_volumes` kept.
    names : tuple of str
        The ROIs, in the order of the matrices.
    adjacency : ndarray of shape (ROIs, ROIs)
        Symmetric, 1 for an edge and 0 for none, with a zero diagonal. The first of `cuts`.
    consensus : ndarray of shape (ROIs, ROIs)
        How consistently the fits put two ROIs together, from 0 to 1.
    cuts : tuple of Adjacency
        Each has `matrix`, `threshold` and `n_edges`. There are several with several thresholds.
    rank : int
        The rank of the fits.
    clusters : ndarray of shape (ROIs,)
        Each ROI's cluster, from 1, matched across segments; 0 for a dropped ROI.
    n_clusters : int
        How many there are.
    firmness : ndarray of shape (ROIs,)
        Assignment stability: the share of fits that put the ROI in its cluster.
    change : Change or None
        What differs from the segment before: the connectivity between communities (`couplings`),
        and the ROIs that changed cluster (`moves`). None for the first segment, and after a join.
    correlation : ndarray of shape (ROIs, ROIs)
        Pearson's correlations of the cleaned series in the segment.

    Examples
    --------
    Eight ROIs follow two signals.

    >>> import numpy as np
    >>> from fabisearch_cli import estimate_network
    >>> random = np.random.default_rng(0)
    >>> series = random.normal(size=(100, 2)).repeat(4, axis=1)
    >>> series += 0.2 * random.normal(size=series.shape)
    >>> (network,) = estimate_network(series, clusters=2, network_runs=10)
    >>> network.clusters.tolist(), network.cuts[0].n_edges
    ([1, 1, 1, 1, 2, 2, 2, 2], 12)
    """

    segment: Segment
    names: tuple[str, ...]
    consensus: np.ndarray
    cuts: tuple[Adjacency, ...]
    rank: int | None = None
    clusters: np.ndarray | None = None
    firmness: np.ndarray | None = None
    change: Change | None = None
    correlation: np.ndarray | None = None

    @property
    def adjacency(self) -> np.ndarray:
        """Return the 0/1 matrix of the first cut."""
        return self.cuts[0].matrix

    @property
    def n_clusters(self) -> int | None:
        """Return the number of clusters."""
        return None if self.clusters is None else len(set(self.clusters.tolist()) - {0})
