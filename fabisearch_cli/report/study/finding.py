"""A study's finding in one sentence: the comparison, or else the shared change points."""

import math
from collections.abc import Sequence

import numpy as np

from fabisearch_cli.core.timeline import Event
from fabisearch_cli.group.comparison.design import Design
from fabisearch_cli.group.comparison.measures import Difference
from fabisearch_cli.group.density import Density, Peak
from fabisearch_cli.group.overview import Overview
from fabisearch_cli.group.shared.analyses import TimeAnalyses, TimeAnalysis
from fabisearch_cli.intersubject.model import LEVEL
from fabisearch_cli.intersubject.results import SharedPoint
from fabisearch_cli.wording import counted, listed, some_of

_MOST_TIMES, _MOST_CONDITIONS, _MOST_MEASURES = 3, 2, 2
# Nearness to events is told only where at most this share of the run lies as near to one.
_MOST_NEAR_EVENTS = 0.25


def finding(overview: Overview) -> str:
    """Return the sentence that opens the report."""
    if overview.design:
        return _of_comparison(overview, overview.design)
    if overview.shared.tested:
        return _of_shared_points(overview)
    return _of_single_runs(overview)


def no_comparison_note(overview: Overview) -> str | None:
    """Warn against reading conditions' separate tests as a comparison, where one could."""
    tested = overview.shared.tested
    if len(tested) < 2 or not any(analysis.points for analysis in tested):
        return None
    note = (
        "Each condition is tested by itself: a change point in one and none in another is no "
        "evidence that they differ."
    )
    if overview.design:
        return note
    first, second = (analysis.condition for analysis in tested[:2])
    for column, a, b in (("task", first.task, second.task), ("run", first.run, second.run)):
        if a != b and a.isalnum() and b.isalnum():
            return f"{note} To test a difference, use --compare {column}:{a},{b}."
    return f"{note} To test a difference, use --compare."


def side_names(design: Design) -> tuple[str, str]:
    """Name the two sides; a bare number gets its column, as in "run 1"."""
    a, b = (f"{design.column} {name}" if name.isdigit() else name for name in design.labels)
    return a, b


def time_text(analysis: TimeAnalysis, point: SharedPoint) -> str:
    """Return a point's time in seconds, or as a volume where the TR is unknown."""
    seconds = analysis.seconds(point.change_point)
    return f"volume {point.change_point}" if seconds is None else f"{seconds:.0f} s"


def p_text(p_value: float) -> str:
    """Format a p-value, such as "p = 0.004"."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def confirmed_points(results: TimeAnalyses) -> dict[TimeAnalysis, list[SharedPoint]]:
    """Return the points that stay significant when corrected for the conditions too."""
    found = {
        analysis: [p for p in analysis.points if results.p_across_conditions(p) < LEVEL]
        for analysis in results.tested
    }
    return {analysis: points for analysis, points in found.items() if points}


def confirmed_peaks(overview: Overview, density: Density) -> list[Peak]:
    """Return a density's peaks that stay significant when corrected for the conditions too."""
    return [p for p in density.significant_peaks if overview.p_across_conditions(p) <= LEVEL]


def differing_measures(overview: Overview) -> list[Difference]:
    """Return the measures that differ between the sides, the smallest p first."""
    differences = overview.measure_comparison.differences if overview.measure_comparison else []
    return sorted((one for one in differences if one.is_significant), key=lambda d: d.p_adjusted)


def nearest_boundary(events: Sequence[Event], seconds: float) -> tuple[str, float]:
    """Name the nearest start or end of an event, and give the seconds since; a start wins ties."""
    boundaries = [(f"start of {event.name}", event.onset) for event in events]
    boundaries += [(f"end of {event.name}", event.onset + event.duration) for event in events]
    name, time = min(boundaries, key=lambda boundary: abs(seconds - boundary[1]))
    return name, seconds - time


def events_of(overview: Overview, analysis: TimeAnalysis) -> tuple[Event, ...]:
    """Return an analysis's events; none if it compares conditions that have different ones."""
    conditions = dict.fromkeys(member.condition for member in analysis.members)
    distinct = {events for condition in conditions if (events := overview.events(condition))}
    return distinct.pop() if len(distinct) == 1 else ()


def _of_comparison(overview: Overview, design: Design) -> str:
    assert overview.compared
    compared, sides = overview.compared, listed(side_names(design))
    sample = (
        f"{counted(len(design.subjects), 'subject')}, paired"
        if design.paired
        else f"{len(design.a)} and {len(design.b)} subjects"
    )
    sample += f", adjusted for {listed(design.covariate_names)}" if design.covariate_names else ""
    clauses = []
    if found := confirmed_points(compared):
        clauses.append(f"in how connectivity changes {_when_and_where(overview, compared, found)}")
    if measures := differing_measures(overview):
        names = [one.name.removesuffix(" (s)").removesuffix(" (volumes)") for one in measures]
        rest = len(names) - _MOST_MEASURES
        names = [*names[:_MOST_MEASURES], *[counted(rest, "other measure")] * (rest > 0)]
        clauses.append(f"in {listed(names)} ({_largest_p([m.p_adjusted for m in measures])})")
    if clauses:
        return f"{sides} differ {', and '.join(clauses)}; {sample}."

    n_measures = _n_tested_measures(overview)
    if not compared.tested:
        reason = compared.analyses[0].reason if compared.analyses else "no runs match"
        also = f", and none of {n_measures} measures of dynamics differs" if n_measures else ""
        return f"{sides} could not be compared over time ({reason}){also}; {sample}."
    if exception := _unconfirmed(compared):
        return f"No time was found at which {sides} change differently{exception}; {sample}."
    also = f" or in {counted(n_measures, 'measure')} of dynamics" if n_measures else ""
    return (
        f"No difference was found between {sides} in how connectivity changes over time "
        f"({_smallest_p(compared)}){also}; {sample}."
    )


