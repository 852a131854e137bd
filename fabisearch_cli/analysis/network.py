"""A segment's network."""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.inputs.series import Segment
from fabisearch_cli.networks.adjacency import Adjacency


@dataclass(frozen=True, eq=False)
class Network:
    """Matrices have a row and a column for every name, NaN for a dropped ROI."""

    segment: Segment
    names: tuple[str, ...]
    consensus: np.ndarray
    cuts: tuple[Adjacency, ...]  # more than one only with several thresholds

    @property
    def adjacency(self) -> np.ndarray:
        return self.cuts[0].matrix
