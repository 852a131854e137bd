"""What differs between two segments, each difference beside its spread over resamples.

This describes and does not test: the boundary and the clusters were chosen from the same data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from fabisearch_cli.networks.clusters import shares
from fabisearch_cli.networks.resampling import resamples, standardized
from fabisearch_cli.runtime.streams import stream

CLEAR_SPREADS = 3
# Two halves of one tight cluster differ by little, yet that little is measured very precisely.
LEAST_SHIFT = 0.2
N_RESAMPLES = 200
_MOST_COMMUNITIES, _LEAST_CORE = 40, 0.25
_DECIMALS = 4


@dataclass(frozen=True)
class Coupling:
    """The mean correlation between two communities' ROIs. The fields are a file's columns."""

    community_a: str
    community_b: str
    before: float
    after: float
    difference: float
    spread: float
    beyond_spread: bool


@dataclass(frozen=True)
class Move:
    """An ROI that clearly changed cluster. The fields are a file's columns.

    The two numbers are equal where its old cluster dissolved and the number went to its new one.
    """

    roi: str
    cluster_before: int
    cluster_after: int
    shift: float  # its gain in correlation with the ROIs it joined, less that with those it left
    spread: float


@dataclass(frozen=True)
class Change:
    communities: tuple[str, ...]
    by_cluster: bool  # the ROIs that stayed in each cluster stand in for communities
    couplings: tuple[Coupling, ...]  # the largest difference first
    moves: tuple[Move, ...]  # the largest shift first
    mean_correlation: tuple[float, float]  # of all pairs of ROIs, before and after


def describe_change(
    blocks: Sequence[np.ndarray],
    clusters: Sequence[np.ndarray],
    names: Sequence[str],
    communities: Sequence[str] | None,
    seed: int,
) -> Change:
    """`blocks` and `clusters`, which are numbered alike from 1, are those before and after."""
    old, new = clusters
    by_cluster = not 1 < len(set(communities or ())) <= _MOST_COMMUNITIES
    if by_cluster:
        labels, groups = _cores(old, new)
    else:
        found, groups = np.unique(np.array(communities), return_inverse=True)
        labels = found.tolist()
    cells, left, joined = _companions(old, new)
    by_group, by_cell, everyone = shares(groups), shares(cells), np.arange(len(old))

    def measure(block: np.ndarray) -> np.ndarray:
        columns = standardized(block)
        with_cells = columns.T @ (columns @ by_cell)
        leaning = with_cells[everyone, joined] - with_cells[everyone, left]
        return np.concatenate([leaning, _mean_correlations(columns, by_group).ravel()])

    before, after = (measure(block) for block in blocks)
    variances = [
        np.var([measure(block[rows]) for rows in resamples(len(block), N_RESAMPLES, random)], 0)
        for block, random in zip(blocks, stream(seed, "change").spawn(2), strict=True)
    ]
    table = np.column_stack([before, after, after - before, np.sqrt(np.sum(variances, axis=0))])
    by_roi, by_pair = np.split(table.astype(np.float64).round(_DECIMALS) + 0.0, [len(old)])
    moves = [
        Move(name, int(a), int(b), shift, spread)
        for name, a, b, (_, _, shift, spread) in zip(names, old, new, by_roi.tolist(), strict=True)
        if shift > max(CLEAR_SPREADS * spread, LEAST_SHIFT)
    ]
    whole = shares(np.zeros(len(old), dtype=int))
    was, now = (_mean_correlations(standardized(block), whole).item() for block in blocks)
    return Change(
        tuple(labels),
        by_cluster,
        _couplings(labels, by_pair),
        tuple(sorted(moves, key=lambda move: -move.shift)),
        (round(was, _DECIMALS), round(now, _DECIMALS)),
    )


def _cores(old: np.ndarray, new: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The ROIs that stayed in each cluster, where they are enough to stand for it.

    One side's clusters would always seem tighter on that side; these favour neither.
    """
    labels: list[str] = []
    groups = np.full(len(old), -1)
    for number in np.unique(old):
        was, now = old == number, new == number
        if np.sum(was & now) >= _LEAST_CORE * (was.sum() + now.sum()) / 2:
            groups[was & now] = len(labels)
            labels.append(f"cluster {number}")
    return labels, groups


def _companions(old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each ROI's cell, of ROIs together on both sides, and the cells that it left and joined.

    Those are the largest cells of its old and its new cluster. Against whole clusters, an ROI would
    seem to move whenever others did.
    """
    pairs, cells, sizes = np.unique(
        np.column_stack([old, new]), axis=0, return_inverse=True, return_counts=True
    )
    # Of two cells of one size, the one that kept its number counts as having stayed.
    weight = sizes + 0.5 * (pairs[:, 0] == pairs[:, 1])
    cells = cells.ravel()
    left, joined = (((side[:, None] == side) * weight).argmax(axis=1)[cells] for side in pairs.T)
    return cells, left, joined


def _mean_correlations(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Groups × groups, without any ROI's correlation with itself; NaN within a group of one."""
    means = columns @ weights
    itself = np.diag((columns**2).sum(axis=0) @ weights**2)
    others = 1 - np.diag((weights**2).sum(axis=0))
    return np.asarray((means.T @ means - itself) / np.where(others > 0, others, np.nan))


def _couplings(labels: Sequence[str], by_pair: np.ndarray) -> tuple[Coupling, ...]:
    square = by_pair.reshape(len(labels), len(labels), by_pair.shape[1])
    couplings = []
    for a, b in combinations_with_replacement(range(len(labels)), 2):
        before, after, difference, spread = square[a, b].tolist()
        if not np.isnan(difference):
            clear = abs(difference) > CLEAR_SPREADS * spread
            couplings.append(
                Coupling(labels[a], labels[b], before, after, difference, spread, clear)
            )
    return tuple(sorted(couplings, key=lambda coupling: -abs(coupling.difference)))
