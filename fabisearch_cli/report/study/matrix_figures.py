"""Draw matrices side by side: each point's change between communities, and each state's own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.intersubject.model import LEVEL
from fabisearch_cli.report.common.drawing import INK
from fabisearch_cli.report.common.labels import community_label, short
from fabisearch_cli.report.common.ordering import order_rois
from fabisearch_cli.report.study.selection import Located
from fabisearch_cli.report.study.style import WIDTH, titled_parts
from fabisearch_cli.study.dynamics.analysis import Dynamics

MOST_STATES = 12
_ACROSS, _MOST_NAMED = 4, 20
_LARGEST_INCHES, _SCALE_INCHES, _LETTER_INCHES = 1.9, 0.85, 0.053
_GAP_INCHES, _HEADING_INCHES = 0.1, 0.22


def community_figure(points: Sequence[Located], sides: str | None) -> Figure:
    """Draw the change in each pair of communities at each point; `sides` says "A less B"."""
    pairs = [pair for one in points for pair in one.point.change.connectivity]
    names = sorted({n for p in pairs for n in (p.community_a, p.community_b)}, key=natural_order)
    differences, p_values = np.full((2, len(points), len(names), len(names)), np.nan)
    for number, one in enumerate(points):
        for pair in one.point.change.connectivity:
            a, b = names.index(pair.community_a), names.index(pair.community_b)
            differences[number, [a, b], [b, a]] = pair.difference
            p_values[number, [a, b], [b, a]] = pair.p_value
    figure, panels = _matrices(
        "Connectivity within and between communities",
        [(short(one.name, 26), matrix) for one, matrix in zip(points, differences, strict=True)],
        [(community_label(name), n) for n, name in enumerate(names)],
        "Change in mean r" + (f",\n{sides}" if sides else ""),
        float(np.nanmax(np.abs(differences))),
    )
    for axes, own in zip(panels, p_values, strict=True):
        axes.plot(*np.nonzero(own < LEVEL), "o", color=INK, mec="white", mew=0.4, ms=3)
    return figure


def state_connectivity_figure(dynamics: Dynamics, rois: Rois) -> Figure:
    """Draw what sets each state apart: its subject-demeaned connectivity."""
    states = dynamics.states[:MOST_STATES]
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
    blocks = [b for b in ordering.blocks if b[2] - b[1] >= len(ordering.rows) / (_MOST_NAMED + 2)]
    figure, panels = _matrices(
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


def _matrices(
    title: str,
    matrices: Sequence[tuple[str, np.ndarray]],
    labels: Sequence[tuple[str, float]],
    quantity: str,
    limit: float,
) -> tuple[Figure, list[Axes]]:
    """Draw named matrices on one colour scale, with `labels` at these positions on both axes."""
    n_across = min(len(matrices), _ACROSS)
    n_down = -(-len(matrices) // n_across)
    labels = labels if len(labels) <= _MOST_NAMED else []
    names, ticks = [short(name, 22) for name, _ in labels], [at for _, at in labels]
    margin = _LETTER_INCHES * max(map(len, names), default=2) + 0.15
    side = min((WIDTH - _SCALE_INCHES - margin) / n_across - _GAP_INCHES, _LARGEST_INCHES)
    pitch, margin_below = side + _HEADING_INCHES, margin if names else 0.1
    height = n_down * pitch + margin_below
    figure, _ = titled_parts([(title, height)])
    # Constrained layout cannot fit square panels closely, so they are placed by hand.
    figure.set_layout_engine(None)
    scale = np.tile(figure.get_size_inches(), 2)

    def place(left: float, top: float, wide: float, high: float) -> Axes:
        x, y, w, h = np.array([margin + left, height - top - high, wide, high]) / scale
        return figure.add_axes((x, y, w, h))

    panels, limit, size = [], limit or 1, min(6.5, 62 * side / max(len(names), 1))
    for number, (name, matrix) in enumerate(matrices):
        down, across = divmod(number, n_across)
        axes = place(across * (side + _GAP_INCHES), down * pitch + _HEADING_INCHES, side, side)
        image = axes.imshow(matrix, "RdBu_r", vmin=-limit, vmax=limit, interpolation="none")
        is_left, is_lowest = across == 0, down == n_down - 1
        axes.set_yticks(ticks * is_left, names * is_left, fontsize=size)
        axes.set_xticks(ticks * is_lowest, names * is_lowest, fontsize=size, rotation=90)
        axes.set_title(name, fontsize=7)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        panels.append(axes)
    bar = place(n_across * (side + _GAP_INCHES), _HEADING_INCHES, 0.09, side)
    figure.colorbar(image, bar, label=quantity)
    return figure, panels
