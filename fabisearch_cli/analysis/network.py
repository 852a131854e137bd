"""Moved."""  # FORWARD

from fabisearch_cli.analysis.findings import *  # noqa: F403
