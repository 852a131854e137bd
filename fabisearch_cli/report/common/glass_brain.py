"""Draw a network on nilearn's glass brain."""

import json
from collections.abc import Sequence
from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path

from fabisearch_cli.report.common.drawing import INK, WIDTH, as_uri, drawing
from fabisearch_cli.report.common.roi_labels import short
from fabisearch_cli.report.common.scene import Edges, Scene, nilearn_file

DEFAULT_VIEWS = ("left", "top", "right")
BY_HEMISPHERE = ("left-only", "top", "right-only")
_SIDE, _ACROSS, _UP = (-110, 78), (-76, 76), (-76, 88)
# nilearn's drawing, the two coordinates drawn with their limits, and the hemisphere kept.
_VIEWS = {
    "left": ("side", (1, 2), _SIDE[::-1], _UP, 0),
    "right": ("side", (1, 2), _SIDE, _UP, 0),
    "left-only": ("side", (1, 2), _SIDE[::-1], _UP, -1),
    "right-only": ("side", (1, 2), _SIDE, _UP, 1),
    "top": ("top", (0, 1), _ACROSS, _SIDE, 0),
    "front": ("back", (0, 2), _ACROSS[::-1], _UP, 0),
}
# The scale and offset with which nilearn fits each drawing to the MNI template.
_TO_MILLIMETRES = {
    "side": ((0.38, 0.38), (-108, -70)),
    "back": ((0.39, 0.39), (-73, -73)),
    "top": ((0.36, 0.37), (-71, -107)),
}
# A piece of a line is straight or a Bézier curve, by its number of points.
_CODES = {
    n_points: [Path.MOVETO, *[code] * (n_points - 1)]
    for n_points, code in enumerate([Path.LINETO, Path.CURVE3, Path.CURVE4], 2)
}
_LEGEND_COLUMNS, _MOST_IN_LEGEND, _LONGEST_LABEL = 7, 25, 36
_LINE_INCHES, _TITLE_INCHES = 0.2, 0.3


@cache
def _outline(drawing_name: str) -> tuple[list[Path], list[float]]:
    """Return the lines of one of nilearn's drawings in millimetres, and their widths."""
    source = nilearn_file(f"plotting/glass_brain_files/brain_schematics_{drawing_name}.json")
    lines = json.loads(source.read_bytes())["paths"]
    scale, offset = _TO_MILLIMETRES[drawing_name]
    paths = []
    for pieces in ([item["pts"] for item in line["items"]] for line in lines):
        codes = [code for points in pieces for code in _CODES[len(points)]]
        paths.append(Path(np.vstack(pieces) * scale + offset, codes))
    return paths, [0.6 * line["linewidth"] for line in lines]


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
    outline, plane, xlim, ylim, side = _VIEWS[view]
    paths, widths = _outline(outline)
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
