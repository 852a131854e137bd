"""Order the ROIs of a carpet plot, and label its rows."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from fabisearch_cli.core.rois import Rois
from fabisearch_cli.report.common.drawing import FAINT, community_colour, spread_out
from fabisearch_cli.report.common.labels import community_label, short

_MOST_LABELS = 22


@dataclass(frozen=True)
class Ordering:
    """Hold the order of the ROIs, and the labelled blocks that they form."""

    rows: np.ndarray
    blocks: list[tuple[str, int, int]]  # a label and its rows, start to stop
    by_community: bool


def communities_of(rois: Rois) -> list[str]:
    """List the communities, largest first, so that those get the most distinct colours."""
    return [name for name, _ in Counter(rois.communities or ()).most_common()]


def order_rois(rois: Rois, usable: np.ndarray, similarity: np.ndarray) -> Ordering:
    """Order ROIs by community, or else by Ward's linkage of the rows of `similarity`."""
    if rois.communities:
        rows: list[int] = []
        blocks = []
        for name in communities_of(rois):
            members = [n for n in np.flatnonzero(usable).tolist() if rois.communities[n] == name]
            blocks.append((community_label(name), len(rows), len(rows) + len(members)))
            rows += members
        return Ordering(np.array(rows), blocks, True)
    from scipy.cluster.hierarchy import leaves_list, linkage

    order = np.flatnonzero(usable)[leaves_list(linkage(similarity[usable], "ward"))]
    named = [(rois.names[roi], n, n + 1) for n, roi in enumerate(order)]
    return Ordering(order, named if len(order) <= _MOST_LABELS else [], False)


def label_rows(axes: Axes, ordering: Ordering) -> None:
    """Label the blocks of ROIs beside axes that show one row per ROI, from 0 at the top."""
    n_rows = len(ordering.rows)
    axes.set_yticks([])
    if not ordering.blocks:
        axes.set_ylabel(f"{n_rows} ROIs, similar ones together")
    beside = axes.get_yaxis_transform()
    for number, (_, start, stop) in enumerate(ordering.blocks if ordering.by_community else []):
        axes.plot(
            [-0.013] * 2,
            [start, stop],
            transform=beside,
            scalex=False,
            scaley=False,
            color=community_colour(number),
            lw=5,
            clip_on=False,
            solid_capstyle="butt",
        )
    shown = [block for block in ordering.blocks[:_MOST_LABELS] if block[2] > block[1]]
    if not shown:
        return
    middles = [(start + stop) / 2 for _, start, stop in shown]
    for (name, _, _), middle, at in zip(
        shown, middles, spread_out(middles, n_rows / 24, n_rows), strict=True
    ):
        axes.annotate(
            short(name),
            (-0.02, middle),
            (-0.045, at),
            xycoords=beside,
            textcoords=beside,
            ha="right",
            va="center",
            fontsize=8,
            annotation_clip=False,
            arrowprops={
                "arrowstyle": "-",
                "color": FAINT,
                "lw": 0.7,
                "relpos": (1, 0.5),
                "shrinkA": 0,
                "shrinkB": 0,
            },
        )
