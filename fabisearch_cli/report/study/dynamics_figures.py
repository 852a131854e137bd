"""Draw what was found in single runs: change points, states, networks and measures."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.run import Run, by_condition
from fabisearch_cli.report.common.drawing import ACCEPTED, INK, ink_on, order_rois, state_colour
from fabisearch_cli.report.common.glass_brain import BY_HEMISPHERE, brain_figure
from fabisearch_cli.report.common.roi_labels import short
from fabisearch_cli.report.common.scene import Edges, Scene, scene_of
from fabisearch_cli.report.study.roi_figures import matrix_panels
from fabisearch_cli.report.study.style import GREY, SMALL, THRESHOLD, WIDTH, titled_parts
from fabisearch_cli.report.study.subject_points import draw_subjects
from fabisearch_cli.report.study.time_grid import Column, SubjectRows, TimeGrid, tick_key
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.stats.reliability import Icc
from fabisearch_cli.study.comparison.differences import MeasureComparison
from fabisearch_cli.study.density import Density, confirmed_peaks
from fabisearch_cli.study.measures import Quantity
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.study.segments import SegmentNetworks
from fabisearch_cli.study.state_analysis import State, StateAnalysis
from fabisearch_cli.wording import p_text

_TIME_BINS, _DEGREE_BINS, _MOST_KEYS, _MOST_NAMED, _MOST_ACROSS = 300, 40, 20, 22, 4
_PEAK: dict[str, Any] = {"marker": "v", "ms": 4.5, "mew": 0, "ls": "", "color": ACCEPTED}


def change_point_figure(overview: Overview, densities: Sequence[Density]) -> Figure:
    """Draw each run's change points, under their density where that was tested."""
    searched = by_condition([run for run in overview.runs if run.change_points is not None])
    columns = [
        Column(str(d.condition), searched[d.condition], {"Events": d.events}) for d in densities
    ]
    rows = SubjectRows(column.runs for column in columns)
    has_density = any(density.is_tested for density in densities)
    keys: list[Artist] = [Line2D([], [], label=f"p = {LEVEL}, corrected", **THRESHOLD)]
    if any(confirmed_peaks(density, overview.densities) for density in densities):
        keys.append(Line2D([], [], label="significant peak", **_PEAK))
    heights = [*[0.9] * has_density, rows.height]
    grid = TimeGrid(columns, heights, [*keys * has_density, tick_key()])
    figure, (part,) = titled_parts([("Change points found in single runs", grid.height)])
    stacks = grid.draw(part)
    for number, (stack, column, density) in enumerate(zip(stacks, columns, densities, strict=True)):
        rows.draw_runs(stack[-1], grid, column)
        if density.is_tested:
            x = grid.x(np.arange(len(density.density)), column)
            peaks = [peak.volume for peak in confirmed_peaks(density, overview.densities)]
            stack[0].plot(x, density.null_high, **THRESHOLD)
            stack[0].plot(x, density.density, color=INK, lw=1.1)
            stack[0].plot(x[peaks], 1.1 * density.density[peaks], **_PEAK)
        if number % grid.n_across == 0:
            stack[0].set_ylabel("Change points per\nrun and volume")
            rows.label(stack[-1])
    if has_density:
        stacks[0][0].set_ylim(0, 1.05 * stacks[0][0].get_ylim()[1])
    return figure


def state_figure(overview: Overview, found: StateAnalysis, runs: Sequence[Run]) -> Figure:
    """Draw each run's states over time."""
    columns = _columns(overview, runs)
    rows = SubjectRows(column.runs for column in columns)
    keys = [
        Patch(color=state_colour(state.number), label=f"state {state.number}")
        for state in found.states[:_MOST_KEYS]
    ]
    grid = TimeGrid(columns, [1.25 * rows.height], keys)
    figure, (part,) = titled_parts([("Each run's states", grid.height)])
    for number, ((axes,), column) in enumerate(zip(grid.draw(part), columns, strict=True)):
        visits = [
            (visit.state, (run, start, stop))
            for run in column.runs
            for visit in found.runs[run].visits
            for start, stop in [grid.x([visit.start, visit.stop], column, run)]
        ]
        rows.draw_bars(axes, [span for _, span in visits], [state_colour(s) for s, _ in visits])
        for state, (run, start, stop) in visits:
            if (row := rows.row(run)) is not None and grid.inches(stop - start) > 0.14:
                label = axes.text((start + stop) / 2, row, str(state), size=6, in_layout=False)
                label.set(ha="center", va="center_baseline", color=ink_on(state_colour(state)))
        if number % grid.n_across == 0:
            rows.label(axes)
    return figure


