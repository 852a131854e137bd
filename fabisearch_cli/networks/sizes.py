"""Choose the numbers of clusters and factors, from the settings or from the data."""

import math

import numpy as np

from fabisearch_cli.networks.resampling import block_bootstrap
from fabisearch_cli.networks.stable import deterministic_clusters
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.settings import DEFAULT_CLUSTERS, Settings

MOST_CLUSTERS, N_PAIRS = 20, 20


def given_rank(settings: Settings) -> int | None:
    """Return the networks' rank if the user gave one."""
    return settings.network_rank or (None if settings.rank == "auto" else settings.rank)


def cluster_count(settings: Settings, n_rois: int) -> int:
    """Return the number of clusters, which describe a thresholded network too."""
    in_pairs = max(n_rois // 2, 1)
    if not isinstance(settings.clusters, int):
        return min(DEFAULT_CLUSTERS, in_pairs, given_rank(settings) or in_pairs)
    leaves_all_alone = settings.clusters >= n_rois and settings.network_method == "stable"
    return in_pairs if leaves_all_alone else settings.clusters


def network_rank(settings: Settings, n_clusters: int, n_rois: int, detection_rank: int) -> int:
    """Return the number of factors in each fit of a network."""
    if settings.network_method == "published":
        return given_rank(settings) or detection_rank
    # With spare factors, a fit need not merge two clusters because it has split a third.
    return given_rank(settings) or min(math.ceil(1.5 * n_clusters), n_rois)


def most_stable_count(block: np.ndarray, decorrelation_time: float, seed: int) -> int:
    """Return the most clusters whose bootstrap agreement is within a standard error of the best.

    Whole clusters merge as reliably as they form, so a coarser cut often ties with the true one.
    """
    from sklearn.metrics import adjusted_rand_score

    counts = range(2, min(MOST_CLUSTERS, block.shape[1] // 2) + 1)
    if not counts:
        return 1

    random = stream(seed, "cluster count")
    all_rows = block_bootstrap(len(block), decorrelation_time, 2 * N_PAIRS, random)
    drawn = (deterministic_clusters(block[rows], counts) for rows in all_rows)
    agreement = np.array(
        [list(map(adjusted_rand_score, *pair)) for pair in zip(drawn, drawn, strict=True)]
    )
    mean, error = agreement.mean(axis=0), agreement.std(axis=0, ddof=1) / np.sqrt(N_PAIRS)
    return counts[np.flatnonzero(mean + error >= mean.max())[-1]]
