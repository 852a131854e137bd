"""Moved."""  # FORWARD

from fabisearch_cli.results.record import RunRecord as RunRecord
from fabisearch_cli.results.record import describe_analysis as describe_analysis
from fabisearch_cli.results.record import describe_series as describe_series
