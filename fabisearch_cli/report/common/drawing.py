"""Give all figures one style, their palettes and their order of ROIs, and turn them into bytes."""

import base64
import io
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.report.common.roi_labels import (
    UNASSIGNED,
    community_label,
    main_communities,
    short,
)

WIDTH = 9.0
# Paul Tol's and Okabe and Ito's colours, which stay distinct in colour blindness.
ACCEPTED, REJECTED, INK, FAINT = "#D55E00", "#0072B2", "#222222", "#BBBBBB"
_UNASSIGNED_COLOUR = "#999999"
GAINED, LOST = "#B2182B", "#2166AC"
# One palette for each kind of thing, so that a state is never taken for an event or a community.
# Events are pale and states dark, since those two share a time axis.
# fmt: off
COMMUNITY_COLOURS = (
    "#CC6677", "#332288", "#DDCC77", "#117733", "#88CCEE", "#882255", "#44AA99", "#999933",
    "#AA4499", "#EE7733", "#0077BB", "#553311",
)
CLUSTER_COLOURS = (
    "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#6A3D9A",
    "#7F4F24", "#555555",
)
EVENT_COLOURS = (
    "#A9BFD6", "#E3C29B", "#A8CDB4", "#D3B3CF", "#D6D29A", "#E5AFA8", "#9FD0D3", "#BDB8B0",
)
STATE_COLOURS = (
    "#004488", "#C98A00", "#A3294B", "#00796B", "#762A83", "#5C7A1E", "#3D8FD1", "#8C510A",
    "#EE3377", "#37474F",
)
# fmt: on
# More categories than colours differ in shape as well.
MARKERS = ("o", "^", "s", "D")
# Noisy matrices are four times as large in PNG.
WEBP = {"quality": 92, "method": 2}
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,
    "svg.hashsalt": "fabisearch",
}
_NO_DATE: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
# Matplotlib's settings are global, and a cluster's worker runs several threads.
_one_at_a_time = threading.RLock()
_MOST_LABELS = 22


@contextmanager
def drawing() -> Iterator[None]:
    """Apply the project's Matplotlib style, one thread at a time. It is also a decorator."""
    with (
        _one_at_a_time,
        matplotlib.rc_context(matplotlib.rcParamsDefault | _STYLE),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")
        yield


def new_figure(height: float, width: float = WIDTH) -> Figure:
    """Return an empty figure with constrained layout, its size in inches."""
    return Figure((width, height), layout="constrained")


def as_bytes(figure: Figure, kind: str, dpi: int) -> bytes:
    """Render a figure as PNG, SVG or PDF, without a date, so that reruns give the same bytes."""
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=dpi, metadata=_NO_DATE.get(kind))
    return content.getvalue()


def as_uri(figure: Figure) -> str:
    """Render a figure as a data URI."""
    content = io.BytesIO()
    figure.savefig(content, format="webp", dpi=130, pil_kwargs=WEBP)
    return webp_uri(content.getvalue())


def webp_uri(content: bytes) -> str:
    """Return a WebP image as a data URI."""
    return "data:image/webp;base64," + base64.b64encode(content).decode()


@dataclass(frozen=True)
class RoiGroup:
    """Hold the ROIs of one community or cluster, with their legend entry."""

    key: str | int  # a cluster keeps it from one segment to the next, though not its name
    name: str
    colour: str
    marker: str
    members: np.ndarray

    def among(self, chosen: np.ndarray) -> "RoiGroup":
        """Return the group with only those members for which the mask over all ROIs is true."""
        return replace(self, members=self.members[chosen[self.members]])


def community_groups(rois: Rois) -> list[RoiGroup]:
    """Return each community as every figure shows it, largest first and the unassigned ROIs last.

    Colours follow the names' order, so they are the same whichever ROIs were dropped or chosen.
    """
    labels = np.array([community_label(name) for name in rois.communities or ()])
    groups = []
    for n, name in enumerate(sorted(set(labels.tolist()) - {UNASSIGNED}, key=natural_order)):
        style = _style(COMMUNITY_COLOURS, n)
        groups.append(RoiGroup(name, name, *style, np.flatnonzero(labels == name)))
    groups.sort(key=lambda group: -len(group.members))
    if (rest := np.flatnonzero(labels == UNASSIGNED)).size:
        groups.append(RoiGroup(UNASSIGNED, UNASSIGNED, _UNASSIGNED_COLOUR, MARKERS[0], rest))
    return groups


