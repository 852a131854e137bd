"""Each cluster's colour, shape and name, the same in every figure."""

from collections import Counter

import numpy as np

from fabisearch_cli.core.rois import Rois
from fabisearch_cli.report.common.drawing import MARKERS, community_label, short

# Okabe and Ito's seven and three darker ones; brighter than the communities' colours.
_COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#F0E442",
    "#6A3D9A",
    "#7F4F24",
    "#555555",
)
_NAMING_SHARE = 0.25


def cluster_colour(number: int) -> str:
    return _COLOURS[(number - 1) % len(_COLOURS)]


def cluster_marker(number: int) -> str:
    return MARKERS[(number - 1) // len(_COLOURS) % len(MARKERS)]


def numbers_of(clusters: np.ndarray) -> list[int]:
    return sorted(set(clusters.tolist()) - {0})


def mostly(rois: Rois, members: np.ndarray) -> str:
    """The one or two communities that make up much of these ROIs, if any do."""
    counts = Counter(rois.communities[n] for n in members) if rois.communities else Counter()
    large = [name for name, n in counts.most_common(2) if n >= _NAMING_SHARE * len(members)]
    return ", ".join(short(community_label(name)) for name in large)


def cluster_name(rois: Rois, clusters: np.ndarray, number: int) -> str:
    communities = mostly(rois, np.flatnonzero(clusters == number))
    return f"{number}: {communities}" if communities else f"cluster {number}"
