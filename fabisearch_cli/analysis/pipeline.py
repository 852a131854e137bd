"""Analyses one run from top to bottom: rank, change points, networks."""

from collections.abc import Sequence

import numpy as np

from fabisearch_cli.analysis import cautions
from fabisearch_cli.analysis.findings import Candidate, Findings
from fabisearch_cli.analysis.requirements import (
    check_searchable,
    checked_segments,
    join_rows,
    with_min_dist,
)
from fabisearch_cli.analysis.segment_networks import about_networks, segment_networks
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.core.timeline import Timeline
from fabisearch_cli.detection.method import Problem, Split, method_of
from fabisearch_cli.detection.surrogate.surrogate_test import scan_seconds
from fabisearch_cli.networks.consensus import given_rank, network_core_seconds
from fabisearch_cli.nmf.rank import RankEstimate, highest_rank
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import Settings
from fabisearch_cli.wording import counted, duration, listed

# Before a shorter wait, a provisional answer is only a second answer to read.
_LONG_WAIT_SECONDS = 30


def analyze(series: RoiSeries, runtime: Runtime) -> Findings:
    """Find the change points of a cleaned run, and estimate the networks between them."""
    series = with_min_dist(series)
    check_searchable(series)
    settings, timeline = series.settings, series.timeline
    method, problem = method_of(settings), problem_of(series, runtime)
    if fits_shifted_series(settings):
        _ = problem.shifted  # A shift that is too small is refused before any work.
    if method.factorises:
        n_rows, n_rois = problem.series.shape
        if (wait := expected_seconds(n_rows, n_rois, settings, runtime.jobs)) > _LONG_WAIT_SECONDS:
            runtime.progress.note(_first_answer(problem, timeline, wait))
    estimate = choose_rank(series, settings.min_volumes, runtime)
    splits = method.search(problem, estimate.rank)
    candidates = tuple(_in_volumes(split, series) for split in splits)
    points = [candidate.change_point for candidate in candidates if candidate.accepted]
    segments = tuple(timeline.segments(points))
    networks = (
        segment_networks(series, segments, estimate.rank, runtime) if settings.networks else ()
    )
    warnings = (
        *series.warnings,
        *cautions.about_rank(estimate, settings),
        *cautions.about_solver(settings),
        *cautions.about_change_points(candidates, settings),
        *cautions.about_min_dist(candidates, series),
        *about_networks(networks, series),
    )
    curve, level = problem.surrogate_test.curve(
        [s.row for s in splits if s.accepted],
        settings.alpha,
        is_final=method.rule(settings) in ("refined", "evidence"),
    )
    scores = timeline.spread(curve)
    return Findings(series, estimate, candidates, segments, networks, scores, warnings, level)


def analyze_segments(series: RoiSeries, change_points: Sequence[int], runtime: Runtime) -> Findings:
    """Estimate the networks between given boundaries, with no detection."""
    series = with_min_dist(series)
    settings, timeline = series.settings, series.timeline
    segments = checked_segments(timeline, change_points, int(series.usable.sum()), settings)
    searched = None
    if settings.network_method == "published" and not given_rank(settings):
        searched = choose_rank(series, min(segment.n_volumes for segment in segments), runtime)
    networks = segment_networks(series, segments, searched.rank if searched else 0, runtime)
    rank = searched or RankEstimate(max(network.rank or 0 for network in networks))
    warnings = (
        *series.warnings,
        *cautions.about_rank(rank, settings),
        *about_networks(networks, series),
    )
    no_scores = np.full(timeline.n_volumes, np.nan)
    return Findings(series, rank, (), tuple(segments), networks, no_scores, warnings)


def _first_answer(problem: Problem, timeline: Timeline, wait: float) -> str:
    points = [timeline.volume(row) for row in problem.scan_points]
    found = points and f"{counted(len(points), 'change point')}, after {listed(points)}"
    return (
        f"Provisional answer, from --method scan: {found or 'no change point'}. The "
        f"search and its test should take about {duration(wait)}; --method scan skips them."
    )


def _in_volumes(split: Split, series: RoiSeries) -> Candidate:
    timeline = series.timeline
    volume = timeline.volume(split.row)
    near, before, after = cautions.motion_around(
        series.displacement, volume, series.settings.min_volumes
    )
    return Candidate(
        change_point=volume,
        time_s=timeline.seconds(volume),
        p_value=split.p_value,
        p_adjusted=split.p_adjusted,
        p_stationary=split.p_stationary,
        # A change anywhere in a censored gap falls between the same two rows.
        ci_low=split.interval and timeline.volume(split.interval[0] - 1) + 1,
        ci_high=split.interval and timeline.volume(split.interval[1]),
        evidence_peak=split.evidence_peak and timeline.volume(split.evidence_peak),
        label=timeline.labels[volume] if timeline.labels else None,
        fd_near=near,
        fd_before=before,
        fd_after=after,
        accepted=split.accepted,
        accepted_by_permutation=split.accepted_by_permutation,
        found_by=split.found_by,
        search_position=split.search_row and timeline.volume(split.search_row),
    )


def problem_of(series: RoiSeries, runtime: Runtime) -> Problem:
    """Return what the detectors see of a run."""
    series = with_min_dist(series)
    values, timeline = series.values[:, series.usable], series.timeline
    return Problem(values, timeline.kept, series.settings, runtime, join_rows(timeline))


def choose_rank(series: RoiSeries, shortest: int, runtime: Runtime) -> RankEstimate:
    """Return a rank below δ, the number of ROIs, and the `shortest` block that will be fitted."""
    settings, problem = series.settings, problem_of(series, runtime)
    if settings.rank != "auto":
        return RankEstimate(settings.rank)
    highest = highest_rank(min(shortest, problem.settings.min_fitted_rows), problem.series.shape[1])
    return method_of(settings).rank(problem, highest)


def fits_shifted_series(settings: Settings) -> bool:
    """Tell whether any stage fits NMF to the series plus the shift."""
    published_networks = settings.networks and settings.network_method == "published"
    return method_of(settings).factorises or published_networks


def rank_matters(settings: Settings) -> bool:
    """Tell whether any stage depends on the rank."""
    return method_of(settings).uses_rank or fits_shifted_series(settings)


def expected_seconds(n_volumes: int, n_rois: int, settings: Settings, jobs: int) -> float:
    """Estimate the wall time of analysing a run of this size with so many threads."""
    shared = method_of(settings).core_seconds(n_volumes, n_rois, settings)
    # A run may have a single segment, whose matrices are written by one thread.
    shared_in_part = network_core_seconds(n_volumes, n_rois, settings)
    alone = scan_seconds(n_volumes, n_rois, settings.min_volumes)
    return alone + shared / jobs + shared_in_part / jobs**0.5
