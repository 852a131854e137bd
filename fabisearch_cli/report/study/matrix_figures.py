"""Matrices side by side: the change between communities at each point, and each state's own."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fabisearch_cli.group.dynamics.analysis import Dynamics
from fabisearch_cli.intersubject.model import LEVEL
from fabisearch_cli.intersubject.results import Change
from fabisearch_cli.report.common.drawing import INK
from fabisearch_cli.report.common.labels import community_label, short
from fabisearch_cli.report.common.ordering import order_rois
from fabisearch_cli.report.study.style import WIDTH, titled_parts

MOST_STATES = 12
_ACROSS, _MOST_NAMED = 4, 20
_LARGEST_INCHES, _MARGIN_INCHES, _LETTER_INCHES = 2.2, 0.9, 0.05


def community_figure(points: Sequence[tuple[str, Change]], sides: str | None) -> Figure:
    """Draw the change in each pair of communities at named points; `sides` says "A less B"."""
    pairs = [pair for _, change in points for pair in change.connectivity]
    names = list(dict.fromkeys(n for pair in pairs for n in (pair.community_a, pair.community_b)))
    differences, p_values = np.full((2, len(points), len(names), len(names)), np.nan)
    for number, (_, change) in enumerate(points):
        for pair in change.connectivity:
            a, b = names.index(pair.community_a), names.index(pair.community_b)
            differences[number, [a, b], [b, a]] = pair.difference
            p_values[number, [a, b], [b, a]] = pair.p_value
    figure, panels = _matrices(
        "Connectivity within and between communities",
        [(name, matrix) for (name, _), matrix in zip(points, differences, strict=True)],
        [(community_label(name), n) for n, name in enumerate(names)],
        "Change in mean r" + (f",\n{sides}" if sides else ""),
        float(np.nanmax(np.abs(differences))),
    )
    for axes, own in zip(panels, p_values, strict=True):
        axes.plot(*np.nonzero(own < LEVEL), "o", color=INK, mec="white", mew=0.4, ms=3)
    return figure


def state_connectivity_figure(dynamics: Dynamics) -> Figure:
    """Draw what sets each state apart: its subject-demeaned connectivity."""
    assert dynamics.rois
    states = dynamics.states[:MOST_STATES]
    mean = np.nanmean([np.nan_to_num(state.connectivity) for state in states], axis=0)
    ordering = order_rois(dynamics.rois, mean.any(axis=0), mean)
    matrices = [state.demeaned[np.ix_(ordering.rows, ordering.rows)] for state in states]
    # The names of small communities would run into each other.
    blocks = [b for b in ordering.blocks if b[2] - b[1] >= len(ordering.rows) / (_MOST_NAMED + 2)]
    figure, panels = _matrices(
        "Each state's connectivity",
        [(f"State {state.number}", own) for state, own in zip(states, matrices, strict=True)],
        [(name, (start + stop - 1) / 2) for name, start, stop in blocks],
        "r, subject-demeaned",
        float(np.nanpercentile(np.abs(matrices), 99.5)),
    )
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
    names, ticks = [short(name, 18) for name, _ in labels], [at for _, at in labels]
    margin = _LETTER_INCHES * max(map(len, names), default=2) + 0.1
    side = min((WIDTH - _MARGIN_INCHES - margin) / n_across - 0.08, _LARGEST_INCHES)
    figure, (part,) = titled_parts([(title, n_down * (side + 0.24) + margin)])
    figure.set_layout_engine("compressed")
    panels, limit, size = [], limit or 1, min(6.5, 62 * side / max(len(names), 1))
    for number, (name, matrix) in enumerate(matrices):
        axes = part.add_subplot(n_down, n_across, number + 1)
        image = axes.imshow(matrix, "RdBu_r", vmin=-limit, vmax=limit, interpolation="none")
        is_left, is_lowest = number % n_across == 0, number + n_across >= len(matrices)
        axes.set_yticks(ticks * is_left, names * is_left, fontsize=size)
        axes.set_xticks(ticks * is_lowest, names * is_lowest, fontsize=size, rotation=90)
        axes.set_title(name, fontsize=7)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        panels.append(axes)
    part.colorbar(image, ax=panels, label=quantity, shrink=0.9 / n_down, aspect=14, pad=0.02)
    return figure, panels
