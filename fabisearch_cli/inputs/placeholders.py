"""Moved."""

from fabisearch_cli.inputs.identify import filled, for_run  # noqa: F401  # FORWARD
