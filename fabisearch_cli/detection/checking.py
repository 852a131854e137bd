"""Moved."""  # FORWARD

from fabisearch_cli.detection.method import *  # noqa: F403
