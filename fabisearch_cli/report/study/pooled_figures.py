"""Draw the pooled tests over time: when, in whom and where."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fabisearch_cli.core.run import Run
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.intersubject.model import LEVEL
from fabisearch_cli.report.common.drawing import ACCEPTED, INK
from fabisearch_cli.report.common.labels import short
from fabisearch_cli.report.study.phrases import side_names
from fabisearch_cli.report.study.roi_figures import WHERE_INCHES, draw_where
from fabisearch_cli.report.study.selection import events_of, has_dynamics, mapped_point
from fabisearch_cli.report.study.style import SMALL, THRESHOLD, titled_parts
from fabisearch_cli.report.study.subject_rows import SubjectRows, dot_key, tick_key
from fabisearch_cli.report.study.time_grid import Column, TimeGrid
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.study.shared.analyses import TimeAnalyses, TimeAnalysis

_CURVE_INCHES, _LABEL_INCHES = 1.15, 0.36
_POINT: dict[str, Any] = {"marker": "v", "ms": 4.5, "mew": 0.7, "ls": "", "color": ACCEPTED}


def opening_figure(
    overview: Overview, results: TimeAnalyses, shown: Sequence[TimeAnalysis]
) -> Figure:
    """Draw the effect over time, each subject's change points, and the ROIs of one point."""
    columns = _columns(overview, shown)
    sides = subject_panels(overview, results, shown)
    rows = [SubjectRows(runs) for runs in sides.values()]
    keys = _curve_keys(results, shown)
    keys += [dot_key()] * (not results.design and any(analysis.points for analysis in shown))
    keys += [tick_key()] * (
        bool(rows) and any(run.change_points for c in columns for run in c.runs)
    )
    heights = [one.height if len(rows) == 1 else min(one.height, 1) for one in rows]
    grid = TimeGrid(columns, [_CURVE_INCHES if rows else 1.5 * _CURVE_INCHES, *heights], keys)
    parts = [(_when_title(results, shown, bool(rows)), grid.height)]
    if mapped := mapped_point(results, shown):
        count = f"{len(mapped.rois)} of {len(mapped.parcellation.rois)} ROIs"
        count += " (mean signal)" * mapped.is_evoked
        parts.append((f"Where: {count} at {short(mapped.name, 50)}", WHERE_INCHES))
    figure, (when, *where) = titled_parts(parts)

    stacks = grid.draw(when)
    _draw_curves([stack[0] for stack in stacks], grid, results, shown)
    for (_, *panels), column, analysis in zip(stacks, columns, shown, strict=True):
        for axes, own, side in zip(panels, rows, sides, strict=True):
            own.draw_runs(axes, grid, column)
            if results.design:
                _mark_times(axes, grid.x([p.change_point for p in analysis.points], column))
            else:
                own.draw_dots(axes, _own_times(grid, column, analysis))
            if analysis is shown[0]:
                own.label(axes, side)
    if mapped:
        draw_where(where[0], mapped)
    return figure


def curves_figure(
    overview: Overview, results: TimeAnalyses, shown: Sequence[TimeAnalysis]
) -> Figure:
    """Draw the effect over time in each of many conditions."""
    grid = TimeGrid(_columns(overview, shown), [0.8], _curve_keys(results, shown))
    figure, (part,) = titled_parts([(_when_title(results, shown, False), grid.height)])
    _draw_curves([stack[0] for stack in grid.draw(part)], grid, results, shown)
    return figure


def subject_panels(
    overview: Overview, results: TimeAnalyses, shown: Sequence[TimeAnalysis]
) -> dict[str, list[list[Run]]]:
    """Return the runs of each panel of subjects, by column; none if they would be nearly blank."""
    has_ticks = has_dynamics(overview)
    if not (design := results.design):
        has_marks = has_ticks or any(analysis.points for analysis in shown)
        return {"": [list(analysis.runs) for analysis in shown]} if has_marks else {}
    sides = zip(side_names(design), (design.a, design.b), strict=True) if has_ticks else ()
    return {
        name: [[run for run in one.runs if run in side.get(run.subject, ())] for one in shown]
        for name, side in sides
    }


