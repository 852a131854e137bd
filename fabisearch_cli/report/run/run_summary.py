"""State a run's result in sentences, for the terminal and the report alike."""

import numpy as np

from fabisearch_cli.analysis.cautions import FAR_FROM_PEAK
from fabisearch_cli.analysis.findings import Candidate, Findings
from fabisearch_cli.analysis.pipeline import rank_matters
from fabisearch_cli.analysis.requirements import describe_min_dist
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.core.timeline import HAEMODYNAMIC_DELAY_S, NEAR_SECONDS
from fabisearch_cli.detection.method import method_of
from fabisearch_cli.networks.changes import Change
from fabisearch_cli.report.common.roi_labels import main_communities, pair_name
from fabisearch_cli.settings import Settings
from fabisearch_cli.stats.coincidence import Coincidence, PointsAndEvents, coincidence
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.wording import counted, listed, p_text

_MOST_WITH_SECONDS = 3
_MOST_CHANGES_TOLD, _MOST_ROIS_TOLD = 10, 3


def summarize(analysis: Findings) -> list[str]:
    """Return the lines that `detect` prints, the answer first."""
    lines = [answer(analysis), *qualifications(analysis), *_network_lines(analysis)]
    return [*lines, f"{describe_run(analysis)}."]


def summarize_networks(analysis: Findings) -> list[str]:
    """Return the lines that `networks` prints."""
    title = f"{describe_shape(analysis.series)}, rank {analysis.rank}"
    return [title, *_about_joins(analysis), *_network_lines(analysis)]


def describe_shape(series: RoiSeries) -> str:
    """State a run's volumes, ROIs and TR."""
    timeline, n_rois = series.timeline, len(series.rois)
    n_kept, n_usable = len(timeline.kept), int(series.usable.sum())
    is_whole = (n_kept, n_usable) == (timeline.n_volumes, n_rois)
    used = "" if is_whole else f" ({n_kept} × {n_usable} used)"
    tr = f", TR {timeline.tr:g} s" if timeline.tr else ""
    return f"{timeline.n_volumes} volumes × {n_rois} ROIs{used}{tr}"


def describe_run(analysis: Findings) -> str:
    """State a run's size and the main settings of its analysis."""
    series, settings = analysis.series, analysis.series.settings
    rank = f", rank {analysis.rank}" if rank_matters(settings) else ""
    return (
        f"{describe_shape(series)}, method {settings.method}{rank}, minimum segment "
        f"{describe_min_dist(series)}"
    )


def answer(analysis: Findings) -> str:
    """State the change points in one sentence, with the p-value of the test that decided."""
    settings = analysis.series.settings
    if not (accepted := [candidate for candidate in analysis.candidates if candidate.accepted]):
        return f"No change point at α = {settings.alpha:g}."
    positions = [_position(c, len(accepted) <= _MOST_WITH_SECONDS) for c in accepted]
    p_values = [c.p_stationary if is_by_surrogates(settings) else c.p_adjusted for c in accepted]
    return (
        f"{counted(len(accepted), 'change point')}, after volume{'s' * (len(accepted) > 1)} "
        f"{listed(positions)}; {p_text(*p_values)}."
    )


def is_by_surrogates(settings: Settings) -> bool:
    """Tell whether the surrogate test alone chose and placed the change points."""
    return method_of(settings).rule(settings) in ("refined", "evidence")


def surrogate_p(analysis: Findings, candidate: Candidate) -> float | None:
    """Return a candidate's p-value in the surrogate test, or None if that is not its own result.

    A search's candidate on the flank of a change point shares that point's evidence. One that
    passed at its fixed position only, and failed among the final points, has none to show.
    """
    settings, timeline = analysis.series.settings, analysis.series.timeline
    if candidate.accepted or not is_by_surrogates(settings):
        return candidate.p_stationary
    row = timeline.split(candidate.change_point)
    distances = [abs(timeline.split(point) - row) for point in analysis.change_points]
    is_clear = all(distance >= settings.min_volumes for distance in distances)
    return candidate.p_stationary if is_clear and candidate.p_stationary >= settings.alpha else None


def against_events(analysis: Findings) -> Coincidence | None:
    """Test the change points against the events' starts and ends, if the run has both."""
    events, tr = analysis.series.events, analysis.series.timeline.tr
    if not (events and tr and analysis.change_points):
        return None
    bounds = np.ravel([(event.onset, event.onset + event.duration) for event in events])
    searched = np.union1d(np.flatnonzero(np.isfinite(analysis.scores)), analysis.change_points)
    points = tr * np.array(analysis.change_points)
    run = PointsAndEvents(points, bounds + HAEMODYNAMIC_DELAY_S, tr * searched)
    return coincidence([run], NEAR_SECONDS)


def _about_events(analysis: Findings) -> list[str]:
    if not (test := against_events(analysis)):
        return []
    subject = "The change points lie" if test.n_points > 1 else "The change point lies"
    if test.p_value > LEVEL:
        return [f"{subject} no nearer to the events than chance allows ({p_text(test.p_value)})."]
    return [
        f"{subject} nearer to the events' starts and ends than by chance ({p_text(test.p_value)}): "
        f"{test.n_near} within {NEAR_SECONDS:g} s, after a haemodynamic delay of "
        f"{HAEMODYNAMIC_DELAY_S:g} s, where {test.expected:.1f} would be expected."
    ]


def _position(candidate: Candidate, timed: bool) -> str:
    if candidate.label and not candidate.label.isdecimal():
        return f"{candidate.change_point} ({candidate.label})"
    seconds = "" if candidate.time_s is None or not timed else f" ({candidate.time_s:g} s)"
    return f"{candidate.change_point}{seconds}"


