"""Choose the figures and tables of a pooled test over time, and write their captions."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from fabisearch_cli.report.common.roi_labels import pair_name, short
from fabisearch_cli.report.study.section import PageTable, StudyFigure
from fabisearch_cli.report.study.statements import (
    difference_text,
    interval_text,
    roi_name,
    selection_note,
)
from fabisearch_cli.report.study.time_figures import (
    community_figure,
    curves_figure,
    opening_figure,
    roi_figure,
)
from fabisearch_cli.results.tables import File
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.study.shared.time_analyses import (
    StudyPoint,
    TimeAnalyses,
    TimeAnalysis,
)
from fabisearch_cli.wording import listed, p_cell, p_text

FIGURES = {
    prefix + name: File(f"figure_{prefix}{name}.pdf", about.format(points))
    for prefix, points in (("shared", "shared change points"), ("compare", "times of difference"))
    for name, about in (
        ("", "The effect over time, with the {}."),
        ("_conditions", "The {} of many conditions."),
        ("_rois", "The significant ROIs at the {}."),
        ("_connectivity", "The communities' connectivity at the {}."),
    )
}
_MOST_COLUMNS, _MOST_CURVES, _MOST_MAPS, _MOST_PAIRS = 3, 12, 8, 10
# What is shown to change at each kind of point.
CHANGING = {
    "covariance": "connectivity",
    "evoked": "the mean signal",
    "amplitude": "signal amplitude",
    "undetermined": "connectivity or the signal",
}


def content_of(results: TimeAnalyses) -> list[StudyFigure | PageTable]:
    """Return the main figure, the table of points, and what says where they are."""
    opening, *others = time_figures(results)
    return [opening, _point_table(results), *others, _pair_table(results)]


def nearest_event(one: StudyPoint) -> str | None:
    """Place a point by the nearest start or end of an event; a start wins ties."""
    events, seconds = one.analysis.events, one.analysis.seconds(one.point.change_point) or 0
    lags = [(seconds - event.onset, f"start of {event.name}") for event in events]
    lags += [(seconds - event.onset - event.duration, f"end of {event.name}") for event in events]
    if not lags:
        return None
    since, name = min(lags, key=lambda lag: abs(lag[0]))
    return f"{abs(since):.0f} s {'before' if round(since) < 0 else 'after'} the {name}"


def _prefix(results: TimeAnalyses) -> str:
    return "compare" if results.comparison else "shared"


def _point_table(results: TimeAnalyses) -> PageTable:
    def row(one: StudyPoint) -> dict[str, object]:
        point, change = one.point, one.point.change
        names, fd = [roi_name(one.parcellation.rois.names[n]) for n in change.rois], change.motion
        return {
            "In": one.label or None,
            "Time (95% CI)": f"{one.time} ({one.interval})",
            "Volume": point.change_point if one.analysis.tr else None,
            "Corrected p": p_cell(one.p_across_conditions),
            "Effect": f"{point.effect:.2g}",
            "Change in": CHANGING[change.kind] + ", or a drift" * (not change.is_abrupt),
            "Nearest event": nearest_event(one),
            "Change in FD": fd and f"{fd.values[0]:+z.2f} mm, {p_text(fd.p_values[0])}",
            "ROIs": len(names) or None,
            "Largest in": short(names[0], 22) if names else None,
        }

    return PageTable([*map(row, results.points)], f"{_prefix(results)}_changepoints.csv")


def _pair_table(results: TimeAnalyses) -> PageTable:
    """List the pairs of communities whose connectivity changes, the largest change first."""
    pairs = [(one, pair) for one in results.points for pair in one.point.change.connectivity]
    rows = [
        {
            "Time": one.name,
            "Communities": pair_name(pair.community_a, pair.community_b),
            "r before": f"{pair.before:z.2f}",
            "r after": f"{pair.after:z.2f}",
            "Change (95% CI)": interval_text(pair.difference, pair.ci_low, pair.ci_high, "z.2g"),
            "Corrected p": p_cell(pair.p_value),
        }
        for one, pair in sorted(pairs, key=lambda item: -abs(item[1].difference))
        if pair.p_value < LEVEL
    ]
    note = results.points[0].parcellation.origin if rows else ""
    return PageTable(rows, f"{_prefix(results)}_connectivity.csv", note, _MOST_PAIRS)


def time_figures(results: TimeAnalyses) -> Iterator[StudyFigure]:
    """Yield the figure of when and where, then those of the conditions, ROIs and communities."""
    prefix, tested, comparison = _prefix(results), results.tested, results.comparison

    def figure(name: str, draw: Callable[[], Figure], caption: str, *tables: str) -> StudyFigure:
        files = [f"{prefix}_{table}.csv" for table in tables]
        return StudyFigure(FIGURES[prefix + name], draw, caption, files)

    def leading(most: int) -> list[TimeAnalysis]:
        ranked = sorted(tested, key=lambda a: (not a.points, a.findings and a.findings.p_value))
        return [analysis for analysis in tested if analysis in ranked[:most]]

    def largest(points: Sequence[StudyPoint]) -> tuple[list[StudyPoint], str]:
        ranked = sorted(points, key=lambda one: -one.point.effect)[:_MOST_MAPS]
        note = " They were not tested against each other." * (len(points) > 1)
        note += selection_note(ranked, len(points), "times", "largest effects")
        return [one for one in points if one in ranked], note

    shown, with_rois = leading(_MOST_COLUMNS), [p for p in results.points if p.point.change.rois]
    kinds = Counter(one.point.change.kind for one in with_rois)
    mapped = max(
        (one for one in with_rois if one.analysis in shown),
        key=lambda p: (p.is_confirmed, kinds[p.point.change.kind], len(p.point.change.rois)),
        default=None,
    )
    has_ticks = np.mean([bool(run.change_points) for one in shown for run in one.runs]) > 0.5
    caption = _opening_caption(results, shown, mapped, bool(has_ticks))
    tables = ["curve", "changepoints", *["rois"] * bool(mapped), *["subjects"] * (not comparison)]
    yield figure(
        "", partial(opening_figure, results, shown, mapped, bool(has_ticks)), caption, *tables
    )
    if len(tested) > len(shown):
        shown = leading(_MOST_CURVES)
        caption = f"The effect over time in each.{selection_note(shown, len(tested), 'tests')}"
        yield figure("_conditions", partial(curves_figure, results, shown), caption, "curve")
    if with_rois[1:]:
        maps, note = largest(with_rois)
        caption = f"ROIs in colour have p < {LEVEL}, family-wise corrected over ROIs.{note}"
        yield figure("_rois", partial(roi_figure, maps), caption, "rois")
    if paired := [
        p for p in results.points if any(c.p_value < LEVEL for c in p.point.change.connectivity)
    ]:
        (maps, note), difference = largest(paired), ""
        if comparison and not comparison.contrasts[1:]:
            difference = difference_text(comparison, comparison.contrasts[0])
        caption = (
            "Mean Pearson correlation after each time minus that before it. Dots mark "
            f"p < {LEVEL}, family-wise corrected over the pairs.{note}"
            + " An evoked response alters correlations too."
            * ("evoked" in kinds)
        )
        yield figure(
            "_connectivity", partial(community_figure, maps, difference), caption, "connectivity"
        )


def effect_text(results: TimeAnalyses) -> str:
    """Say what the effect is."""
    if not (comparison := results.comparison):
        return "the mean cosine similarity of different subjects' steps"
    if all(comparison.is_within):
        return "the mean cosine similarity of different subjects' contrasts of steps"
    return "the squared length of the contrast of the subjects' steps"


def _opening_caption(
    results: TimeAnalyses, shown: Sequence[TimeAnalysis], mapped: StudyPoint | None, has_ticks: bool
) -> str:
    windows = {one: one.findings.curve.window for one in shown if one.findings}
    sentences = [
        f"The effect is {effect_text(results)}, between windows of "
        f"{listed(sorted(set(windows.values())), 'or')} volumes on either side. The dashed line is "
        f"the threshold for p < {LEVEL}, family-wise corrected over time."
    ]
    if any(point.window != window for one, window in windows.items() for point in one.points):
        sentences.append("Some marked times were found with another window than the curve's.")
    if not results.comparison and any(one.point.change.is_abrupt for one in results.points):
        sentences.append("Dots estimate when each run makes the change; they are not tests.")
    if has_ticks:
        sentences.append("Ticks are change points found in a run by itself.")
    if mapped:
        sentences.append(
            f"B colours the ROIs in which {CHANGING[mapped.point.change.kind]} changes"
            f"{' differently' * bool(results.comparison)} (p < {LEVEL}, corrected over ROIs)."
        )
    return " ".join(sentences) + selection_note(shown, len(results.tested), "tests")
