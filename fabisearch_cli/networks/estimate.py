"""Estimate one segment's consensus and clusters, by either estimator."""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.networks.clusters import closeness, complete_linkage, group_mean_weights
from fabisearch_cli.networks.sizes import cluster_count, most_stable_count, network_rank
from fabisearch_cli.networks.stable import stable_clusters, stable_loadings
from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.nmf.shift import shifted
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import Settings

# Rounded before the cut, so that a threshold gives the same edges on the written matrix.
_DECIMALS = 4


@dataclass(frozen=True, eq=False)
class Estimate:
    """Hold a segment's consensus, its clusters, and each ROI's assignment stability."""

    rank: int
    consensus: np.ndarray
    clusters: np.ndarray
    stability: np.ndarray


def estimate(
    block: np.ndarray,
    decorrelation_time: float,
    detection_rank: int,
    settings: Settings,
    runtime: Runtime,
) -> Estimate:
    """Estimate the network of a `block` of volumes × ROIs, which is cleaned and not shifted.

    Only the published estimator takes the detection's rank.
    """
    n_rois = block.shape[1]
    if settings.bootstrap_blocks == "sqrt":
        decorrelation_time = 1.0
    if settings.clusters == "auto":
        n_clusters = most_stable_count(block, decorrelation_time, settings.seed)
    else:
        n_clusters = cluster_count(settings, n_rois)
    rank = network_rank(settings, n_clusters, n_rois, detection_rank)
    if settings.network_method == "published":
        fitter = Fitter.of(settings, runtime)
        values = shifted(block, settings.shift)
        loadings = _published_loadings(values, rank, settings.network_runs, fitter)
        consensus = _consensus_of(loadings)
        clusters = complete_linkage(consensus, n_clusters)
    else:
        loadings = stable_loadings(
            block, decorrelation_time, rank, settings.network_runs, settings.seed, runtime
        )
        consensus = _consensus_of(loadings).round(_DECIMALS)
        clusters = stable_clusters(block, consensus, n_clusters)
    return Estimate(rank, consensus, clusters, _assignment_stability(loadings, clusters))


def _published_loadings(block: np.ndarray, rank: int, n_runs: int, fitter: Fitter) -> np.ndarray:
    """Return ROIs × starts × factors: 1 for an ROI's largest factor, as Ondrus et al. do."""

    def fit_partitions() -> list[list[int]]:
        fits = fitter.fit_many(fitter.prepare(block), rank, n_runs, "network", len(block))
        return [fit.partition.tolist() for fit in fits]

    depends_on = fitter.basis(block) | {"rank": rank, "n_runs": n_runs}
    partitions = np.array(
        fitter.runtime.checkpoints.remember("network", depends_on, fit_partitions)
    )
    return np.asarray(np.eye(rank, dtype=np.float32)[partitions.T])


def _consensus_of(loadings: np.ndarray) -> np.ndarray:
    """Return the mean cosine of each two ROIs' loadings: for 0/1, the share of starts together."""
    side_by_side = loadings.reshape(len(loadings), -1)
    consensus = (side_by_side @ side_by_side.T).astype(np.float64) / loadings.shape[1]
    np.fill_diagonal(consensus, 1)
    return np.asarray(consensus)


def _assignment_stability(loadings: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """Return the share of starts in which each ROI is nearest to its own cluster's centre."""
    weights = group_mean_weights(clusters)
    agreeing = np.zeros(len(clusters))
    for start in loadings.swapaxes(0, 1):
        near = closeness(start @ (start.T @ weights), weights).round(6)
        nearest = near == near.max(axis=1, keepdims=True)
        # Clusters that a start cannot tell apart share its vote.
        agreeing += nearest[np.arange(len(clusters)), clusters] / nearest.sum(axis=1)
    return agreeing / loadings.shape[1]
