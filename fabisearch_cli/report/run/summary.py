"""The answer in plain words, for the terminal and the report alike."""

from fabisearch_cli.analysis.cautions import FAR_FROM_PEAK
from fabisearch_cli.analysis.findings import Analysis, Candidate
from fabisearch_cli.analysis.rank import rank_matters
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.detection.method import method_of
from fabisearch_cli.report.run.network_text import network_lines
from fabisearch_cli.wording import counted, listed

_MOST_WITH_SECONDS = 3


def describe_shape(series: RoiSeries) -> str:
    timeline, n_rois = series.timeline, len(series.rois)
    n_kept, n_usable = len(timeline.kept), int(series.usable.sum())
    used = (
        f" ({n_kept} × {n_usable} used)"
        if (n_kept, n_usable) != (timeline.n_volumes, n_rois)
        else ""
    )
    tr = f", TR {timeline.tr:g} s" if timeline.tr else ""
    return f"{timeline.n_volumes} volumes × {n_rois} ROIs{used}{tr}"


def answer(analysis: Analysis) -> str:
    accepted = [candidate for candidate in analysis.candidates if candidate.accepted]
    if not accepted:
        return f"No change point at α = {analysis.series.settings.alpha:g}."
    volumes = "volume" if len(accepted) == 1 else "volumes"
    return (
        f"{counted(len(accepted), 'change point')}, after {volumes} "
        f"{listed([_place(c, len(accepted) <= _MOST_WITH_SECONDS) for c in accepted])}."
    )


def _place(candidate: Candidate, timed: bool) -> str:
    if candidate.label and not candidate.label.isdecimal():
        return f"{candidate.change_point} ({candidate.label})"
    seconds = "" if candidate.time_s is None or not timed else f" ({candidate.time_s:g} s)"
    return f"{candidate.change_point}{seconds}"


def qualifications(analysis: Analysis) -> list[str]:
    """Which part decided, what the paper's rule says, and where a point may be misplaced."""
    settings = analysis.series.settings
    match method_of(settings).rule(settings):
        case "refined":
            return [*_beside_the_papers_answer(analysis), *_vague(analysis)]
        case "paper" | "checked":
            return [*_about_the_check(analysis), *_misplaced(analysis)]
    return _vague(analysis)


def _vague(analysis: Analysis) -> list[str]:
    return [
        f"The place of {c.change_point} is uncertain: its 95% interval is {c.ci_low}–{c.ci_high}."
        for c in analysis.candidates
        if c.ci_low and c.ci_high and c.ci_high - c.ci_low > analysis.series.settings.min_volumes
    ]


def _beside_the_papers_answer(analysis: Analysis) -> list[str]:
    by_paper = [c.change_point for c in analysis.candidates if c.accepted_by_permutation]
    opening = "The stationary evidence decided. The paper's rule (--no-stationary-check)"
    if by_paper == analysis.change_points:
        return [f"{opening} agrees."]
    reported = [c for c in analysis.candidates if c.accepted]
    moved = [
        f"{c.search_position} to {c.change_point}"
        for c in reported
        if c.search_position not in (None, c.change_point)
    ]
    added = [c.change_point for c in reported if c.search_position is None]
    dropped = sorted(set(by_paper) - {c.search_position for c in reported})
    steps = [f"moved the search's {listed(moved)}"] if moved else []
    steps += [f"added {listed(added)}"] if added else []
    if dropped:
        steps.append(
            f"dropped {listed(dropped)}, where a run with the same autocorrelation and no change "
            "could show as much"
        )
    lines = [f"{opening} accepts {listed(by_paper or ['none'])}."]
    return lines + ([f"The evidence {'; '.join(steps)}."] if steps else [])


def _about_the_check(analysis: Analysis) -> list[str]:
    settings = analysis.series.settings
    by_paper = [c for c in analysis.candidates if c.accepted_by_permutation]
    by_both = [c for c in by_paper if c.p_stationary < settings.alpha]
    if by_both == by_paper:
        if settings.stationary_check:
            return ["The paper's test and the stationary check decided, and agree."]
        return ["The paper's test alone decided."]
    paper = listed([c.change_point for c in by_paper])
    both = listed([c.change_point for c in by_both] or ["none"])
    doubted = listed([c.change_point for c in by_paper if c not in by_both])
    first, second = ("accepts", "is") if settings.stationary_check else ("decided on", "would be")
    return [
        f"The paper's test alone (--no-stationary-check) {first} {paper}. With the stationary "
        f"check the answer {second} {both}: a run with the same autocorrelation and no change "
        f"could show as much as is seen at {doubted}."
    ]


def _misplaced(analysis: Analysis) -> list[str]:
    return [
        f"The evidence for the change point at {c.change_point} peaks at {c.evidence_peak}; "
        "the default settings may place it better."
        for c in analysis.candidates
        if c.accepted and c.evidence_peak and abs(c.evidence_peak - c.change_point) > FAR_FROM_PEAK
    ]


def describe_run(analysis: Analysis) -> str:
    settings = analysis.series.settings
    rank = f", rank {analysis.rank}" if rank_matters(settings) else ""
    return f"{describe_shape(analysis.series)}, method {settings.method}{rank}"


def summarize(analysis: Analysis) -> list[str]:
    lines = [describe_run(analysis), answer(analysis), *qualifications(analysis)]
    return lines + network_lines(analysis)


def summarize_networks(analysis: Analysis) -> list[str]:
    return [f"{describe_shape(analysis.series)}, rank {analysis.rank}", *network_lines(analysis)]
