"""Moved."""

from fabisearch_cli.inputs.atlas import name_columns  # noqa: F401  # FORWARD
