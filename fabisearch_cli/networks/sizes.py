"""The numbers of clusters and factors that the settings ask for."""

import math

from fabisearch_cli.settings import DEFAULT_CLUSTERS, Settings


def given_rank(settings: Settings) -> int | None:
    return settings.network_rank or (None if settings.rank == "auto" else settings.rank)


def cluster_count(settings: Settings, n_rois: int) -> int:
    """Also for a network cut at a threshold, whose ROIs are described and coloured by cluster."""
    in_pairs = max(n_rois // 2, 1)
    if not isinstance(settings.clusters, int):
        return min(DEFAULT_CLUSTERS, in_pairs, given_rank(settings) or in_pairs)
    leaves_all_alone = settings.clusters >= n_rois and settings.network_method == "stable"
    return in_pairs if leaves_all_alone else settings.clusters


def network_rank(settings: Settings, n_clusters: int, n_rois: int, detection_rank: int) -> int:
    if settings.network_method == "published":
        return given_rank(settings) or detection_rank
    # With spare factors, a fit need not merge two clusters because it has split a third.
    return given_rank(settings) or min(math.ceil(1.5 * n_clusters), n_rois)
