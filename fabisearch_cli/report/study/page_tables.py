"""Make the tables of a study's report, with only the rows and columns that say something."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from fabisearch_cli.intersubject.model import LEVEL
from fabisearch_cli.report.common.labels import community_label, short
from fabisearch_cli.report.study.phrases import (
    lag_text,
    nearest_boundary,
    p_text,
    roi_name,
    side_names,
)
from fabisearch_cli.report.study.selection import Located, confirmed_peaks, events_of, points_of
from fabisearch_cli.study.comparison.measures import MeasureComparison
from fabisearch_cli.study.dynamics.analysis import Dynamics
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.study.shared.analyses import TimeAnalyses

_MOST_ROWS, _MOST_PAIRS, _MOST_HUBS = 30, 10, 8
_KINDS = {"covariance": "covariance", "evoked": "mean signal", "undetermined": "undetermined"}
_Row = dict[str, object]


@dataclass(frozen=True)
class Table:
    """A table's headings and rows. `file` has them all, with the `n_more` that did not fit."""

    headings: list[str]
    rows: list[list[object]]
    n_more: int
    file: str


def point_table(overview: Overview, results: TimeAnalyses) -> Table | None:
    """List each significant time with its interval, p-value, kind, ROIs and nearest event."""
    prefix = "compare" if results.design else "shared"
    rows = [_point_row(overview, results, one) for one in points_of(results)]
    return _table(rows, f"{prefix}_changepoints.csv")


def pair_table(results: TimeAnalyses) -> Table | None:
    """List the pairs of communities whose connectivity changes, the largest change first."""
    found = [
        (one, pair)
        for one in points_of(results)
        for pair in one.point.change.connectivity
        if pair.p_value < LEVEL
    ]
    rows: list[_Row] = [
        {
            "Time": one.name,
            "Communities": f"within {a}" if a == b else f"{a} – {b}",
            "r before": f"{pair.before:z.2f}",
            "r after": f"{pair.after:z.2f}",
            "Change (95% CI)": _interval(pair.difference, pair.ci_low, pair.ci_high, "z.2f"),
            "Corrected p": _p(pair.p_value),
        }
        for one, pair in sorted(found, key=lambda item: -abs(item[1].difference))
        for a, b in [map(community_label, (pair.community_a, pair.community_b))]
    ]
    return _table(
        rows, f"{'compare' if results.design else 'shared'}_connectivity.csv", _MOST_PAIRS
    )


def measure_table(comparison: MeasureComparison) -> Table | None:
    """List each tested measure's means, difference, effect size and corrected p."""
    a, b = side_names(comparison.design)
    rows: list[_Row] = [
        {
            "Measure": one.name,
            f"Mean, {a}": _number(one.mean_a),
            f"Mean, {b}": _number(one.mean_b),
            "Difference (95% CI)": _interval(one.difference, one.ci_low, one.ci_high),
            "Cohen's d": None if math.isnan(one.cohens_d) else f"{one.cohens_d:z.2f}",
            "Subjects": one.n_a if comparison.design.paired else f"{one.n_a}, {one.n_b}",
            "Corrected p": _p(one.p_adjusted),
        }
        for one in sorted(comparison.differences, key=lambda one: not one.is_significant)
        if not math.isnan(one.p_adjusted)
    ]
    return _table(rows, "compare_measures.csv")


def state_table(dynamics: Dynamics) -> Table | None:
    """List each state's subjects, occupancy and dwell time."""
    rows: list[_Row] = [
        {
            "State": state.number,
            "Subjects": state.n_subjects,
            "Segments": state.n_segments,
            "Occupancy": f"{state.occupancy:.0%}",
            "Mean dwell time (s)": _number(state.dwell_s),
        }
        for state in dynamics.states
    ]
    return _table(rows, "states.csv")


def state_event_table(dynamics: Dynamics) -> Table | None:
    """List the share of each event's volumes that each state has."""
    if not (table := dynamics.events):
        return None
    rows: list[_Row] = [
        {"Event": event}
        | {f"State {n}": f"{count / counts.sum():.0%}" for n, count in enumerate(counts, 1)}
        for event, counts in zip(table.events, table.n_volumes, strict=True)
    ]
    return _table(rows, "state_events.csv")


