"""A segment's network."""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.inputs.series import Segment
from fabisearch_cli.networks.adjacency import Adjacency
from fabisearch_cli.networks.changes import Change


@dataclass(frozen=True, eq=False)
class Network:
    """Matrices have a row and a column for every name, NaN for a dropped ROI."""

    segment: Segment
    names: tuple[str, ...]
    consensus: np.ndarray
    cuts: tuple[Adjacency, ...]  # more than one only with several thresholds
    rank: int | None = None
    clusters: np.ndarray | None = None  # from 1, matched across segments; 0 for a dropped ROI
    firmness: np.ndarray | None = None  # the share of starts that put the ROI in its cluster
    change: Change | None = None  # from the segment before

    @property
    def adjacency(self) -> np.ndarray:
        return self.cuts[0].matrix

    @property
    def n_clusters(self) -> int | None:
        return None if self.clusters is None else len(set(self.clusters.tolist()) - {0})
