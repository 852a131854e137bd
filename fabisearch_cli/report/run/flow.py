"""Draw the clusters along a run as an alluvial diagram, with the ROIs that pass between them."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba

from fabisearch_cli.analysis.network import Network
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.report.common.drawing import cluster_colour, ink_on
from fabisearch_cli.report.common.labels import cluster_name, cluster_numbers

_LINE_INCHES, _LETTER_INCHES = 0.1, 0.068
_ALL_GAPS = 0.16  # between the clusters, as a share of the height
# Shares of the run: the most that a ribbon reaches to each side, and half the gap at a join.
_LONGEST_REACH, _AT_JOIN = 0.12, 0.005

# The layer, the outline and the colour.
Shape = tuple[int, np.ndarray, tuple[float, float, float, float]]


def clusters_of(network: Network) -> np.ndarray:
    """Return each ROI's cluster; a network without clusters is one."""
    if network.clusters is None:
        return np.isfinite(network.consensus.diagonal()).astype(int)
    return network.clusters


def draw_flow(
    axes: Axes, networks: Sequence[Network], rois: Rois, inches: tuple[float, float]
) -> None:
    """Draw on axes of this width and height whose x counts volumes. No ribbon crosses a join."""
    end, clusters = networks[-1].segment.stop, [clusters_of(network) for network in networks]
    lengths = np.array([network.segment.stop - network.segment.start for network in networks])
    reach = np.minimum(0.33 * np.minimum(lengths[:-1], lengths[1:]), _LONGEST_REACH * end)
    reach = np.r_[0, np.where([not n.change for n in networks[1:]], _AT_JOIN * end, reach), 0]
    unit = (1 - _ALL_GAPS) / np.count_nonzero(clusters[0])
    tops = [_tops(own, unit) for own in clusters]
    shapes: list[Shape] = []
    for n, (network, own) in enumerate(zip(networks, clusters, strict=True)):
        start = network.segment.start
        sides = np.array([start + reach[n], network.segment.stop - reach[n + 1]])
        for number, top in tops[n].items():
            height, colour = unit * np.sum(own == number), cluster_colour(number)
            shapes.append((4, _band(sides, np.full(2, top), height), to_rgba(colour)))
            room = np.ptp(sides) / end * inches[0] / _LETTER_INCHES
            name = cluster_name(rois, own, number)
            fitting = [t for t in (name, name.split(", ")[0], str(number)) if len(t) + 1 <= room]
            if fitting and height * inches[1] >= _LINE_INCHES:
                x, y, ink = sides.mean(), top + height / 2, ink_on(colour)
                axes.text(x, y, fitting[0], ha="center", va="center", color=ink, fontsize=8)
        if network.change:
            named = np.isin(rois.names, [move.roi for move in network.change.moves])
            flows = Counter(
                zip(clusters[n - 1].tolist(), own.tolist(), named.tolist(), strict=True)
            )
            shapes += _ribbons(flows, tops[n - 1 : n + 1], unit, (start - reach[n], sides[0]))
    _, outlines, colours = zip(*sorted(shapes, key=lambda shape: shape[0]), strict=True)
    axes.add_collection(PolyCollection(outlines, facecolors=colours, lw=0), autolim=False)
    axes.set(ylim=(1.02, -0.02), yticks=[], ylabel="ROIs by cluster")
    axes.spines["left"].set_visible(False)


def _tops(clusters: np.ndarray, unit: float) -> dict[int, float]:
    numbers = cluster_numbers(clusters)
    gap = _ALL_GAPS / max(len(numbers) - 1, 1)
    steps = [unit * np.sum(clusters == number) + gap for number in numbers]
    return dict(zip(numbers, np.cumsum([0, *steps]).tolist(), strict=False))


def _band(x: np.ndarray, top: np.ndarray, height: float) -> np.ndarray:
    return np.column_stack([np.r_[x, x[::-1]], np.r_[top, top[::-1] + height]])


def _ribbons(
    flows: Counter[tuple[int, int, bool]],
    tops: Sequence[dict[int, float]],
    unit: float,
    span: tuple[float, float],
) -> Iterator[Shape]:
    """`flows` counts the ROIs by their old and new cluster, and whether the move is significant."""
    leaving, arriving = (dict(side) for side in tops)
    along = np.linspace(0, 1, 30)
    x, bend = np.interp(along, (0, 1), span), along**2 * (3 - 2 * along)
    for (old, new, is_significant), count in sorted(flows.items()):
        if not old:
            continue
        outline = _band(x, leaving[old] + bend * (arriving[new] - leaving[old]), count * unit)
        leaving[old] += count * unit
        arriving[new] += count * unit
        if is_significant:
            yield 3, outline, to_rgba(cluster_colour(old), 0.95)
        elif old != new:
            yield 2, outline, to_rgba("#999999", 0.22)
        else:
            yield 1, outline, to_rgba(cluster_colour(old), 0.3)
