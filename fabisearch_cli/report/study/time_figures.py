"""Draw the pooled tests over time: when, in whom, and in which ROIs and communities."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.core.run import Run, by_condition
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.report.common.drawing import ACCEPTED, INK
from fabisearch_cli.report.common.roi_labels import community_label, short
from fabisearch_cli.report.study.roi_figures import (
    WHERE_INCHES,
    RoiMap,
    draw_rois,
    maps_figure,
    matrix_panels,
)
from fabisearch_cli.report.study.style import SMALL, THRESHOLD, titled_parts
from fabisearch_cli.report.study.time_grid import Column, SubjectRows, TimeGrid, tick_key
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.study.shared.time_analyses import (
    StudyPoint,
    TimeAnalyses,
    TimeAnalysis,
    usual_events,
)

_CURVE_INCHES, _LABEL_INCHES = 1.15, 0.36
_POINT: dict[str, Any] = {"marker": "v", "ms": 4.5, "mew": 0.7, "ls": "", "color": ACCEPTED}
_DOT: dict[str, Any] = {"marker": "o", "ms": 3.6, "mew": 0, "ls": "", "color": ACCEPTED}
_QUANTITIES = {"evoked": "Step in mean signal (SD)", "amplitude": "Step in log amplitude"}
_MOST_SIDES = 3


def opening_figure(
    results: TimeAnalyses, shown: Sequence[TimeAnalysis], mapped: StudyPoint | None, has_ticks: bool
) -> Figure:
    """Draw the effect over time, each subject's change points, and the ROIs of one point."""
    columns, keys = _columns(results, shown), _curve_keys(results, shown)
    has_dots = not results.comparison and any(p.change.is_abrupt for a in shown for p in a.points)
    sides = {
        name: [[run for run in analysis.runs if run in runs] for analysis in shown]
        for name, runs in _sides(results).items()
        if has_ticks or has_dots
    }
    rows = {name: SubjectRows(runs) for name, runs in sides.items() if any(runs)}
    keys += [Line2D([], [], label="each run's estimated time", **_DOT)] * has_dots
    keys += [tick_key()] * (bool(rows) and any(r.change_points for c in columns for r in c.runs))
    heights = [one.height if len(rows) == 1 else min(one.height, 1) for one in rows.values()]
    grid = TimeGrid(columns, [_CURVE_INCHES if rows else 1.5 * _CURVE_INCHES, *heights], keys)
    parts = [(_when_title(results) + ", and who changes when" * has_dots, grid.height)]
    if mapped:
        parts.append((f"Where: {_roi_count(mapped)}, at {short(mapped.name, 50)}", WHERE_INCHES))
    figure, (when, *where) = titled_parts(parts)

    stacks = grid.draw(when)
    _draw_curves([stack[0] for stack in stacks], grid, results, shown)
    for (_, *panels), column, analysis in zip(stacks, columns, shown, strict=True):
        for axes, (side, own) in zip(panels, rows.items(), strict=True):
            own.draw_runs(axes, grid, column)
            if results.comparison:
                for time in grid.x([point.change_point for point in analysis.points], column):
                    axes.axvline(time, color=ACCEPTED, lw=0.7, zorder=1.5)
            else:
                own.draw_dots(axes, _own_times(grid, column, analysis))
            if analysis is shown[0]:
                own.label(axes, side)
    if mapped:
        draw_rois(where[0], _roi_map(mapped))
    return figure


def curves_figure(results: TimeAnalyses, shown: Sequence[TimeAnalysis]) -> Figure:
    """Draw the effect over time in each of many conditions."""
    grid = TimeGrid(_columns(results, shown), [0.8], _curve_keys(results, shown))
    figure, (part,) = titled_parts([(_when_title(results), grid.height)])
    _draw_curves([stack[0] for stack in grid.draw(part)], grid, results, shown)
    return figure


def _sides(results: TimeAnalyses) -> dict[str, set[Run]]:
    """Return the runs at each compared level, or all of them if there are no few levels."""
    comparison = results.comparison
    if not (comparison and 0 < len((factor := comparison.factors[0]).levels) <= _MOST_SIDES):
        return {"": {run for analysis in results.analyses for run in analysis.runs}}
    return {
        factor.label(level): {r for c in comparison.cells if c.levels[0] == level for r in c.runs}
        for level in factor.levels
    }


def _columns(results: TimeAnalyses, shown: Sequence[TimeAnalysis]) -> list[Column]:
    """Make a column of each analysis; where their windows differ, the titles say so."""
    windows = [analysis.findings.curve.window for analysis in shown if analysis.findings]
    notes = [f", window {window}" * (len(set(windows)) > 1) for window in windows]
    return [
        Column(short(results.label(one), 26) + note, one.runs, _events(one))
        for one, note in zip(shown, notes, strict=True)
    ]


def _events(analysis: TimeAnalysis) -> dict[str, Sequence[Event]]:
    """Return the events that all the runs have, or else each condition's under its name."""
    if analysis.events:
        return {"Events": analysis.events}
    return {str(key): usual_events(runs) for key, runs in by_condition(analysis.runs).items()}


def _when_title(results: TimeAnalyses) -> str:
    if not (comparison := results.comparison):
        if any(one.point.change.is_abrupt for one in results.points):
            return "When subjects change together"
        return (
            "A change over the run, perhaps a drift" if results.points else "No shared change point"
        )
    title = "Times of difference" if results.points else "No time of difference"
    return f"{title}: {short(comparison.name, 60)}"


