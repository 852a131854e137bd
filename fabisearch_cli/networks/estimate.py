"""One segment's consensus and clusters, by either estimator."""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.networks.cluster_count import most_stable_count
from fabisearch_cli.networks.clusters import complete_linkage
from fabisearch_cli.networks.consensus import consensus_of, firmness_of
from fabisearch_cli.networks.published import published_loadings
from fabisearch_cli.networks.sizes import cluster_count, network_rank
from fabisearch_cli.networks.stable import stable_clusters, stable_loadings
from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.nmf.shift import shifted
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import Settings

# Rounded before the cut, so that a threshold gives the same edges on the written matrix.
_DECIMALS = 4


@dataclass(frozen=True, eq=False)
class Estimate:
    rank: int
    consensus: np.ndarray
    clusters: np.ndarray
    firmness: np.ndarray


def estimate(
    block: np.ndarray, detection_rank: int, settings: Settings, runtime: Runtime
) -> Estimate:
    """`block` is cleaned and not shifted. Only the paper's estimator takes the detection's rank."""
    n_rois = block.shape[1]
    if settings.clusters == "auto":
        n_clusters = most_stable_count(block, settings.seed)
    else:
        n_clusters = cluster_count(settings, n_rois)
    rank = network_rank(settings, n_clusters, n_rois, detection_rank)
    if settings.network_method == "published":
        fitter = Fitter(settings.algorithm, settings.seed, runtime)
        values = shifted(block, settings.shift)
        loadings = published_loadings(values, rank, settings.network_runs, fitter)
        consensus = consensus_of(loadings)
        clusters = complete_linkage(consensus, n_clusters)
    else:
        loadings = stable_loadings(block, rank, settings.network_runs, settings.seed, runtime)
        consensus = consensus_of(loadings).round(_DECIMALS)
        clusters = stable_clusters(block, consensus, n_clusters)
    return Estimate(rank, consensus, clusters, firmness_of(loadings, clusters))