def cluster_groups(rois: Rois, clusters: np.ndarray) -> list[RoiGroup]:
    """Return each cluster, named by its number and its main communities. 0 is no cluster."""
    groups = []
    for number in sorted(set(clusters.tolist()) - {0}):
        members = np.flatnonzero(clusters == number)
        main = main_communities(rois, members)
        name = f"{number}: {main}" if main else f"cluster {number}"
        groups.append(RoiGroup(number, name, *_style(CLUSTER_COLOURS, number - 1), members))
    return groups


def _style(colours: Sequence[str], index: int) -> tuple[str, str]:
    """Return a colour, and a marker that tells the category from others of that colour."""
    lap, place = divmod(index, len(colours))
    return colours[place], MARKERS[lap % len(MARKERS)]


def cluster_colour(number: int) -> str:
    """Return the colour of a cluster, numbered from 1."""
    return CLUSTER_COLOURS[(number - 1) % len(CLUSTER_COLOURS)]


def event_colour(index: int) -> str:
    """Return the colour of the event type at this index, counted from 0."""
    return EVENT_COLOURS[index % len(EVENT_COLOURS)]


def state_colour(number: int) -> str:
    """Return the colour of a state, numbered from 1."""
    return STATE_COLOURS[(number - 1) % len(STATE_COLOURS)]


def ink_on(background: str) -> str:
    """Return a text colour that is legible on this background."""
    is_dark = np.dot(to_rgb(background), (0.3, 0.59, 0.11)) < 0.5
    return "white" if is_dark else INK


def spread_out(positions: Sequence[float], gap: float, end: float) -> np.ndarray:
    """Return nearby label positions from 0 to `end` that keep order and lie `gap` apart."""
    steps = min(gap, end / len(positions)) * np.arange(len(positions))
    # The mean of pushing labels forwards and of pushing them backwards.
    slack = positions - steps
    both = np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]
    return np.asarray((both / 2).clip(0, end - steps[-1]) + steps)


@dataclass(frozen=True)
class Ordering:
    """Hold the order of the ROIs, and the labelled blocks that they form."""

    rows: np.ndarray
    blocks: list[tuple[str, int, int]]  # a label and its rows, start to stop
    colours: list[str]  # of each block, if the blocks are communities

    @property
    def by_community(self) -> bool:
        """Whether the blocks are communities, and not single ROIs."""
        return bool(self.colours)


def order_rois(rois: Rois, usable: np.ndarray, similarity: np.ndarray) -> Ordering:
    """Order ROIs by community, or else by Ward's linkage of the rows of `similarity`."""
    if groups := [group.among(usable) for group in community_groups(rois)]:
        edges = pairwise(accumulate((len(group.members) for group in groups), initial=0))
        blocks = [(group.name, *edge) for group, edge in zip(groups, edges, strict=True)]
        rows = np.concatenate([group.members for group in groups])
        return Ordering(rows, blocks, [group.colour for group in groups])
    from scipy.cluster.hierarchy import leaves_list, linkage

    order = np.flatnonzero(usable)[leaves_list(linkage(similarity[usable], "ward"))]
    named = [(rois.names[roi], n, n + 1) for n, roi in enumerate(order)]
    return Ordering(order, named if len(order) <= _MOST_LABELS else [], [])


def label_rows(axes: Axes, ordering: Ordering) -> None:
    """Label the blocks of ROIs beside axes that show one row per ROI, from 0 at the top."""
    n_rows = len(ordering.rows)
    axes.set_yticks([])
    if not ordering.blocks:
        axes.set_ylabel(f"{n_rows} ROIs, similar ones together")
    beside = axes.get_yaxis_transform()
    for (_, start, stop), colour in zip(ordering.blocks, ordering.colours, strict=False):
        axes.plot(
            [-0.013] * 2,
            [start, stop],
            transform=beside,
            scalex=False,
            scaley=False,
            color=colour,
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
