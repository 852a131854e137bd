"""The clusters along the run, and the ROIs that pass between them at each change point."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from fabisearch_cli.analysis.network import Network
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.report.common.cluster_key import cluster_name, cluster_numbers
from fabisearch_cli.report.common.drawing import (
    ACCEPTED,
    INK,
    WIDTH,
    as_uri,
    cluster_colour,
    drawing,
    ink_on,
    new_figure,
)

_HEIGHT, _LINE_INCHES, _LETTER_INCHES = 3.2, 0.13, 0.068
_ALL_GAPS = 0.16  # between the clusters, as a share of the height
_MOST_NUMBERED = 24


@drawing()
def flow_figure(networks: Sequence[Network], clusters: Sequence[np.ndarray], rois: Rois) -> str:
    figure = new_figure(_HEIGHT + 0.6)
    axes = figure.subplots()
    end = networks[-1].segment.stop
    lengths = np.array([network.segment.stop - network.segment.start for network in networks])
    # Half the width of each change point's ribbons.
    reach = np.r_[0, np.minimum(0.33 * np.minimum(lengths[:-1], lengths[1:]), 0.12 * end), 0]
    unit = (1 - _ALL_GAPS) / np.count_nonzero(clusters[0])
    tops = [_tops(own, unit) for own in clusters]
    for n, (network, own) in enumerate(zip(networks, clusters, strict=True)):
        left, right = network.segment.start + reach[n], network.segment.stop - reach[n + 1]
        for number, top in tops[n].items():
            height = unit * np.sum(own == number)
            band = Rectangle((left, top), right - left, height, fc=cluster_colour(number), lw=0)
            axes.add_patch(band)
            _label(axes, band, number, cluster_name(rois, own, number), end)
    for n, (old, new) in enumerate(pairwise(clusters), 1):
        point, change = networks[n].segment.start, networks[n].change
        clear = np.isin(rois.names, [move.roi for move in change.moves] if change else [])
        flows = Counter(zip(old.tolist(), new.tolist(), clear.tolist(), strict=True))
        _ribbons(axes, flows, tops[n - 1 : n + 1], unit, (point - reach[n], point + reach[n]))
        axes.axvline(point, color=INK, lw=0.7, ls=(0, (2, 2)), zorder=4)
        if len(networks) <= _MOST_NUMBERED:
            axes.text(point, -0.02, str(point), ha="center", color=ACCEPTED, weight="bold")
    axes.set(xlim=(0, end), ylim=(1.02, 0), yticks=[], xlabel="Volume", ylabel="ROIs by cluster")
    axes.spines["left"].set_visible(False)
    return as_uri(figure)


def _tops(clusters: np.ndarray, unit: float) -> dict[int, float]:
    numbers = cluster_numbers(clusters)
    gap = _ALL_GAPS / max(len(numbers) - 1, 1)
    steps = [unit * np.sum(clusters == number) + gap for number in numbers]
    return dict(zip(numbers, np.cumsum([0, *steps]).tolist(), strict=False))


def _label(axes: Axes, band: Rectangle, number: int, name: str, end: int) -> None:
    """As much of the name as fits."""
    room = band.get_width() / end * WIDTH / _LETTER_INCHES
    texts = [text for text in (name, name.split(", ")[0], str(number)) if len(text) + 1 <= room]
    if texts and band.get_height() * _HEIGHT >= 0.8 * _LINE_INCHES:
        ink = ink_on(cluster_colour(number))
        x, y = band.get_center()
        axes.text(x, y, texts[0], ha="center", va="center", color=ink, fontsize=8)


def _ribbons(
    axes: Axes,
    flows: Counter[tuple[int, int, bool]],
    tops: Sequence[dict[int, float]],
    unit: float,
    span: tuple[float, float],
) -> None:
    """`flows` counts the ROIs by their old and new cluster, and whether the move is clear."""
    leaving, arriving = (dict(side) for side in tops)
    along = np.linspace(0, 1, 40)
    x, bend = np.interp(along, (0, 1), span), along**2 * (3 - 2 * along)
    for (old, new, clear), count in sorted(flows.items()):
        if not old:
            continue
        top = leaving[old] + bend * (arriving[new] - leaving[old])
        leaving[old] += count * unit
        arriving[new] += count * unit
        colour, opacity, level = cluster_colour(old), 0.3, 1
        if clear:
            opacity, level = 0.95, 3
        elif old != new:
            colour, opacity, level = "#999999", 0.22, 2
        axes.fill_between(x, top, top + count * unit, fc=colour, alpha=opacity, lw=0, zorder=level)