def _curve_keys(results: TimeAnalyses, shown: Sequence[TimeAnalysis]) -> list[Artist]:
    keys: list[Artist] = [Line2D([], [], label=f"p = {LEVEL}, corrected", **THRESHOLD)]
    label = "time of difference" if results.comparison else "shared change point"
    marks = {}
    for one in results.points:
        name = f"{label}, 95% CI" if one.point.change.is_abrupt else "may be a slow drift"
        if one.analysis in shown:
            marks[name if one.is_confirmed else "not significant over all conditions"] = _mark(one)
    return keys + [Line2D([], [], label=name, **mark) for name, mark in marks.items()]


def _mark(one: StudyPoint) -> dict[str, Any]:
    if not one.is_confirmed:
        return _POINT | {"mfc": "white"}
    return _POINT if one.point.change.is_abrupt else _POINT | {"marker": "s", "ms": 3.5}


def _draw_curves(
    panels: Sequence[Axes], grid: TimeGrid, results: TimeAnalyses, shown: Sequence[TimeAnalysis]
) -> None:
    curves = [analysis.findings.curve for analysis in shown if analysis.findings]
    # A threshold soars where few subjects have data, and need not fit.
    high = max(max(c.effects.max(), 1.25 * np.median(c.thresholds)) for c in curves)
    low = min(0, *(curve.effects.min() for curve in curves))
    headroom = 0.36 if any(analysis.points for analysis in shown) else 0.08
    panels[0].set_ylim(low - 0.04 * (high - low), high + headroom * (high - low))
    for number, (axes, curve, analysis) in enumerate(zip(panels, curves, shown, strict=True)):
        column = grid.columns[number]
        x, effects, thresholds = grid.x(curve.times, column), curve.effects, curve.thresholds
        above = list(effects > thresholds)
        fill: dict[str, Any] = {"color": ACCEPTED, "alpha": 0.45, "lw": 0}
        axes.fill_between(x, thresholds, effects, where=above, interpolate=True, **fill)
        axes.axhline(0, color="#CCCCCC", lw=0.5)
        axes.plot(x, thresholds, **THRESHOLD)
        axes.plot(x, effects, color=INK, lw=1.1)
        axes.locator_params(axis="y", nbins=4)
        if number % grid.n_across == 0:
            axes.set_ylabel("Effect of the\ndifference" if results.comparison else "Effect")
        _draw_points(axes, grid, column, [p for p in results.points if p.analysis is analysis])


def _draw_points(axes: Axes, grid: TimeGrid, column: Column, points: Sequence[StudyPoint]) -> None:
    times = grid.x([one.point.change_point for one in points], column)
    has_room = grid.inches(np.diff(times).min(initial=grid.end)) > _LABEL_INCHES
    at_top = axes.get_xaxis_transform()
    for time, one in zip(times, points, strict=True):
        interval = grid.x([one.point.ci_low, one.point.ci_high], column)
        axes.plot(interval, [0.83] * 2, color=ACCEPTED, lw=1, transform=at_top)
        axes.plot(time, 0.83, transform=at_top, **_mark(one))
        if has_room:
            label = f"{time:.0f}{' s' * grid.in_seconds}"
            axes.text(time, 0.885, label, ha="center", fontsize=SMALL, transform=at_top)


def _own_times(
    grid: TimeGrid, column: Column, analysis: TimeAnalysis
) -> list[tuple[Run, np.ndarray]]:
    return [
        (run, grid.x([time], column, run))
        for point in analysis.points
        for run, time in analysis.own_times(point).items()
        if time is not None and point.change.is_abrupt
    ]


def community_figure(points: Sequence[StudyPoint], difference: str) -> Figure:
    """Draw the change in each pair of communities at each point; `difference` names a contrast."""
    pairs = [pair for one in points for pair in one.point.change.connectivity]
    names = sorted({n for p in pairs for n in (p.community_a, p.community_b)}, key=natural_order)
    differences, p_values = np.full((2, len(points), len(names), len(names)), np.nan)
    for number, one in enumerate(points):
        for pair in one.point.change.connectivity:
            a, b = names.index(pair.community_a), names.index(pair.community_b)
            differences[number, [a, b], [b, a]] = pair.difference
            p_values[number, [a, b], [b, a]] = pair.p_value
    figure, panels = matrix_panels(
        "Connectivity within and between communities",
        [(short(one.name, 26), matrix) for one, matrix in zip(points, differences, strict=True)],
        [(community_label(name), n) for n, name in enumerate(names)],
        "Change in mean r" + f",\n{short(difference, 32)}" * bool(difference),
        float(np.nanmax(np.abs(differences))),
    )
    for axes, own in zip(panels, p_values, strict=True):
        axes.plot(*np.nonzero(own < LEVEL), "o", color=INK, mec="white", mew=0.4, ms=3)
    return figure


def roi_figure(points: Sequence[StudyPoint]) -> Figure:
    """Draw the significant ROIs of each of several points."""
    maps = [(f"{short(one.name, 30)}\n{_roi_count(one)}", _roi_map(one)) for one in points]
    return maps_figure("The ROIs at each time", maps)


def _roi_map(one: StudyPoint) -> RoiMap:
    change = one.point.change
    return RoiMap(
        one.parcellation, change.roi_map[0], change.rois, _QUANTITIES.get(change.kind, "Effect")
    )


def _roi_count(one: StudyPoint) -> str:
    change = one.point.change
    kind = f", {change.kind}" * (change.kind in _QUANTITIES)
    return f"{len(change.rois)} of {len(one.parcellation.rois)} ROIs{kind}"
