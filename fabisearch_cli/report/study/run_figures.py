"""Draw what was found in single runs: change points, states and networks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fabisearch_cli.core.run import Run, by_condition
from fabisearch_cli.report.common.drawing import ACCEPTED, INK, ink_on, state_colour
from fabisearch_cli.report.study.selection import confirmed_peaks
from fabisearch_cli.report.study.style import THRESHOLD, titled_parts
from fabisearch_cli.report.study.subject_rows import SubjectRows, tick_key
from fabisearch_cli.report.study.time_grid import Column, TimeGrid
from fabisearch_cli.study.density import LEVEL, Density
from fabisearch_cli.study.dynamics.analysis import Dynamics
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.study.segments import SegmentNetworks

MOST_CONDITIONS = 6
_TIME_BINS, _DEGREE_BINS, _MOST_KEYS = 300, 40, 20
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
    if any(confirmed_peaks(overview, density) for density in densities):
        keys.append(Line2D([], [], label="significant peak", **_PEAK))
    heights = [*[0.9] * has_density, rows.height]
    grid = TimeGrid(columns, heights, [*keys * has_density, tick_key()])
    figure, (part,) = titled_parts([("Change points found in single runs", grid.height)])
    stacks = grid.draw(part)
    for number, (stack, column, density) in enumerate(zip(stacks, columns, densities, strict=True)):
        rows.draw_runs(stack[-1], grid, column)
        if density.is_tested:
            x = grid.x(np.arange(len(density.density)), column)
            peaks = [peak.volume for peak in confirmed_peaks(overview, density)]
            stack[0].plot(x, density.null_high, **THRESHOLD)
            stack[0].plot(x, density.density, color=INK, lw=1.1)
            stack[0].plot(x[peaks], 1.1 * density.density[peaks], **_PEAK)
        if number % grid.n_across == 0:
            stack[0].set_ylabel("Change points per\nrun and volume")
            rows.label(stack[-1])
    if has_density:
        stacks[0][0].set_ylim(0, 1.05 * stacks[0][0].get_ylim()[1])
    return figure


def state_figure(overview: Overview, dynamics: Dynamics) -> Figure:
    """Draw each run's states over time."""
    measured = {one.run: one for one in dynamics.runs if one.states}
    columns = _columns(overview, list(measured))
    rows = SubjectRows(column.runs for column in columns)
    keys = [
        Patch(color=state_colour(state.number), label=f"state {state.number}")
        for state in dynamics.states[:_MOST_KEYS]
    ]
    grid = TimeGrid(columns, [1.25 * rows.height], keys)
    figure, (part,) = titled_parts([("Each run's states", grid.height)])
    for number, ((axes,), column) in enumerate(zip(grid.draw(part), columns, strict=True)):
        visits = [
            (visit.state, (run, start, stop))
            for run in column.runs
            if (states := measured[run].states)
            for visit in states.visits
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


def degree_figure(overview: Overview, networks: SegmentNetworks) -> Figure:
    """Draw the distribution of the ROIs' degrees in everyone's current segment, over time."""
    columns = _columns(overview, list(dict.fromkeys(place.run for place in networks.places)))
    grid = TimeGrid(columns, [1.4])
    figure, (part,) = titled_parts([("Degrees over time", grid.height)])
    times = np.linspace(0, grid.end, _TIME_BINS, endpoint=False)
    width = int(networks.degrees.max()) // _DEGREE_BINS + 1
    n_bins = int(networks.degrees.max()) // width + 1
    panels = [axes for (axes,) in grid.draw(part)]
    for axes, column in zip(panels, columns, strict=True):
        counts, runs = np.zeros((n_bins, _TIME_BINS)), set(column.runs)
        for place, degrees in zip(networks.places, networks.degrees, strict=True):
            if place.run in runs:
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


def _columns(overview: Overview, runs: Sequence[Run]) -> list[Column]:
    """Make a column of each of the conditions with the most runs."""
    conditions = by_condition(runs)
    largest = sorted(conditions, key=lambda c: -len(conditions[c]))[:MOST_CONDITIONS]
    return [
        Column(str(condition), own, {"Events": overview.events(condition)})
        for condition, own in conditions.items()
        if condition in largest
    ]
