"""A segment's consensus matrix, and the curves behind a rank."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from fabisearch_cli.analysis.network import Network
from fabisearch_cli.nmf.rank import RankEstimate
from fabisearch_cli.report.common.cluster_key import cluster_numbers
from fabisearch_cli.report.common.drawing import (
    ACCEPTED,
    INK,
    REJECTED,
    as_uri,
    cluster_colour,
    drawing,
    new_figure,
)


def colour_limit(networks: Sequence[Network]) -> float:
    """One scale for all segments. In a published consensus few pairs come anywhere near 1."""
    pairs = np.triu_indices(len(networks[0].names), 1)
    highest = max(np.nanpercentile(network.consensus[pairs], 99) for network in networks)
    return max(math.ceil(10 * highest) / 10, 0.1)


@drawing()
def consensus_figure(network: Network, clusters: np.ndarray, limit: float) -> str:
    """By cluster, and in each the ROIs that are most like the rest of it first."""
    central = np.where(clusters[:, None] == clusters, network.consensus, 0).sum(axis=1)
    rows = np.lexsort((-central, clusters))[np.sum(clusters == 0) :]
    figure, size = Figure((2.7, 2.85)), len(rows)
    axes = figure.add_axes((0.11, 0.16, 0.87, 0.825))
    shown = network.consensus[np.ix_(rows, rows)]
    image = axes.imshow(shown, "magma_r", vmin=0, vmax=limit, extent=(0, size, size, 0))
    axes.set_axis_off()
    beside = axes.get_yaxis_transform()
    for number in cluster_numbers(clusters):
        start, stop = np.searchsorted(clusters[rows], (number, number + 1))
        axes.axhspan(start, stop, -0.055, -0.015, fc=cluster_colour(number), clip_on=False)
        if stop - start >= size / 25:
            middle = (start + stop) / 2
            axes.text(
                -0.065, middle, str(number), transform=beside, ha="right", va="center", size=8
            )
    scale = figure.add_axes((0.45, 0.1, 0.48, 0.03))
    figure.colorbar(image, scale, orientation="horizontal", ticks=np.linspace(0, limit, 3))
    scale.tick_params(labelsize=8, length=2)
    figure.text(0.41, 0.115, "Consensus", ha="right", va="center", size=8)
    return as_uri(figure)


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