def peak_table(overview: Overview) -> Table | None:
    """List the significant peaks in the density of the runs' own change points."""
    rows: list[_Row] = [
        {
            "Condition": str(density.condition) if overview.densities[1:] else None,
            "Time": None if peak.time_s is None else f"{peak.time_s:.0f} s",
            "Volume": peak.volume,
            "Corrected p": _p(overview.p_across_conditions(peak)),
            "Nearest onset": peak.event and f"{peak.event} {peak.seconds_after_event:+z.0f} s",
        }
        for density in overview.densities
        for peak in confirmed_peaks(overview, density)
    ]
    return _table(rows, "peaks.csv")


def retest_table(overview: Overview) -> Table | None:
    """List the agreement between each two sessions, within and between subjects."""
    rows: list[_Row] = [
        {
            "Task": one.task or None,
            "Run": one.run or None,
            "Sessions": f"{one.session_a}, {one.session_b}",
            "Subjects": one.n_subjects,
            "F1 within subjects": _number(one.f1_same_person, ".2f"),
            "F1 between subjects": _number(one.f1_different_people, ".2f"),
            "p": _p(one.p_value),
            "Network r within": _number(one.r_same_person, ".2f"),
            "Network r between": _number(one.r_different_people, ".2f"),
            "Identified": _number(one.identified_share, ".0%"),
        }
        for one in overview.retests
        if one.f1_same_person is not None or one.r_same_person is not None
    ]
    return _table(rows, "retest.csv")


def hub_table(overview: Overview) -> Table | None:
    """List the ROIs with more than one edge in the aggregate network."""
    rows: list[_Row] = [
        {
            "Hub": roi_name(hub.roi),
            "Community": hub.community and community_label(hub.community),
            "Hemisphere": hub.hemisphere or None,
            "Degree": hub.degree,
        }
        for hub in (overview.aggregate.hubs if overview.aggregate else ())
        if hub.degree > 1
    ]
    return _table(rows, "hubs.csv", _MOST_HUBS)


def _point_row(overview: Overview, results: TimeAnalyses, one: Located) -> _Row:
    analysis, point, event = one.analysis, one.point, None
    if analysis.tr and (events := events_of(overview, analysis)):
        event = lag_text(*nearest_boundary(events, point.change_point * analysis.tr))
    names = [roi_name(one.parcellation.rois.names[roi]) for roi in one.rois]
    motion, is_several = point.change.motion, len(results.tested) > 1
    return {
        "Condition": one.condition or None,
        "Time (95% CI)": f"{one.time} ({one.interval})",
        "Volume": point.change_point if analysis.tr else None,
        "Corrected p" + " (also over conditions)" * is_several: (
            f"{_p(point.p_value)}" + f" ({_p(results.p_across_conditions(point))})" * is_several
        ),
        "Effect": f"{point.effect:.2g}",
        "Change in": _KINDS[point.change.kind],
        "Nearest event": event and event.replace(" the ", " ", 1),
        "Change in FD": motion and f"{motion.difference:+z.2f} mm, {p_text(motion.p_value)}",
        "ROIs": len(names) or None,
        "Largest in": short(names[0], 22) if names else None,
    }


def _table(rows: Iterable[_Row], file: str, most: int = _MOST_ROWS) -> Table | None:
    """Drop the columns that are empty throughout; None if there are no rows."""
    all_rows: Sequence[_Row] = list(rows)
    if not (shown := all_rows[:most]):
        return None
    headings = [key for key in shown[0] if any(row[key] is not None for row in shown)]
    cells = [[row[key] for key in headings] for row in shown]
    return Table(headings, cells, len(all_rows) - len(shown), file)


def _number(value: float | None, form: str = "") -> str | None:
    if value is None or math.isnan(value):
        return None
    return format(value, form or ("z.0f" if abs(value) >= 100 else "z.3g"))


def _p(value: float | None) -> str | None:
    return "< 0.001" if value is not None and value < 0.001 else _number(value, ".2g")


def _interval(value: float, low: float, high: float, form: str = "") -> str:
    return f"{_number(value, form)} ({_number(low, form)} to {_number(high, form)})"
