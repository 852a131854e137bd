"""FORWARD."""

from collections import Counter

from fabisearch_cli.core.rois import Rois
from fabisearch_cli.report.common.drawing import order_rois

__all__ = ["communities_of", "order_rois"]  # FORWARD


def communities_of(rois: Rois) -> list[str]:
    """Use `community_groups`."""
    return [name for name, _ in Counter(rois.communities or ()).most_common()]
