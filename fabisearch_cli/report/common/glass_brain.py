"""Draw a network on nilearn's glass brain."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fabisearch_cli.report.common.drawing import INK, WIDTH, as_uri, drawing
from fabisearch_cli.report.common.roi_labels import short
from fabisearch_cli.report.common.scene import Edges, Scene

DEFAULT_VIEWS = ("left", "top", "right")
BY_HEMISPHERE = ("left-only", "top", "right-only")
_SIDE, _ACROSS, _UP = (-110, 78), (-76, 76), (-76, 88)
# nilearn's direction, the two coordinates drawn with their limits, and the hemisphere kept.
_VIEWS = {
    "left": ("x", (1, 2), _SIDE[::-1], _UP, 0),
    "right": ("x", (1, 2), _SIDE, _UP, 0),
    "left-only": ("x", (1, 2), _SIDE[::-1], _UP, -1),
    "right-only": ("x", (1, 2), _SIDE, _UP, 1),
    "top": ("z", (0, 1), _ACROSS, _SIDE, 0),
    "front": ("y", (0, 2), _ACROSS[::-1], _UP, 0),
}
_LEGEND_COLUMNS, _MOST_IN_LEGEND, _LONGEST_LABEL = 7, 25, 36
_LINE_INCHES, _TITLE_INCHES = 0.2, 0.3


@cache
def _outline(direction: str) -> tuple[list[Any], list[float]]:
    """Return nilearn's outline in millimetres, parsed once for a report's many brains."""
    from nilearn.plotting.glass_brain import plot_brain_schematics

    axes = Figure().add_subplot()
    plot_brain_schematics(axes, direction)
    paths = [
        (patch.get_transform() - axes.transData).transform_path(patch.get_path())
        for patch in axes.patches
    ]
    return paths, [0.6 * patch.get_linewidth() for patch in axes.patches]


def brain_figure(
    scene: Scene,
    edges: Edges,
    views: Sequence[str] = DEFAULT_VIEWS,
    names: bool = False,
    width: float = WIDTH,
    title: str = "",
) -> Figure:
    """Draw the ROIs and edges in each view, with a legend."""
    columns = min(len(views), 3) if len(views) != 4 else 2
    rows = -(-len(views) // columns)
    legend = [kind for kind in edges.kinds if kind.name][:_MOST_IN_LEGEND]
    labels = [short(kind.name, _LONGEST_LABEL) for kind in legend]
    label_inches = 0.55 + 0.062 * max(map(len, labels), default=0)
    across = min(int(width / label_inches), _LEGEND_COLUMNS)
    legend_rows = -(-len(legend) // across)
    # Margins are set here, since an automatic layout draws the figure twice.
    above, below = _TITLE_INCHES * bool(title), _LINE_INCHES * legend_rows + 0.1
    row = 0.93 * min(width / columns, 7) + _LINE_INCHES
    height = above + rows * row + below
    figure = Figure((width, height))
    for number, view in enumerate(views):
        down, along = divmod(number, columns)
        bottom = below + (rows - 1 - down) * row + _LINE_INCHES
        size = 0.96 / columns, (row - _LINE_INCHES) / height
        box = (along + 0.02) / columns, bottom / height, *size
        draw_view(figure.add_axes(box), scene, edges, view, names, width / 3 / columns)
    if title:
        figure.suptitle(title, y=1 - 0.08 / height, fontsize=10)
    if legend:
        handles = [
            Line2D([], [], ls="", marker=k.marker, color=k.colour, mec=INK, mew=0.3) for k in legend
        ]
        figure.legend(
            handles,
            labels,
            loc="lower center",
            ncols=across,
            fontsize=8,
            handletextpad=0.1,
            columnspacing=1,
        )
    return figure


@drawing()
def brain_uri(
    scene: Scene, edges: Edges, views: Sequence[str] = DEFAULT_VIEWS, width: float = WIDTH
) -> str:
    """Return `brain_figure` as a data URI."""
    return as_uri(brain_figure(scene, edges, views, width=width))


def draw_view(axes: Axes, scene: Scene, edges: Edges, view: str, names: bool, zoom: float) -> None:
    """Draw one view of the glass brain on these axes; `zoom` scales the ROIs' markers."""
    direction, plane, xlim, ylim, side = _VIEWS[view]
    paths, widths = _outline(direction)
    axes.add_collection(
        PathCollection(
            paths,
            facecolors="none",
            edgecolors="#C4C4C4",
            linewidths=widths,
            transform=axes.transData,
        )
    )
    points, visible = (
        scene.coordinates[:, plane],
        scene.shown & (side * scene.coordinates[:, 0] >= 0),
    )
    drawn = visible[edges.pairs].all(axis=1)
    lines = LineCollection(list(points[edges.pairs[drawn]]), linewidths=0.8, zorder=2.5)
    lines.set_color([colour for colour, keep in zip(edges.colours, drawn, strict=True) if keep])
    lines.set_alpha(float(np.clip(8 / np.sqrt(drawn.sum() + 1), 0.1, 0.7)))
    axes.add_collection(lines)
    sizes = zoom * (6 + 22 * edges.sizes)
    for kind in edges.kinds:
        members = kind.members[visible[kind.members]]
        axes.scatter(
            points[members, 0],
            points[members, 1],
            s=sizes[members],
            color=kind.colour,
            marker=kind.marker,
            edgecolors=INK if kind.name or not edges.kinds[1:] else "none",
            linewidths=0.3,
            zorder=3 if kind.name else 2,
        )
    for roi in np.flatnonzero(visible) if names else ():
        axes.annotate(
            short(scene.rois.names[roi]),
            points[roi],
            (3, 3),
            textcoords="offset points",
            fontsize=6,
        ).set_in_layout(False)
    axes.set(xlim=xlim, ylim=ylim, aspect="equal")
    axes.set_axis_off()
    corners = {"top": "LR", "front": "RL"}.get(view, "AP" if view.startswith("left") else "PA")
    for x, letter in zip((0.02, 0.95), corners, strict=True):
        axes.text(x, 0.93, letter, transform=axes.transAxes, color="#666666")
    axes.text(
        0.5,
        -0.02,
        view.replace("-only", " hemisphere"),
        transform=axes.transAxes,
        ha="center",
        va="top",
        color="#666666",
    )
