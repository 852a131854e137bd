"""A segment's consensus, and how it differs from the segment before."""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.analysis import Network
from fabisearch_cli.inputs.series import Rois
from fabisearch_cli.nmf.rank import RankEstimate
from fabisearch_cli.report.drawing import ACCEPTED, INK, REJECTED, as_uri, drawing, new_figure
from fabisearch_cli.report.ordering import communities_of, label_rows, order_rois

_TOP = 6


@drawing()
def consensus_figure(network: Network, before: Network | None, rois: Rois) -> str:
    usable = ~np.isnan(network.consensus.diagonal())
    ordering = order_rois(rois, usable, network.consensus[:, usable])
    panels = [("Consensus", network.consensus, "cividis", 0)]
    if before is not None:
        panels.append(
            ("Change from the segment before", network.consensus - before.consensus, "RdBu_r", -1)
        )
    figure = new_figure(3.7)
    figure.set_layout_engine("none")
    size = len(ordering.rows)
    for number, (title, matrix, colours, lowest) in enumerate(panels):
        left = (0.165 if before else 0.37) + 0.425 * number
        axes = figure.add_axes((left, 0.06, 0.34, 0.34 * 9 / 3.7))
        shown = matrix[np.ix_(ordering.rows, ordering.rows)]
        image = axes.imshow(shown, colours, vmin=lowest, vmax=1, extent=(0, size, size, 0))
        axes.set(title=title, xticks=[])
        axes.spines[:].set_visible(False)
        label_rows(axes, ordering, also_columns=True, with_text=number == 0)
        scale = figure.add_axes((left + 0.348, 0.25, 0.01, 0.45))
        figure.colorbar(image, scale, ticks=np.linspace(lowest, 1, 3))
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
