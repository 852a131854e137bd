"""One run, top to bottom: shift, rank, change points, networks."""

from collections.abc import Sequence

import numpy as np

from fabisearch_cli import cautions
from fabisearch_cli.analysis import Analysis, Candidate, Network
from fabisearch_cli.detection.methods import Split, find_splits
from fabisearch_cli.detection.published import published_rank
from fabisearch_cli.inputs.series import RoiSeries, Segment
from fabisearch_cli.networks.adjacency import Adjacency, cut
from fabisearch_cli.networks.consensus import consensus_matrix
from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.nmf.quick_rank import quick_rank
from fabisearch_cli.nmf.rank import RankEstimate, highest_rank
from fabisearch_cli.nmf.shift import shifted
from fabisearch_cli.requirements import checked_segments
from fabisearch_cli.runtime import Runtime


def analyze(series: RoiSeries, runtime: Runtime) -> Analysis:
    settings, timeline = series.settings, series.timeline
    cleaned = series.values[:, series.usable]
    values = shifted(cleaned, settings.shift)
    estimate = choose_rank(series, settings.min_dist, runtime)
    splits, scores = find_splits(cleaned, values, timeline.kept, estimate.rank, settings, runtime)
    candidates = tuple(_in_volumes(split, series) for split in splits)
    segments = timeline.segments([c.change_point for c in candidates if c.accepted])
    networks = _networks(series, segments, estimate.rank, runtime) if settings.networks else ()
    warnings = (
        *series.warnings,
        *cautions.about_rank(estimate, settings),
        *cautions.about_change_points(candidates, settings),
        *cautions.about_networks(networks, settings),
    )
    return Analysis(
        series, estimate, candidates, tuple(segments), networks, timeline.spread(scores), warnings
    )


def analyze_segments(series: RoiSeries, change_points: Sequence[int], runtime: Runtime) -> Analysis:
    """Networks between given boundaries, with no detection."""
    settings, timeline = series.settings, series.timeline
    segments = checked_segments(timeline, change_points, int(series.usable.sum()), settings)
    estimate = choose_rank(series, min(segment.n_volumes for segment in segments), runtime)
    networks = _networks(series, segments, estimate.rank, runtime)
    warnings = (
        *series.warnings,
        *cautions.about_rank(estimate, settings),
        *cautions.about_networks(networks, settings),
    )
    no_scores = np.full(timeline.n_volumes, np.nan)
    return Analysis(series, estimate, (), tuple(segments), networks, no_scores, warnings)


def choose_rank(series: RoiSeries, shortest: int, runtime: Runtime) -> RankEstimate:
    """A rank below δ, the number of ROIs, and the `shortest` block that will be fitted."""
    settings, cleaned = series.settings, series.values[:, series.usable]
    if settings.rank != "auto":
        return RankEstimate(settings.rank)
    highest = highest_rank(min(shortest, settings.min_dist), cleaned.shape[1])
    if settings.method != "fabisearch":
        return RankEstimate(quick_rank(cleaned, highest, settings.seed))
    return published_rank(shifted(cleaned, settings.shift), highest, settings, runtime)


def _networks(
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


def _in_volumes(split: Split, series: RoiSeries) -> Candidate:
    timeline = series.timeline
    volume = timeline.volume(split.row)
    # A change anywhere in a censored gap falls between the same two rows.
    low = split.interval and timeline.volume(split.interval[0] - 1) + 1
    return Candidate(
        volume,
        timeline.seconds(volume),
        split.p_value,
        split.p_adjusted,
        split.p_stationary,
        low,
        split.interval and timeline.volume(split.interval[1]),
        split.evidence_peak and timeline.volume(split.evidence_peak),
        timeline.labels[volume] if timeline.labels else None,
        *cautions.motion_around(series.displacement, volume, series.settings.min_dist),
        split.accepted,
        split.accepted_by_permutation,
    )
