"""The networks of a run's segments, and reasons to doubt them."""

from collections.abc import Iterator, Sequence

import numpy as np

from fabisearch_cli.analysis import cautions
from fabisearch_cli.analysis.findings import Analysis
from fabisearch_cli.analysis.network import Network
from fabisearch_cli.analysis.rank import choose_rank
from fabisearch_cli.analysis.requirements import checked_segments
from fabisearch_cli.inputs.series import RoiSeries, Segment
from fabisearch_cli.networks.adjacency import Adjacency, cut
from fabisearch_cli.networks.consensus import consensus_matrix
from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.nmf.shift import shifted
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import Settings


def analyze_segments(series: RoiSeries, change_points: Sequence[int], runtime: Runtime) -> Analysis:
    """Networks between given boundaries, with no detection."""
    settings, timeline = series.settings, series.timeline
    segments = checked_segments(timeline, change_points, int(series.usable.sum()), settings)
    estimate = choose_rank(series, min(segment.n_volumes for segment in segments), runtime)
    networks = segment_networks(series, segments, estimate.rank, runtime)
    warnings = (
        *series.warnings,
        *cautions.about_rank(estimate, settings),
        *about_networks(networks, settings),
    )
    no_scores = np.full(timeline.n_volumes, np.nan)
    return Analysis(series, estimate, (), tuple(segments), networks, no_scores, warnings)


def segment_networks(
    series: RoiSeries, segments: Sequence[Segment], rank: int, runtime: Runtime
) -> tuple[Network, ...]:
    settings, timeline, usable = series.settings, series.timeline, series.usable
    values = shifted(series.values[:, usable], settings.shift)
    fitter = Fitter(settings.algorithm, settings.seed, runtime)

    def full_size(matrix: np.ndarray) -> np.ndarray:
        whole = np.full((len(usable), len(usable)), np.nan, dtype=matrix.dtype)
        whole[np.ix_(usable, usable)] = matrix
        return whole

    def network(segment: Segment) -> Network:
        block = values[timeline.split(segment.start) : timeline.split(segment.stop)]
        consensus = consensus_matrix(block, rank, settings.network_runs, fitter)
        cuts = tuple(Adjacency(full_size(c.matrix), c.threshold) for c in cut(consensus, settings))
        return Network(segment, series.rois.names, full_size(consensus), cuts)

    runtime.progress.stage("Networks", len(segments) * settings.network_runs)
    return tuple(runtime.side_by_side(network, segments))


def about_networks(networks: Sequence[Network], settings: Settings) -> Iterator[str]:
    for number, network in enumerate(networks, 1):
        n_edges = network.cuts[0].n_edges
        if settings.edges and not 0.5 <= n_edges / settings.edges <= 2:
            yield (
                f"Segment {number} has {n_edges} edges, the nearest to {settings.edges} that ties "
                "in its consensus allow. More --network-runs break ties."
            )
