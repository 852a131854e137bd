"""Forecast the cost of a run's networks, and refuse those that would not fit."""

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.networks.changes import N_RESAMPLES, N_SURROGATES
from fabisearch_cli.networks.sizes import MOST_CLUSTERS, N_PAIRS, cluster_count, network_rank
from fabisearch_cli.networks.stable import ROUNDS
from fabisearch_cli.nmf.fit import MAX_ITERATIONS
from fabisearch_cli.settings import DEFAULT_CLUSTERS, Settings

MOST_ROIS = 5000
_MOST_LOADINGS = 250_000_000
_TYPICAL_RANK = 9
_TYPICAL_SEGMENT = 150
_OTHER_SOLVERS_SLOWER = 10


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
        slower = 1 if settings.algorithm == "kl" else _OTHER_SOLVERS_SLOWER
        per_start = slower * MAX_ITERATIONS * n_values * rank * 2.2e-10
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
