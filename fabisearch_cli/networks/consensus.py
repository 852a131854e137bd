"""Estimates one segment's consensus and clusters by either estimator, at a size that suits it."""

import math
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.networks.changes import N_RESAMPLES, N_SURROGATES
from fabisearch_cli.networks.clusters import closeness, complete_linkage, group_mean_weights
from fabisearch_cli.networks.resampling import block_bootstrap
from fabisearch_cli.networks.stable import (
    ROUNDS,
    deterministic_clusters,
    stable_clusters,
    stable_loadings,
)
from fabisearch_cli.nmf.fit import shifted
from fabisearch_cli.nmf.fitter import Fitter, fit_seconds
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.settings import DEFAULT_CLUSTERS, Settings

# Rounded before the cut, so that a threshold gives the same edges on the written matrix.
_DECIMALS = 4
MOST_CLUSTERS, N_PAIRS = 20, 20
MOST_ROIS = 5000
_MOST_LOADINGS = 250_000_000
_TYPICAL_RANK = 9
_TYPICAL_SEGMENT = 150


@dataclass(frozen=True, eq=False)
class SegmentEstimate:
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
) -> SegmentEstimate:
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
    return SegmentEstimate(rank, consensus, clusters, _assignment_stability(loadings, clusters))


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


def check_networks(settings: Settings, n_rois: int) -> None:
    """Refuse settings that so many ROIs cannot fill, or that would not fit in memory."""
    if not settings.networks:
        return
    if n_rois > MOST_ROIS:
        raise FabisearchError(
            f"{n_rois} ROIs are too many for networks, whose matrices would take "
            f"{9 * n_rois**2 / 1e9:.1f} GB of files for each segment; give --no-networks, or use "
            f"at most {MOST_ROIS} ROIs"
        )
    if isinstance(settings.clusters, int) and settings.clusters > max(n_rois, DEFAULT_CLUSTERS):
        raise FabisearchError(
            f"{n_rois} ROIs cannot form {settings.clusters} clusters; lower --clusters"
        )
    if (settings.network_rank or 0) > n_rois:
        raise FabisearchError(
            f"{n_rois} ROIs cannot fill {settings.network_rank} factors; lower --network-rank"
        )
    per_start = n_rois * _rank(settings, n_rois)
    if per_start * settings.network_runs > _MOST_LOADINGS:
        raise FabisearchError(
            f"{settings.network_runs} starts on {n_rois} ROIs would not fit in memory; lower "
            f"--network-runs to {_MOST_LOADINGS // per_start} or less, or give --no-networks"
        )


def network_core_seconds(
    n_volumes: int, n_rois: int, settings: Settings, n_segments: float | None = None
) -> float:
    """Forecast the networks' time on one core, with the writing of their files."""
    if not settings.networks:
        return 0.0
    n_segments = n_segments or max(n_volumes / max(_TYPICAL_SEGMENT, 2 * settings.min_volumes), 1)
    rank, n_pairs, n_values = _rank(settings, n_rois), n_rois**2, n_volumes * n_rois
    if settings.network_method == "published":
        per_start = fit_seconds(n_volumes, n_rois, rank, settings)
    else:
        per_round = 1e-5 + (n_pairs * (rank + 8) + 2 * n_rois * rank**2) * 4e-11
        per_start = n_segments * ROUNDS * per_round + n_values * (n_rois + 200) * 2e-11
    per_segment = n_pairs * (2 + max(len(settings.threshold), 1)) * 1e-7
    if settings.clusters == "auto":
        per_segment += 2 * N_PAIRS * (MOST_CLUSTERS * 2e-3 + n_pairs * 1e-7)
    per_draw = 2e-4 + n_values / n_segments * 2e-8
    changes = (N_SURROGATES + N_RESAMPLES) * (n_segments - 1) * per_draw
    return settings.network_runs * per_start + n_segments * per_segment + changes


def _rank(settings: Settings, n_rois: int) -> int:
    return network_rank(settings, cluster_count(settings, n_rois), n_rois, _TYPICAL_RANK)
