"""Moved."""

from fabisearch_cli.inputs.files import MAX_YAML_BYTES, MAX_YAML_DEPTH  # noqa: F401  # FORWARD
