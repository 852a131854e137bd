"""Moved."""  # FORWARD

from fabisearch_cli.simulation.scores import *  # noqa: F403
