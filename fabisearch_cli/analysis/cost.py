"""Estimates how long an analysis takes."""

from fabisearch_cli.detection.method import method_of
from fabisearch_cli.detection.surrogate.surrogate_test import scan_seconds
from fabisearch_cli.networks.cost import network_core_seconds
from fabisearch_cli.settings import Settings


def expected_seconds(n_volumes: int, n_rois: int, settings: Settings, jobs: int) -> float:
    """Estimate the wall time of analysing a run of this size with so many threads."""
    shared = method_of(settings).core_seconds(n_volumes, n_rois, settings)
    # A run may have a single segment, whose matrices are written by one thread.
    shared_in_part = network_core_seconds(n_volumes, n_rois, settings)
    alone = scan_seconds(n_volumes, n_rois, settings.min_volumes)
    return alone + shared / jobs + shared_in_part / jobs**0.5
