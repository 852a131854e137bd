"""Moved."""  # FORWARD

from fabisearch_cli.results.names import REPLACED_FOLDER as REPLACED_FOLDER
