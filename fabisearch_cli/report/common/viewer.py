"""FORWARD."""

from fabisearch_cli.report.common.scene import viewer_data

__all__ = ["viewer_data"]  # FORWARD
