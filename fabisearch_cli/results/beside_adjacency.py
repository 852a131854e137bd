"""Moved."""  # FORWARD

from fabisearch_cli.results.reading import clusters_beside as clusters_beside
from fabisearch_cli.results.reading import consensus_beside as consensus_beside
