"""Write what stands under a study's finding: its details, and what must not be read into it."""

import math

from fabisearch_cli.intersubject.model import LEVEL
from fabisearch_cli.report.study.finding import largest_p
from fabisearch_cli.report.study.phrases import NEAR_SECONDS, lag_text, nearest_boundary, side_names
from fabisearch_cli.report.study.selection import (
    Located,
    confirmed_peaks,
    confirmed_points,
    differing_measures,
    events_of,
    has_dynamics,
    points_of,
)
from fabisearch_cli.study.comparison.design import Design
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.wording import counted, some_of

_MOST_MEASURES = 3


def details(overview: Overview) -> list[str]:
    """Describe the largest effect, and say which way the measures of a comparison differ."""
    found = confirmed_points(overview.compared or overview.shared)
    sentences = _largest_effect(overview, found) if found else []
    if overview.design and has_dynamics(overview):
        sentences += _measures(overview, overview.design)
    return sentences


def cautions(overview: Overview) -> list[str]:
    """Return what a reader of the finding alone must know not to misread it."""
    results, told = overview.compared or overview.shared, []
    points = points_of(results)
    moving = [p.name for p in points if (fd := p.point.change.motion) and fd.p_value < LEVEL]
    if moving:
        told.append(f"Head motion changes too at {some_of(moving)}, and may explain the effect.")
    if any(
        one.points and one.findings and one.findings.is_mostly_significant for one in results.tested
    ):
        told.append("Most of the run is significant, and these times are only the most prominent.")
    if doubtful := [one.name for one in points if not one.is_confirmed]:
        told.append(
            f"What is significant at {some_of(doubtful, 3)} does not survive correction for "
            f"{len(results.tested)} conditions."
        )
    if overview.design and results.tested and not confirmed_points(results):
        told.append("Finding no time of difference does not show that the sides are alike.")
    if not overview.design and (note := no_comparison_note(overview)):
        told.append(note)
    return told


def no_comparison_note(overview: Overview) -> str | None:
    """Warn against reading conditions' separate tests as a comparison, where one could."""
    conditions = [analysis.condition for analysis in overview.shared.tested]
    conditions = list(dict.fromkeys(conditions + [d.condition for d in overview.densities]))
    has_peaks = any(confirmed_peaks(overview, density) for density in overview.densities)
    if len(conditions) < 2 or not (has_peaks or points_of(overview.shared)):
        return None
    note = (
        "Each condition is tested by itself: a result in one and not in another is no evidence "
        "that they differ."
    )
    if overview.design:
        return note
    first, second = conditions[:2]
    for column, a, b in (("task", first.task, second.task), ("run", first.run, second.run)):
        if a != b and a.isalnum() and b.isalnum():
            return f"{note} To test a difference, use --compare {column}:{a},{b}."
    return f"{note} To test a difference, use --compare."


def _largest_effect(overview: Overview, found: list[Located]) -> list[str]:
    one = max(found, key=lambda one: one.point.effect)
    analysis, point, lag = one.analysis, one.point, ""
    if analysis.tr and (events := events_of(overview, analysis)):
        boundary, since = nearest_boundary(events, point.change_point * analysis.tr)
        lag = f", {lag_text(boundary, since)}" * (abs(since) <= NEAR_SECONDS)
    rois = f"{len(one.rois)} of {len(one.parcellation.rois)} ROIs" if one.rois else "no single ROI"
    sentences = [
        f"The {'largest effect is' if found[1:] else 'effect peaks'} at {one.name} (95% CI "
        f"{one.interval}{' s' * bool(analysis.tr)}){lag}; {rois} "
        f"{'are' if one.rois[1:] else 'is'} significant there."
    ]
    if point.n_subjects < analysis.n_subjects:
        sentences.append(
            f"It rests on the {point.n_subjects} of {analysis.n_subjects} subjects with data at "
            "that time."
        )
    return sentences


def _measures(overview: Overview, design: Design) -> list[str]:
    differences = overview.measure_comparison.differences if overview.measure_comparison else []
    if not (n_tested := sum(not math.isnan(one.p_adjusted) for one in differences)):
        return []
    measures = f"{counted(n_tested, 'measure')} of dynamics"
    if not (found := differing_measures(overview)):
        return [f"No difference was found in {measures}."]
    p_values = largest_p([one.p_adjusted for one in found])
    sentences = [f"Of {measures}, {len(found)} differ{'s' * (len(found) == 1)} ({p_values})."]
    for side, sign in zip(side_names(design), (1, -1), strict=True):
        if names := [one.name.split(" (")[0] for one in found if sign * one.difference > 0]:
            sentences.append(f"Higher in {side}: {some_of(names, _MOST_MEASURES)}.")
    return sentences
