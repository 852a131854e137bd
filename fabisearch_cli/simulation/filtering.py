"""Moved."""  # FORWARD

from fabisearch_cli.simulation.designs import *  # noqa: F403