def search_name(settings: Settings) -> str:
    """Name the published method whose search and test ran."""
    return "FaBiSearch" if settings.method == "fabisearch" else settings.method.upper()


def qualifications(analysis: Findings) -> list[str]:
    """Relate the points to the events, and say which test decided and what is uncertain."""
    settings = analysis.series.settings
    match method_of(settings).rule(settings):
        case "refined":
            lines = [*_beside_the_original_test(analysis), *_wide_intervals(analysis)]
        case "paper" | "checked":
            lines = [_about_both_tests(analysis), *_far_from_the_peak(analysis)]
        case _:
            lines = _wide_intervals(analysis)
    return [*_about_events(analysis), *lines, *_about_joins(analysis)]


def _about_joins(analysis: Findings) -> list[str]:
    if not (joins := analysis.series.timeline.joins):
        return []
    where = f"volume{'s' * (len(joins) > 1)} {listed(joins)}"
    return [f"Recordings are joined after {where}; a join ends a segment, but is not tested."]


def _wide_intervals(analysis: Findings) -> list[str]:
    wide = [
        f"{c.change_point} ({c.ci_low}–{c.ci_high})"
        for c in analysis.candidates
        if c.ci_low and c.ci_high and c.ci_high - c.ci_low > analysis.series.settings.min_volumes
    ]
    return [f"Uncertain in position, with a wide 95% interval: {listed(wide)}."] if wide else []


def _beside_the_original_test(analysis: Findings) -> list[str]:
    original = [c.change_point for c in analysis.candidates if c.accepted_by_permutation]
    opening = (
        "Tested against stationary surrogate data. The original "
        f"{search_name(analysis.series.settings)} test (--no-stationary-check)"
    )
    if original == analysis.change_points:
        return [f"{opening} agrees."]
    reported = [c for c in analysis.candidates if c.accepted]
    moved = [
        f"{c.search_position} to {c.change_point}"
        for c in reported
        if c.search_position not in (None, c.change_point)
    ]
    added = [c.change_point for c in reported if c.search_position is None]
    dropped = sorted(set(original) - {c.search_position for c in reported})
    steps = [f"moved candidate{'s' * (len(moved) > 1)} {listed(moved)}"] if moved else []
    steps += [f"added {listed(added)}"] if added else []
    steps += [f"found {listed(dropped)} not significant"] if dropped else []
    lines = [f"{opening} finds {listed(original or ['no change point'])}."]
    return lines + ([f"The surrogate test {'; '.join(steps)}."] if steps else [])


def _about_both_tests(analysis: Findings) -> str:
    settings = analysis.series.settings
    test = f"The original {search_name(settings)} test"
    original = [c for c in analysis.candidates if c.accepted_by_permutation]
    doubted = [c.change_point for c in original if not c.p_stationary < settings.alpha]
    if not settings.stationary_check:
        doubt = f" Against stationary surrogate data, not significant: {listed(doubted or [''])}."
        return f"{test} alone was applied.{doubt if doubted else ''}"
    if not doubted:
        return f"{test} and the test against stationary surrogate data agree."
    return (
        f"{test} alone (--no-stationary-check) finds {listed([c.change_point for c in original])}"
        f". Against stationary surrogate data, not significant: {listed(doubted)}."
    )


def _far_from_the_peak(analysis: Findings) -> list[str]:
    return [
        f"For the change point at {c.change_point}, the test statistic peaks at {c.evidence_peak}; "
        "the default settings may locate it better."
        for c in analysis.candidates
        if c.accepted and c.evidence_peak and abs(c.evidence_peak - c.change_point) > FAR_FROM_PEAK
    ]


def _network_lines(analysis: Findings) -> list[str]:
    if not (networks := analysis.networks):
        return []
    counts = [
        " / ".join(
            f"{cut.n_edges}{'' if cut.threshold is None else f' (λ = {cut.threshold:g})'}"
            for cut in network.cuts
        )
        for network in networks
    ]
    chosen, rois = "", analysis.series.rois
    if analysis.series.settings.clusters == "auto":
        chosen = f" in {listed([network.n_clusters for network in networks])} clusters"
    changes = [
        f"After volume {network.segment.start}: {change_text(network.change, rois)}."
        for network in networks
        if network.change and len(networks) <= _MOST_CHANGES_TOLD + 1
    ]
    return [f"{counted(len(counts), 'network')}, with {listed(counts)} edges{chosen}.", *changes]


def change_text(change: Change, rois: Rois) -> str:
    """Say which ROIs changed cluster significantly, and where connectivity rose and fell most."""
    significant = [coupling for coupling in change.couplings if coupling.beyond_spread]
    if not significant and not change.moves:
        pairs = "clusters" if change.by_cluster else "communities"
        return f"no single ROI or pair of {pairs} changed significantly"
    parts = [_who_moved(change, rois)] if change.moves else []
    for verb, sign in (("rose", 1), ("fell", -1)):
        if most := next((c for c in significant if sign * c.difference > 0), None):
            values = f"{most.before:z.2f} to {most.after:z.2f}"
            where = pair_name(most.community_a, most.community_b)
            parts.append(f"connectivity {verb} most {where} (r {values})")
    return "; ".join(parts)


def _who_moved(change: Change, rois: Rois) -> str:
    moved = np.flatnonzero(np.isin(rois.names, [move.roi for move in change.moves]))
    if len(moved) <= _MOST_ROIS_TOLD:
        which = ", ".join(move.roi for move in change.moves)
    else:
        which = (communities := main_communities(rois, moved)) and f"especially in {communities}"
    return f"{counted(len(moved), 'ROI')} changed cluster significantly" + (which and f" ({which})")
