"""Moved."""  # FORWARD

from fabisearch_cli.nmf.fit import *  # noqa: F403
