"""Word the labels of ROIs, communities and clusters, without importing Matplotlib."""

from collections import Counter

import numpy as np

from fabisearch_cli.core.rois import Rois

_LONGEST_LABEL = 24
_NAMING_SHARE = 0.25


def short(text: str, most: int = _LONGEST_LABEL) -> str:
    """Shorten a label to `most` characters with an ellipsis in its middle."""
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def community_label(name: str) -> str:
    """Return a community's name for display: Gordon's "None" would read as a fault."""
    return "unassigned" if name == "None" else name


def cluster_numbers(clusters: np.ndarray) -> list[int]:
    """Return the cluster numbers in use, without the 0 of dropped ROIs."""
    return sorted(set(clusters.tolist()) - {0})


def main_communities(rois: Rois, members: np.ndarray) -> str:
    """Name the one or two communities that each hold a quarter of these ROIs, if any do."""
    counts = Counter(rois.communities[n] for n in members) if rois.communities else Counter()
    large = [name for name, n in counts.most_common(2) if n >= _NAMING_SHARE * len(members)]
    return ", ".join(short(community_label(name)) for name in large)


def cluster_name(rois: Rois, clusters: np.ndarray, number: int) -> str:
    """Return a cluster's label: its number and its main communities."""
    communities = main_communities(rois, np.flatnonzero(clusters == number))
    return f"{number}: {communities}" if communities else f"cluster {number}"
