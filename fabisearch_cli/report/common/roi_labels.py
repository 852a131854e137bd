"""Word the labels of ROIs and communities, without importing Matplotlib."""

import numpy as np

from fabisearch_cli.core.rois import Rois
from fabisearch_cli.stats.enrichment import enriched

UNASSIGNED = "unassigned"
_NO_COMMUNITY = ("none", "other", UNASSIGNED)
_LONGEST_LABEL = 24
_MOST_NAMED, _NAMING_SHARE = 2, 0.2


def short(text: str, most: int = _LONGEST_LABEL) -> str:
    """Shorten a label to `most` characters with an ellipsis in its middle."""
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def community_label(name: str) -> str:
    """Return a community's name for display. Gordon's "None" and "Other" both mean no community."""
    return UNASSIGNED if name.casefold() in _NO_COMMUNITY else name


def pair_name(first: str, second: str) -> str:
    """Name a pair of communities: "within A", or "between A and B"."""
    a, b = community_label(first), community_label(second)
    return f"within {a}" if a == b else f"between {a} and {b}"


def main_communities(rois: Rois, members: np.ndarray) -> str:
    """Name up to two communities that hold many of these ROIs, and more than their size explains.

    `members` are the ROIs' positions. The result is empty if no community stands out.
    """
    if not rois.communities:
        return ""
    labels, least = list(map(community_label, rois.communities)), _NAMING_SHARE * len(set(members))
    names = [c.name for c in enriched(labels, members) if c.count >= least and c.name != UNASSIGNED]
    return ", ".join(map(short, names[:_MOST_NAMED]))