def _columns(overview: Overview, shown: Sequence[TimeAnalysis]) -> list[Column]:
    """Make a column of each analysis; where their windows differ, the titles say so."""
    windows = [analysis.findings.curve.window for analysis in shown if analysis.findings]
    notes = [f", window {window}" * (len(set(windows)) > 1) for window in windows]
    return [
        Column(short(str(one.condition), 22) + note, one.runs, _events(overview, one))
        for one, note in zip(shown, notes, strict=True)
    ]


def _events(overview: Overview, analysis: TimeAnalysis) -> dict[str, Sequence[Event]]:
    """Return the events that all the runs have, or else each side's under its name."""
    if (events := events_of(overview, analysis)) or not (design := analysis.design):
        return {"Events": events}
    return {
        name: overview.events(condition)
        for name, side in zip(side_names(design), (design.a, design.b), strict=True)
        for condition in sorted(
            {run.condition for run in analysis.runs if run in side.get(run.subject, ())}
        )
    }


def _when_title(results: TimeAnalyses, shown: Sequence[TimeAnalysis], has_subjects: bool) -> str:
    has_points = any(analysis.points for analysis in shown)
    if results.design:
        sides = " and ".join(short(name) for name in side_names(results.design))
        if has_points:
            return f"When {sides} change differently"
        return f"No time found at which {sides} change differently"
    if not has_points:
        return "No shared change point found"
    return "When subjects change together" + ", and who changes when" * has_subjects


def _curve_keys(results: TimeAnalyses, shown: Sequence[TimeAnalysis]) -> list[Artist]:
    keys: list[Artist] = [Line2D([], [], label=f"p = {LEVEL}, corrected", **THRESHOLD)]
    label = "time of difference" if results.design else "shared change point"
    confirmed = {results.p_across_conditions(p) < LEVEL for one in shown for p in one.points}
    if True in confirmed:
        keys.append(Line2D([], [], label=f"{label}, 95% CI", **_POINT))
    if False in confirmed:
        keys.append(
            Line2D([], [], label="not significant over all conditions", mfc="white", **_POINT)
        )
    return keys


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
            axes.set_ylabel("Effect of the\ndifference" if results.design else "Effect")
        _draw_points(axes, grid, column, results, analysis)


def _draw_points(
    axes: Axes, grid: TimeGrid, column: Column, results: TimeAnalyses, analysis: TimeAnalysis
) -> None:
    times = grid.x([point.change_point for point in analysis.points], column)
    has_room = grid.inches(np.diff(times).min(initial=grid.end)) > _LABEL_INCHES
    at_top = axes.get_xaxis_transform()
    for time, point in zip(times, analysis.points, strict=True):
        interval = grid.x([point.ci_low, point.ci_high], column)
        face = ACCEPTED if results.p_across_conditions(point) < LEVEL else "white"
        axes.plot(interval, [0.83] * 2, color=ACCEPTED, lw=1, transform=at_top)
        axes.plot(time, 0.83, mfc=face, transform=at_top, **_POINT)
        if has_room:
            label = f"{time:.0f}{' s' * grid.in_seconds}"
            axes.text(time, 0.885, label, ha="center", fontsize=SMALL, transform=at_top)


def _mark_times(axes: Axes, times: np.ndarray) -> None:
    for time in times:
        axes.axvline(time, color=ACCEPTED, lw=0.7, zorder=1.5)


def _own_times(
    grid: TimeGrid, column: Column, analysis: TimeAnalysis
) -> list[tuple[Run, np.ndarray]]:
    return [
        (run, grid.x([time], column, run))
        for point in analysis.points
        for run, time in analysis.own_times(point).items()
        if time is not None
    ]
