"""Draw the pooled tests over time: when, in whom, and in which ROIs and communities."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.core.run import Run, by_condition
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.report.common.drawing import ACCEPTED, INK, community_colour, community_marker
from fabisearch_cli.report.common.glass_brain import BY_HEMISPHERE, draw_view
from fabisearch_cli.report.common.labels import community_label, short
from fabisearch_cli.report.common.ordering import communities_of
from fabisearch_cli.report.common.scene import Edges, RoiGroup, scene_of
from fabisearch_cli.report.study.matrix_figures import matrix_panels
from fabisearch_cli.report.study.statements import roi_name
from fabisearch_cli.report.study.style import GREY, SMALL, THRESHOLD, titled_parts
from fabisearch_cli.report.study.time_grid import Column, SubjectRows, TimeGrid, tick_key
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.study.parcellation import Parcellation
from fabisearch_cli.study.shared.time_analyses import (
    StudyPoint,
    TimeAnalyses,
    TimeAnalysis,
    usual_events,
)

_CURVE_INCHES, _LABEL_INCHES, _WHERE_INCHES = 1.15, 0.36, 1.7
_POINT: dict[str, Any] = {"marker": "v", "ms": 4.5, "mew": 0.7, "ls": "", "color": ACCEPTED}
_DOT: dict[str, Any] = {"marker": "o", "ms": 3.6, "mew": 0, "ls": "", "color": ACCEPTED}
_QUANTITIES = {"evoked": "Step in mean signal (SD)", "amplitude": "Step in log amplitude"}
_MOST_SIDES = 3
_MOST_BARS, _MOST_COMMUNITIES, _MOST_BY_NAME = 10, 14, 5
_MAPS_ACROSS, _KEYS_ACROSS = 4, 5
_UNCHANGED = "#D9D9D9"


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
        parts.append((f"Where: {_roi_count(mapped)}, at {short(mapped.name, 50)}", _WHERE_INCHES))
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
        _draw_where(where[0], mapped)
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


def _draw_where(part: SubFigure, one: StudyPoint) -> None:
    """Draw a point's ROIs on the brain or in a row, beside the communities or ROIs that lead."""
    parcellation = one.parcellation
    by_community = parcellation.has_named_communities and len(one.point.change.rois) > _MOST_BY_NAME
    groups = _groups(one, by_community)
    left, right = part.subfigures(1, 2, squeeze=False, width_ratios=[2.1, 1])[0]
    if _has_coordinates(parcellation):
        views = left.subplots(1, 3, width_ratios=[1.15, 0.8, 1.15])
        _draw_brain(dict(zip(BY_HEMISPHERE, views, strict=True)), one, groups)
    else:
        axes = left.subplots()
        _draw_effects(axes, one.point.change.roi_map[0], groups)
        axes.set(xlabel="ROI, in the order of the input", ylabel=_quantity(one))
    if by_community:
        _draw_community_bars(right.subplots(), parcellation, groups[1:])
    else:
        _draw_roi_bars(right.subplots(), one)


