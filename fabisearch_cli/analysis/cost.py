"""Moved."""  # FORWARD

from fabisearch_cli.analysis.pipeline import *  # noqa: F403
