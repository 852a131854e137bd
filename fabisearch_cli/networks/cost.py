"""Moved."""  # FORWARD

from fabisearch_cli.networks.estimate import *  # noqa: F403
