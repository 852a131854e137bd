"""The answer in plain words, for the terminal and the report alike."""

from fabisearch_cli.analysis.cautions import FAR_FROM_PEAK
from fabisearch_cli.analysis.findings import Analysis, Candidate
from fabisearch_cli.inputs.series import RoiSeries
from fabisearch_cli.report.network_text import network_lines
from fabisearch_cli.wording import counted, listed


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
        f"{listed([_place(c) for c in accepted])}."
    )


def _place(candidate: Candidate) -> str:
    if candidate.label and not candidate.label.isdecimal():
        return f"{candidate.change_point} ({candidate.label})"
    seconds = "" if candidate.time_s is None else f" ({candidate.time_s:g} s)"
    return f"{candidate.change_point}{seconds}"


def qualifications(analysis: Analysis) -> list[str]:
    """Where the two rules disagree, and where a point may be misplaced."""
    settings, lines = analysis.series.settings, []
    by_paper = [c for c in analysis.candidates if c.accepted_by_permutation]
    by_both = [c for c in by_paper if c.p_stationary < settings.alpha]
    if len(by_both) < len(by_paper):
        paper = listed([c.change_point for c in by_paper])
        both = listed([c.change_point for c in by_both] or ["none"])
        doubted = listed([c.change_point for c in by_paper if c not in by_both])
        lines.append(
            f"The paper's test alone (--no-stationary-check) accepts {paper}. With the stationary "
            f"check, the default, the answer is {both}: a run with the same autocorrelation and no "
            f"change could show as much as is seen at {doubted}."
        )
    for c in analysis.candidates:
        if c.accepted and c.evidence_peak and abs(c.evidence_peak - c.change_point) > FAR_FROM_PEAK:
            lines.append(
                f"The evidence for the change point at {c.change_point} peaks at "
                f"{c.evidence_peak}; "
                "--method scan may place it better."
            )
    return lines


def summarize(analysis: Analysis) -> list[str]:
    method = analysis.series.settings.method
    opening = f"{describe_shape(analysis.series)}, method {method}, rank {analysis.rank}"
    return [opening, answer(analysis), *qualifications(analysis), *network_lines(analysis)]


def summarize_networks(analysis: Analysis) -> list[str]:
    return [f"{describe_shape(analysis.series)}, rank {analysis.rank}", *network_lines(analysis)]
