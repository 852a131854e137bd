"""Moved."""  # FORWARD

from fabisearch_cli.analysis.requirements import *  # noqa: F403
