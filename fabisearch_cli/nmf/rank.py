"""The paper's choice of rank: add factors while they help the data more than shuffled data."""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.runtime.streams import stream

HIGHEST_RANK = 100


@dataclass(frozen=True)
class RankEstimate:
    """A rank, and the losses at ranks 1, 2, … that led to it (none if it was not searched for)."""

    rank: int
    losses: tuple[float, ...] = ()
    shuffled_losses: tuple[float, ...] = ()


def highest_rank(shortest_block: int, n_rois: int) -> int:
    return min(shortest_block - 1, n_rois - 1, HIGHEST_RANK)


def search_rank(values: np.ndarray, highest: int, n_runs: int, fitter: Fitter) -> RankEstimate:
    shuffled = stream(fitter.seed, "rank shuffle").permutation(values.ravel()).reshape(values.shape)
    blocks = {"rank": fitter.prepare(values), "rank of shuffled": fitter.prepare(shuffled)}
    curves: dict[str, list[float]] = {name: [] for name in blocks}
    losses, shuffled_losses = curves.values()
    for rank in range(1, highest + 1):
        # At rank 1 every start reaches the same optimum.
        n_starts = 1 if rank == 1 else n_runs
        fitter.runtime.progress.stage(f"Trying rank {rank}", 2 * n_starts)
        for name, block in blocks.items():
            curves[name].append(min(f.loss for f in fitter.fit_many(block, rank, n_starts, name)))
        if rank > 1 and losses[-2] - losses[-1] <= shuffled_losses[-2] - shuffled_losses[-1]:
            break
    return RankEstimate(len(losses), tuple(losses), tuple(shuffled_losses))
