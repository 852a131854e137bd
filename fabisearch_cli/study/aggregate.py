"""The aggregate network of the most frequent edges, its hubs, and their split by hemisphere."""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.study.segments import SegmentNetworks

_DEGREES = (0, 5, 10, 20)


@dataclass(frozen=True)
class Hub:
    """An ROI with an edge in the aggregate network: a row of hubs.csv."""

    roi: str
    community: str | None
    hemisphere: str | None
    degree: int
    mean_segment_degree: float


@dataclass(frozen=True)
class Share:
    """Counts the ROIs above a degree in each hemisphere: a row of hemispheres.csv."""

    network: str
    degree_above: int
    n_left: int
    n_right: int
    right_share: float | None


@dataclass(frozen=True)
class Aggregate:
    """Holds the aggregate network, and in how many segments each pair of ROIs is linked."""

    counts: np.ndarray  # ROIs × ROIs
    adjacency: np.ndarray
    hubs: list[Hub]  # highest degree first
    shares: list[Share]


def aggregate(networks: SegmentNetworks, percentile: float, remarks: Remarks) -> Aggregate:
    """Build the network of the edges whose frequency over segments is above `percentile`."""
    counts = networks.counts(range(len(networks.places)))
    chosen = counts > np.percentile(counts, percentile)
    if not chosen.any() and counts.any():
        chosen = counts == counts.max()
        remarks.warnings.append(
            f"No edge is above the {percentile:g}th percentile, because {chosen.sum()} tie at the "
            "top; the aggregate network shows those. Sparser networks (--edges 100) tie less."
        )
    adjacency = networks.square(chosen.astype(np.int8))
    degrees, rois = adjacency.sum(axis=1), networks.rois
    usual = networks.degrees.clip(min=0).sum(axis=0) / (networks.degrees >= 0).sum(axis=0).clip(
        min=1
    )
    hubs = [
        Hub(
            rois.names[n],
            rois.communities[n] if rois.communities else None,
            rois.hemispheres[n] if rois.hemispheres else None,
            int(degrees[n]),
            float(usual[n]),
        )
        for n in np.lexsort((-usual, -degrees))
        if degrees[n]
    ]
    shares, sides = [], np.array(rois.hemispheres)
    for name, values in (("aggregate", degrees[None]), ("segments", networks.degrees)):
        for least in _DEGREES if rois.hemispheres else ():
            left, right = (int((values[:, sides == side] > least).sum()) for side in "LR")
            shares.append(
                Share(name, least, left, right, right / (left + right) if left + right else None)
            )
    return Aggregate(networks.square(counts), adjacency, hubs, shares)
