"""Moved."""  # FORWARD

from fabisearch_cli.results.store import FileCheckpoints as FileCheckpoints
