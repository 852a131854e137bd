"""Which pairs of communities gained or lost coupling at a change point."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from fabisearch_cli.networks.changes import CLEAR_SPREADS, Change, Coupling
from fabisearch_cli.report.common.drawing import (
    GAINED,
    INK,
    LOST,
    as_uri,
    community_label,
    drawing,
    new_figure,
    short,
)

_LISTED, _LONGEST_NAME = 10, 16
_LEAST_SCALE = 0.3
_UNCLEAR = "#999999"


def difference_limit(changes: Sequence[Change]) -> float:
    """One scale for all change points of a run."""
    largest = [abs(change.couplings[0].difference) for change in changes if change.couplings]
    return float(np.ceil(10 * max([_LEAST_SCALE, *largest])) / 10)


@drawing()
def coupling_figure(change: Change, limit: float) -> str:
    figure = new_figure(max(3.3, 1.3 + 0.13 * len(change.communities)))
    grid, ranking = figure.subplots(1, 2, width_ratios=(1.15, 1))
    _grid(grid, change, limit)
    _ranking(ranking, sorted(change.couplings, key=lambda c: not c.beyond_spread)[:_LISTED])
    return as_uri(figure)


def _grid(axes: Axes, change: Change, limit: float) -> None:
    size, place = len(change.communities), change.communities.index
    differences = np.full((size, size), np.nan)
    clear = np.zeros((size, size), dtype=bool)
    for coupling in change.couplings:
        cell = place(coupling.community_b), place(coupling.community_a)
        differences[cell], clear[cell] = coupling.difference, coupling.beyond_spread
    image = axes.imshow(differences, "RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
    inks = np.where(np.abs(differences[clear]) > 0.6 * limit, "white", INK)
    rows, columns = np.nonzero(clear)
    axes.scatter(columns, rows, s=9, c=inks.tolist(), linewidths=0)
    labels = list(map(_name, change.communities))
    axes.set_yticks(range(size), labels, fontsize=8)
    axes.set_xticks(
        range(size), labels, fontsize=8, rotation=40, ha="right", rotation_mode="anchor"
    )
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.set_title(f"All pairs (• beyond {CLEAR_SPREADS} spreads)", loc="left")
    scale = axes.inset_axes((0.6, 0.93, 0.36, 0.035))
    axes.figure.colorbar(image, scale, orientation="horizontal", ticks=(-limit, 0, limit))
    scale.tick_params(labelsize=8, length=2)


def _ranking(axes: Axes, couplings: Sequence[Coupling]) -> None:
    rows = range(len(couplings))
    reach = np.array([CLEAR_SPREADS * coupling.spread for coupling in couplings])
    axes.barh(rows, 2 * reach, 0.7, -reach, color="#E4E4E4")
    colours = [
        (GAINED if c.difference > 0 else LOST) if c.beyond_spread else _UNCLEAR for c in couplings
    ]
    differences = [coupling.difference for coupling in couplings]
    axes.hlines(rows, 0, differences, colours, lw=1.5)
    axes.scatter(differences, rows, s=28, c=colours, zorder=3)
    axes.axvline(0, color=INK, lw=0.6)
    axes.set_yticks(rows, list(map(_label, couplings)), fontsize=8)
    axes.set(ylim=(_LISTED - 0.5, -0.6), xlabel="Change in mean correlation")
    axes.use_sticky_edges = False
    axes.locator_params("x", nbins=5)
    axes.tick_params("y", length=0)
    axes.spines["left"].set_visible(False)
    axes.set_title(f"The largest (grey: ±{CLEAR_SPREADS} spreads)", loc="left")


def _name(community: str) -> str:
    return short(community_label(community), _LONGEST_NAME)


def _label(coupling: Coupling) -> str:
    a, b = _name(coupling.community_a), _name(coupling.community_b)
    return f"within {a}" if coupling.community_a == coupling.community_b else f"{a} – {b}"
