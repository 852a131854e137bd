"""Moved."""  # FORWARD

from fabisearch_cli.networks.clusters import *  # noqa: F403
