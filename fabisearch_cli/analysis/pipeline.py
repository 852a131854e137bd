"""One run, top to bottom: shift, rank, change points, networks."""

from fabisearch_cli.analysis import cautions
from fabisearch_cli.analysis.findings import Analysis, Candidate
from fabisearch_cli.analysis.rank import choose_rank
from fabisearch_cli.analysis.segment_networks import about_networks, segment_networks
from fabisearch_cli.detection.methods import Split, find_splits
from fabisearch_cli.inputs.series import RoiSeries
from fabisearch_cli.nmf.shift import shifted
from fabisearch_cli.runtime import Runtime


def analyze(series: RoiSeries, runtime: Runtime) -> Analysis:
    settings, timeline = series.settings, series.timeline
    cleaned = series.values[:, series.usable]
    values = shifted(cleaned, settings.shift)
    estimate = choose_rank(series, settings.min_dist, runtime)
    splits, scores = find_splits(cleaned, values, timeline.kept, estimate.rank, settings, runtime)
    candidates = tuple(_in_volumes(split, series) for split in splits)
    segments = timeline.segments([c.change_point for c in candidates if c.accepted])
    networks = (
        segment_networks(series, segments, estimate.rank, runtime) if settings.networks else ()
    )
    warnings = (
        *series.warnings,
        *cautions.about_rank(estimate, settings),
        *cautions.about_change_points(candidates, settings),
        *about_networks(networks, settings),
    )
    return Analysis(
        series, estimate, candidates, tuple(segments), networks, timeline.spread(scores), warnings
    )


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