def _n_tested_measures(overview: Overview) -> int:
    differences = overview.measure_comparison.differences if overview.measure_comparison else []
    return sum(not math.isnan(one.p_adjusted) for one in differences)


def _of_shared_points(overview: Overview) -> str:
    shared = overview.shared
    found = confirmed_points(shared)
    subjects = {
        member.subject for analysis in found or shared.tested for member in analysis.members
    }
    sample = counted(len(subjects), "subject")
    if not found:
        conditions = f" in any of {len(shared.tested)} conditions" * (len(shared.tested) > 1)
        return (
            f"No change point shared by the {sample} was found{conditions}"
            f"{_unconfirmed(shared) or f' ({_smallest_p(shared)})'}."
        )
    is_evoked = all(p.change.kind == "evoked" for points in found.values() for p in points)
    what = "The mean signal" if is_evoked else "Connectivity"
    if not is_evoked and any(p.change.kind != "covariance" for own in found.values() for p in own):
        what = "Connectivity or the mean signal"
    return f"{what} changes in step across {sample} {_when_and_where(overview, shared, found)}."


def _of_single_runs(overview: Overview) -> str:
    untested = (
        f"shared change points were not tested, as {overview.shared.analyses[0].reason}"
        if (overview.shared.analyses)
        else "shared change points were not tested, as the series are gone"
    )
    searched = [member for member in overview.members if member.change_points is not None]
    if not searched:
        return f"{untested[0].upper()}{untested[1:]}."
    n_points = sum(len(member.change_points or ()) for member in searched)
    points = counted(n_points, "change point") if n_points else "no change point"
    runs = f"The {len(searched)} runs have" if searched[1:] else "The run has"
    if any(confirmed_peaks(overview, density) for density in overview.densities):
        points += f", which cluster in time (p < {LEVEL})"
    return f"{runs} {points}; {untested}."


def _when_and_where(
    overview: Overview, results: TimeAnalyses, found: dict[TimeAnalysis, list[SharedPoint]]
) -> str:
    points = [point for own in found.values() for point in own]
    if len(found) > _MOST_CONDITIONS:
        when = f"at {len(points)} times in {len(found)} conditions"
    else:
        when = listed(
            [
                _when(analysis, own, events_of(overview, analysis))
                + f" in {analysis.condition}" * (len(results.analyses) > 1)
                for analysis, own in found.items()
            ]
        )
    p_values = _largest_p([results.p_across_conditions(point) for point in points])
    counts = sorted(len(point.change.significant_rois) for point in points)
    if not counts[-1]:
        return f"{when} ({p_values}), with no single ROI significant"
    n_rois = max(len(point.change.roi_effects) for point in points)
    if counts[0] == counts[-1]:
        return f"{when} ({p_values}), in {counts[0]} of {n_rois} ROIs"
    fewest = f"{counts[0]} to" if counts[0] else "up to"
    return f"{when} ({p_values}), in {fewest} {counts[-1]} of {n_rois} ROIs"


def _when(analysis: TimeAnalysis, points: Sequence[SharedPoint], events: Sequence[Event]) -> str:
    assert analysis.findings
    if analysis.findings.is_mostly_significant and len(points) > _MOST_TIMES:
        return f"through most of the run, most prominently at {len(points)} times"
    if len(points) > _MOST_TIMES:
        times = f"at {len(points)} times"
    else:
        times = f"at {listed([time_text(analysis, point) for point in points])}"
    if not (events and analysis.tr):
        return times
    farthest = max(abs(nearest_boundary(events, p.change_point * analysis.tr)[1]) for p in points)
    boundaries = np.array([(event.onset, event.onset + event.duration) for event in events]).ravel()
    volumes = np.arange(analysis.findings.n_volumes) * analysis.tr
    if np.mean(np.abs(volumes[:, None] - boundaries).min(axis=1) <= farthest) > _MOST_NEAR_EVENTS:
        return times
    within = f"within {max(math.ceil(farthest), 1)} s of"
    if points[1:]:
        return f"{times}, each {within} an event's start or end"
    return f"{times}, {within} the {nearest_boundary(events, volumes[points[0].change_point])[0]}"


def _largest_p(p_values: Sequence[float]) -> str:
    text = p_text(max(p_values))
    return f"corrected {text.replace('=', '≤') if len(p_values) > 1 else text}"


def _smallest_p(results: TimeAnalyses) -> str:
    p_values = [analysis.findings.p_value for analysis in results.tested if analysis.findings]
    return f"corrected {p_text(min(min(p_values) * len(p_values), 1))}"


def _unconfirmed(results: TimeAnalyses) -> str:
    """Tell what passed the threshold without being a finding, as the end of a sentence."""
    if doubtful := [str(analysis.condition) for analysis in results.tested if analysis.points]:
        return (
            f"; what is significant within {some_of(doubtful, 3)} does not survive correction for "
            f"{len(results.tested)} conditions"
        )
    if any(a.findings and a.findings.p_value * len(results.tested) < LEVEL for a in results.tested):
        return f", though the effect is significant ({_smallest_p(results)}) with no distinct peak"
    return ""
