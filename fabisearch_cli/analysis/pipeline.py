"""Analyses one run from top to bottom: rank, change points, networks."""

from fabisearch_cli.analysis import cautions
from fabisearch_cli.analysis.cost import expected_seconds
from fabisearch_cli.analysis.findings import Analysis, Candidate
from fabisearch_cli.analysis.min_dist import with_min_dist
from fabisearch_cli.analysis.rank import choose_rank, fits_shifted_series, problem_of
from fabisearch_cli.analysis.requirements import check_searchable
from fabisearch_cli.analysis.segment_networks import about_networks, segment_networks
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.core.timeline import Timeline
from fabisearch_cli.detection.method import Problem, Split, method_of
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.wording import counted, duration, listed


def analyze(series: RoiSeries, runtime: Runtime) -> Analysis:
    """Find the change points of a cleaned run, and estimate the networks between them."""
    series = with_min_dist(series)
    check_searchable(series)
    settings, timeline = series.settings, series.timeline
    method, problem = method_of(settings), problem_of(series, runtime)
    if fits_shifted_series(settings):
        _ = problem.shifted  # A shift that is too small is refused before any work.
    if method.factorises:
        runtime.progress.note(_first_answer(problem, timeline))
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
        [s.row for s in splits if s.accepted], settings.alpha
    )
    scores = timeline.spread(curve)
    return Analysis(series, estimate, candidates, segments, networks, scores, warnings, level)


def _first_answer(problem: Problem, timeline: Timeline) -> str:
    points = [timeline.volume(row) for row in problem.scan_points]
    found = points and f"{counted(len(points), 'change point')}, after {listed(points)}"
    n_rows, n_rois = problem.series.shape
    wait = expected_seconds(n_rows, n_rois, problem.settings, problem.runtime.jobs)
    return (
        f"Provisional answer, from --method scan: {found or 'no change point'}. The "
        f"search and its test should take about {duration(max(wait, 1))}; --method scan skips them."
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