def roi_figure(points: Sequence[StudyPoint]) -> Figure:
    """Draw the significant ROIs of each of several points."""
    n_across = min(len(points), _MAPS_ACROSS)
    n_down = -(-len(points) // n_across)
    grouped = [_groups(one, one.parcellation.has_named_communities) for one in points]
    keys = {
        group.name: Line2D([], [], ls="", ms=5, mew=0, marker=group.marker, color=group.colour)
        for groups in grouped
        for group in groups[1:]
    }
    height = 1.6 * n_down + 0.17 * -(-len(keys) // _KEYS_ACROSS)
    figure, (part,) = titled_parts([("The ROIs at each time", height)])
    scales: dict[str, Axes] = {}
    for number, (one, groups) in enumerate(zip(points, grouped, strict=True)):
        if _has_coordinates(one.parcellation):
            axes = part.add_subplot(n_down, n_across, number + 1)
            _draw_brain({"top": axes}, one, groups)
            axes.texts[-1].remove()  # the view's name, which is the same in all
        else:
            like = scales.get(_quantity(one))
            axes = scales[_quantity(one)] = part.add_subplot(
                n_down, n_across, number + 1, sharey=like
            )
            _draw_effects(axes, one.point.change.roi_map[0], groups)
            axes.set(xlabel="ROI", ylabel=_quantity(one))
        axes.set_title(f"{short(one.name, 30)}\n{_roi_count(one)}", fontsize=7)
    names = sorted(keys, key=natural_order)
    part.legend(
        [keys[name] for name in names],
        [short(name) for name in names],
        loc="outside lower center",
        ncols=_KEYS_ACROSS,
    )
    return figure


def _quantity(one: StudyPoint) -> str:
    return _QUANTITIES.get(one.point.change.kind, "Effect")


def _roi_count(one: StudyPoint) -> str:
    change = one.point.change
    kind = f", {change.kind}" * (change.kind in _QUANTITIES)
    return f"{len(change.rois)} of {len(one.parcellation.rois)} ROIs{kind}"


def _has_coordinates(parcellation: Parcellation) -> bool:
    coordinates = parcellation.rois.coordinates
    return coordinates is not None and bool(np.isfinite(coordinates).all(axis=1).mean() > 0.5)


def _groups(one: StudyPoint, by_community: bool) -> list[RoiGroup]:
    """Group the tested ROIs by colour: first the others, then the significant ones."""
    parcellation, effects = one.parcellation, one.point.change.roi_map[0]
    significant = np.array(one.point.change.rois, dtype=int)
    others = np.setdiff1d(np.flatnonzero(np.isfinite(effects)), significant)
    groups = [RoiGroup("", "", _UNCHANGED, "o", others)]
    if not by_community:
        return [*groups, RoiGroup("significant", "significant", ACCEPTED, "o", significant)]
    communities = np.array(parcellation.communities)[significant]
    for n, name in enumerate(communities_of(parcellation.rois)):
        if (members := significant[communities == name]).size:
            style = community_colour(n), community_marker(n)
            groups.append(RoiGroup(name, community_label(name), *style, members))
    return groups


def _draw_brain(views: Mapping[str, Axes], one: StudyPoint, groups: list[RoiGroup]) -> None:
    parcellation, effects = one.parcellation, one.point.change.roi_map[0]
    scene = scene_of(parcellation.rois, np.isfinite(effects))
    assert scene
    sizes = np.zeros(len(effects))
    largest = np.abs(effects[one.point.change.rois]).max(initial=1e-9)
    sizes[one.point.change.rois] = 0.3 + 1.2 * np.abs(effects[one.point.change.rois]) / largest
    edges = Edges("", "", np.zeros((0, 2), dtype=int), [], groups, sizes)
    zoom = min(0.7, 5 / np.sqrt(len(one.point.change.rois)))  # smaller markers in a crowd
    for view, axes in views.items():
        draw_view(axes, replace(scene, kinds=groups), edges, view, False, zoom)


def _draw_effects(axes: Axes, effects: np.ndarray, groups: Sequence[RoiGroup]) -> None:
    for group in groups:
        colour = group.colour if group.name else "#BBBBBB"
        axes.vlines(group.members + 1, 0, effects[group.members], colour, lw=0.7)
        axes.plot(
            group.members + 1,
            effects[group.members],
            group.marker,
            color=colour,
            ms=3 if group.name else 1.5,
            mew=0,
        )
    axes.set_xlim(0, len(effects) + 1)
    axes.locator_params(axis="x", integer=True)


def _draw_community_bars(
    axes: Axes, parcellation: Parcellation, groups: Sequence[RoiGroup]
) -> None:
    sizes = Counter(parcellation.communities)
    groups = sorted(groups, key=lambda g: -len(g.members) / sizes[str(g.key)])[:_MOST_COMMUNITIES]
    for row, group in enumerate(groups):
        count, size = len(group.members), sizes[str(group.key)]
        axes.barh(row, share := 100 * count / size, 0.72, color=group.colour)
        label = f" {count} of {size}"
        axes.text(share, row, label, va="center_baseline", fontsize=6, color=GREY)
        if group.marker != "o":
            axes.plot(share / 2, row, group.marker, color="white", ms=3, mew=0)
    axes.set_xlim(0, 140 * len(groups[0].members) / sizes[str(groups[0].key)])
    axes.set_xticks([tick for tick in range(0, 101, 25) if tick <= axes.get_xlim()[1]])
    _label_bars(axes, [group.name for group in groups], "Significant ROIs (%)")


def _draw_roi_bars(axes: Axes, one: StudyPoint) -> None:
    """Draw the significant ROIs and, in grey, the next, so that a lone one is seen in context."""
    effects, significant = one.point.change.roi_map[0], one.point.change.rois
    sizes = np.abs(effects) if one.point.change.kind in _QUANTITIES else effects
    ranked = np.argsort(-sizes)[: np.isfinite(sizes).sum()].tolist()
    rois = list(dict.fromkeys(significant + ranked))[:_MOST_BARS]
    colours = [ACCEPTED if roi in significant else _UNCHANGED for roi in rois]
    axes.barh(range(len(rois)), effects[rois], 0.72, color=colours)
    axes.locator_params(axis="x", nbins=4)
    names = [roi_name(one.parcellation.rois.names[roi]) for roi in rois]
    cut = f", largest {len(rois)}" * (len(rois) < len(significant))
    _label_bars(axes, names, _quantity(one) + cut)


def _label_bars(axes: Axes, names: Sequence[str], quantity: str) -> None:
    axes.set_yticks(range(len(names)), [short(name, 22) for name in names], fontsize=SMALL)
    axes.set(ylim=(max(len(names), 5) - 0.4, -0.6), xlabel=quantity)
    axes.tick_params(axis="y", length=0)
