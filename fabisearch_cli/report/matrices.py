"""A segment's consensus, and how it differs from the segment before."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from fabisearch_cli.analysis.network import Network
from fabisearch_cli.inputs.series import Rois
from fabisearch_cli.nmf.rank import RankEstimate
from fabisearch_cli.report.drawing import ACCEPTED, INK, REJECTED, as_uri, drawing, new_figure
from fabisearch_cli.report.ordering import communities_of, label_rows, order_rois

_TOP = 6


def colour_limit(networks: Sequence[Network]) -> float:
    """One scale for all segments. At a high rank few pairs come anywhere near 1."""
    pairs = np.triu_indices(len(networks[0].names), 1)
    highest = max(np.nanpercentile(network.consensus[pairs], 99) for network in networks)
    return max(math.ceil(10 * highest) / 10, 0.1)


@drawing()
def consensus_figure(network: Network, before: Network | None, rois: Rois, limit: float) -> str:
    usable = ~np.isnan(network.consensus.diagonal())
    ordering = order_rois(rois, usable, network.consensus[:, usable])
    panels = [("Consensus", network.consensus, "cividis", 0.0)]
    if before is not None:
        change = network.consensus - before.consensus
        panels.append(("Change from the segment before", change, "RdBu_r", -limit))
    # In inches, so that a matrix is as large alone as in a pair.
    side, height, width = 3.0, 3.6, 1.5 + 3.75 * len(panels)
    figure = Figure((width, height))
    size = len(ordering.rows)
    for number, (title, matrix, colours, lowest) in enumerate(panels):
        left = 1.45 + 3.8 * number
        axes = figure.add_axes((left / width, 0.06, side / width, side / height))
        shown = matrix[np.ix_(ordering.rows, ordering.rows)]
        image = axes.imshow(shown, colours, vmin=lowest, vmax=limit, extent=(0, size, size, 0))
        axes.set(title=title, xticks=[])
        axes.spines[:].set_visible(False)
        label_rows(axes, ordering, also_columns=True, with_text=number == 0)
        scale = figure.add_axes(((left + side + 0.07) / width, 0.25, 0.09 / width, 0.45))
        beyond = "neither" if limit == 1 else "both" if lowest else "max"
        figure.colorbar(image, scale, ticks=np.linspace(lowest, limit, 3), extend=beyond)
    return as_uri(figure)


@dataclass(frozen=True)
class Changes:
    communities: list[tuple[str, float, float]]  # a pair, with its mean consensus before and after
    rois: list[tuple[str, float]]  # with the mean absolute change of its consensus


def what_changed(before: Network, after: Network, rois: Rois) -> Changes:
    usable = ~np.isnan(after.consensus.diagonal())
    old, new = (network.consensus[np.ix_(usable, usable)] for network in (before, after))
    by_roi = np.abs(new - old).sum(axis=1) / (len(new) - 1)
    names = np.array(rois.names)[usable]
    top_rois = [
        (str(names[n]), float(by_roi[n])) for n in np.argsort(-by_roi, kind="stable")[:_TOP]
    ]
    if not rois.communities:
        return Changes([], top_rois)

    communities = communities_of(rois)
    members = (np.array(rois.communities)[usable, None] == communities).astype(float)
    itself = np.diag(members.sum(axis=0))
    n_pairs = (np.outer(itself.diagonal(), itself.diagonal()) - itself).clip(min=1)
    was, now = ((members.T @ matrix @ members - itself) / n_pairs for matrix in (old, new))
    pairs = sorted(
        zip(*np.triu_indices(len(communities)), strict=True), key=lambda p: -abs(now[p] - was[p])
    )
    top_pairs = [
        (
            f"within {communities[a]}" if a == b else f"{communities[a]} with {communities[b]}",
            float(was[a, b]),
            float(now[a, b]),
        )
        for a, b in pairs[:_TOP]
    ]
    return Changes(top_pairs, top_rois)


@drawing()
def rank_figure(estimate: RankEstimate) -> str:
    figure = new_figure(2.4, 5.5)
    axes = figure.subplots()
    ranks = range(2, len(estimate.losses) + 1)
    axes.plot(ranks, -np.diff(estimate.losses), "o-", color=ACCEPTED, label="the run")
    axes.plot(ranks, -np.diff(estimate.shuffled_losses), "s--", color=REJECTED, label="shuffled")
    axes.axvline(estimate.rank, color=INK, lw=0.6, ls=":")
    axes.set(xlabel="Rank", ylabel="Drop in loss", xticks=ranks[:: 1 + len(ranks) // 15])
    figure.legend(loc="outside right center")
    return as_uri(figure)
