"""Moved."""  # FORWARD

from fabisearch_cli.results.current import without_results as without_results
