"""FORWARD."""

from fabisearch_cli.report.common.roi_labels import community_label, main_communities, short

__all__ = ["community_label", "main_communities", "short"]  # FORWARD