def degree_figure(overview: Overview, networks: SegmentNetworks, runs: Sequence[Run]) -> Figure:
    """Draw the distribution of the ROIs' degrees in everyone's current segment, over time."""
    columns = _columns(overview, runs)
    grid = TimeGrid(columns, [1.4])
    figure, (part,) = titled_parts([("Degrees over time", grid.height)])
    times = np.linspace(0, grid.end, _TIME_BINS, endpoint=False)
    width = int(networks.degrees.max()) // _DEGREE_BINS + 1
    n_bins = int(networks.degrees.max()) // width + 1
    panels = [axes for (axes,) in grid.draw(part)]
    for axes, column in zip(panels, columns, strict=True):
        counts, shown = np.zeros((n_bins, _TIME_BINS)), set(column.runs)
        for place, degrees in zip(networks.places, networks.degrees, strict=True):
            if place.run in shown:
                bounds = grid.x([place.segment.start, place.segment.stop], column, place.run)
                own = np.bincount(degrees[degrees >= 0] // width, minlength=n_bins)
                counts[:, slice(*np.searchsorted(times, bounds))] += own[:, None]
        shares = np.where(counts > 0, counts / counts.sum(axis=0).clip(min=1), np.nan)
        extent = (0, grid.end, -0.5, n_bins * width - 0.5)
        image = axes.imshow(
            shares, "cividis", LogNorm(1e-3, 1), aspect="auto", origin="lower", extent=extent
        )
        image.set_interpolation("none")
    panels[0].set_ylabel("Degree")
    part.colorbar(image, ax=panels, label="Share of ROIs", format="%g", pad=0.02)
    return figure


def state_connectivity_figure(overview: Overview, states: Sequence[State], rois: Rois) -> Figure:
    """Draw what sets each state apart: its subject-demeaned connectivity."""
    rois = overview.shared.with_communities(rois)
    mean = np.nanmean([np.nan_to_num(state.connectivity) for state in states], axis=0)
    ordering = order_rois(rois, mean.any(axis=0), mean)
    rows = ordering.rows.copy()
    if ordering.by_community:
        # Within a community, similar ROIs go together.
        similar = order_rois(replace(rois, communities=None), mean.any(axis=0), mean).rows
        for _, start, stop in ordering.blocks:
            rows[start:stop] = similar[np.isin(similar, rows[start:stop])]
    matrices = [state.demeaned[np.ix_(rows, rows)] for state in states]
    # The names of small communities would run into each other.
    blocks = [b for b in ordering.blocks if b[2] - b[1] >= len(ordering.rows) / _MOST_NAMED]
    figure, panels = matrix_panels(
        "Each state's connectivity",
        [(f"State {state.number}", own) for state, own in zip(states, matrices, strict=True)],
        [(name, (start + stop - 1) / 2) for name, start, stop in blocks],
        "r, subject-demeaned",
        float(np.nanpercentile(np.abs(matrices), 99.5)),
    )
    edges = [stop - 0.5 for _, _, stop in ordering.blocks[:-1]] * ordering.by_community
    for axes in panels:
        for draw_lines in (axes.hlines, axes.vlines):
            draw_lines(edges, -0.5, len(rows) - 0.5, INK, lw=0.25)
    if not blocks:
        panels[0].set_ylabel(f"{len(ordering.rows)} ROIs, clustered")
    return figure


def aggregate_scene(overview: Overview) -> tuple[Scene, Edges] | None:
    """Place the aggregate network on the brain; None without networks or coordinates."""
    networks, aggregate = overview.networks, overview.aggregate
    if not (networks and aggregate and aggregate.hubs):
        return None
    scene = scene_of(
        overview.shared.with_communities(networks.rois), networks.degrees.max(axis=0) >= 0
    )
    return (scene, scene.edges(aggregate.adjacency, "Aggregate network")) if scene else None


def aggregate_figure(overview: Overview) -> Figure:
    """Draw the aggregate network on the brain."""
    placed = aggregate_scene(overview)
    assert placed
    title = f"Aggregate network: {placed[1].caption}"
    return brain_figure(*placed, BY_HEMISPHERE, width=WIDTH, title=title)


def measure_figure(found: MeasureComparison, p_values: Mapping[Quantity, float]) -> Figure:
    """Draw each subject's value of these measures, each under its smallest corrected p."""
    n_across = 3 if len(p_values) in (1, 2, 3, 5, 6, 9) else _MOST_ACROSS
    n_down = -(-len(p_values) // n_across)
    title = f"Measures of dynamics: {short(found.comparison.name, 70)}"
    figure, (part,) = titled_parts([(title, 1.75 * n_down)])
    for number, (quantity, p_value) in enumerate(p_values.items(), 1):
        axes = part.add_subplot(n_down, n_across, number)
        draw_subjects(axes, found.comparison, found.values[quantity], with_key=number == 1)
        axes.set_ylabel(textwrap.fill(quantity.title.replace(" (", "\N{NO-BREAK SPACE}("), 22))
        colour, weight = (INK, "bold") if p_value < LEVEL else (GREY, "normal")
        axes.set_title(p_text(p_value), fontsize=SMALL, color=colour, fontweight=weight)
    return figure


def reliability_figure(iccs: Mapping[str, Icc]) -> Figure:
    """Draw each named ICC with its confidence interval."""
    figure, (part,) = titled_parts([("Test-retest reliability", 0.45 + 0.2 * len(iccs))])
    axes, rows = part.add_subplot(), np.arange(len(iccs))
    values, low, high, _ = np.array(list(iccs.values())).T
    axes.axvline(0, **THRESHOLD)
    axes.hlines(rows, low, high, INK, lw=1.1)
    axes.plot(values, rows, "o", color=INK, ms=4, clip_on=False)
    axes.set_yticks(rows, [short(name, 60) for name in iccs])
    axes.set(xlim=(min(low.min(), 0) - 0.05, 1), ylim=(len(iccs) - 0.4, -0.6))
    axes.set_xlabel("ICC(2,1), with its 95% confidence interval")
    return figure


def _columns(overview: Overview, runs: Sequence[Run]) -> list[Column]:
    return [
        Column(str(condition), own, {"Events": overview.events(condition)})
        for condition, own in by_condition(runs).items()
    ]
