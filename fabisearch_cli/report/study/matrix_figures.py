"""Draw matrices side by side, on one colour scale."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fabisearch_cli.report.common.labels import short
from fabisearch_cli.report.study.style import WIDTH, titled_parts

_ACROSS, _MOST_NAMED = 4, 20
_LARGEST_INCHES, _SCALE_INCHES, _LETTER_INCHES = 1.9, 0.85, 0.053
_GAP_INCHES, _HEADING_INCHES = 0.1, 0.22


def matrix_panels(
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
