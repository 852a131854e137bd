"""Test which ROIs changed cluster, and which communities' connectivity changed, at a boundary.

Both are max-statistic tests against stationary surrogates of the two segments together. They take
the boundary as given: its choice from the same data is not corrected for.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from fabisearch_cli.core.signals import unit_columns
from fabisearch_cli.networks.clusters import group_mean_weights
from fabisearch_cli.networks.resampling import (
    Surrogates,
    batches,
    block_bootstrap,
    block_length,
    prewhitened,
    restandardized,
)
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.stats.correction import corrected_p

# The ROIs and the community pairs share a boundary's 5%.
ALPHA = 0.025
N_SURROGATES, N_RESAMPLES = 120, 60
_MOST_COMMUNITIES, _LEAST_CORE = 40, 0.25
_DECIMALS = 4
# Two halves of one tight cluster differ by little, yet that little is measured very precisely.
LEAST_SHIFT = 0.2
_K_MEANS_ROUNDS = 3
_LARGEST_R = 0.999


@dataclass(frozen=True)
class Coupling:
    """The mean correlation between two communities' ROIs. The fields are a file's columns."""

    community_a: str
    community_b: str
    before: float
    after: float
    difference: float
    spread: float  # the difference's bootstrap standard error
    beyond_spread: bool  # whether it is significant
    p_value: float | None = None  # family-wise corrected over the pairs


@dataclass(frozen=True)
class Move:
    """An ROI that changed cluster significantly. The fields are a file's columns."""

    roi: str
    cluster_before: int
    cluster_after: int
    shift: float  # its gain in correlation with the ROIs it joined, less that with those it left
    spread: float  # the shift's bootstrap standard error
    p_value: float | None = None  # family-wise corrected over the ROIs


@dataclass(frozen=True)
class Change:
    """What differs between the segments before and after a change point."""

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
    decorrelation_time: float,
    seed: int,
) -> Change:
    """Compare two segments of volumes × ROIs, whose `clusters` are numbered alike from 1."""
    sides = [unit_columns(block) for block in blocks]
    by_cluster = not 1 < len(set(communities or ())) <= _MOST_COMMUNITIES
    if by_cluster:
        labels, groups = _cores(*clusters)
    else:
        found, groups = np.unique(np.array(communities), return_inverse=True)
        labels = found.tolist()
    comparison = _Comparison(sides, clusters, group_mean_weights(groups))
    null_moves, null_connectivity = comparison.surrogate_statistics(stream(seed, "change null"))
    shift_error, r_error, z_error = comparison.standard_errors(
        decorrelation_time, stream(seed, "change")
    )

    shift, statistic = comparison.shift, comparison.statistic
    p_rois = corrected_p(statistic, np.r_[0, null_moves], tie=0)
    moves = [
        Move(names[n], int(clusters[0][n]), int(clusters[1][n]), *_rounded(*measured))
        for n, measured in enumerate(zip(shift, shift_error, p_rois, strict=True))
        if p_rois[n] < ALPHA
    ]

    before, after = comparison.connectivity
    p_pairs = _pair_p_values(fisher_z(after) - fisher_z(before), z_error, null_connectivity)
    couplings = []
    for a, b in combinations_with_replacement(range(len(labels)), 2):
        was, now, error, p = (table[a, b] for table in (before, after, r_error, p_pairs))
        if not np.isnan(was):
            was, now, difference, error, p = _rounded(was, now, now - was, error, p)
            couplings.append(
                Coupling(labels[a], labels[b], was, now, difference, error, p < ALPHA, p)
            )

    whole = group_mean_weights(np.zeros(len(names), dtype=int))
    was, now = _rounded(*(_connectivity(side[None], whole).item() for side in sides))
    return Change(
        tuple(labels),
        by_cluster,
        tuple(sorted(couplings, key=lambda coupling: -abs(coupling.difference))),
        tuple(sorted(moves, key=lambda move: -move.shift)),
        (was, now),
    )


class _Comparison:
    """Measure two standardised segments: as observed, resampled, and as surrogates."""

    def __init__(
        self, sides: Sequence[np.ndarray], clusters: Sequence[np.ndarray], weights: np.ndarray
    ) -> None:
        self.before, self.after = sides
        self.old, self.new = (numbers[None] for numbers in clusters)
        self.weights = weights
        self.whitened = prewhitened(*sides)
        self.reassignment = Reassignment(self.old, self.new)
        plain, whitened = ([side[None] for side in pair] for pair in (sides, self.whitened))
        was, now = (self.reassignment.preference(side)[0] for side in plain)
        self.shift = now - was
        # A move must also survive the refit of the clusters that the surrogates get.
        self.statistic = np.minimum(
            self.reassignment.statistic(plain, whitened), self._after_refit(plain, whitened)
        )[0]
        self.connectivity = [_connectivity(side[None], weights)[0] for side in sides]

    def _after_refit(self, sides: list[np.ndarray], whitened: list[np.ndarray]) -> np.ndarray:
        refitted = map(reassigned, sides, (self.old, self.new))
        return Reassignment(*refitted).statistic(sides, whitened)

    def surrogate_statistics(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return each surrogate's largest ROI statistic, and its pairs' changes in Fisher's z.

        Once no ROI can be significant, the remaining maxima are not computed, and count as larger.
        """
        maxima, changes = np.full(N_SURROGATES, np.inf), []
        plain, whitened = Surrogates(self.before, self.after), Surrogates(*self.whitened)
        signs = random.choice(np.array([-1, 1], dtype=np.float32), (N_SURROGATES, plain.n_volumes))
        n_larger = 0 if self.statistic.any() else N_SURROGATES
        for draws in batches(np.arange(N_SURROGATES), plain.n_values):
            sides = plain.draw(signs[draws])
            was, now = (fisher_z(_connectivity(side, self.weights)) for side in sides)
            changes.append(now - was)
            if (1 + n_larger) / (1 + N_SURROGATES) < ALPHA:
                maxima[draws] = self._after_refit(sides, whitened.draw(signs[draws])).max(axis=1)
                n_larger += int(np.sum(maxima[draws] >= self.statistic.max()))
        return maxima, np.concatenate(changes)

    def standard_errors(
        self, decorrelation_time: float, random: np.random.Generator
    ) -> list[np.ndarray]:
        """Return the bootstrap standard errors of the shifts, and of the pairs' r and z changes."""
        variances = []
        for side, own in zip((self.before, self.after), random.spawn(2), strict=True):
            all_rows = block_bootstrap(len(side), decorrelation_time, N_RESAMPLES, own)
            shifts, connectivity = [], []
            for rows in batches(all_rows, side.size):
                drawn = restandardized(side[rows])
                shifts.append(self.reassignment.preference(drawn))
                connectivity.append(_connectivity(drawn, self.weights))
            r = np.concatenate(connectivity)
            # Blocks vary about the segment's own mean, which leaves out this share of the variance.
            kept = 1 - block_length(len(side), decorrelation_time) / len(side)
            variances.append([np.var(v, 0) / kept for v in (np.vstack(shifts), r, fisher_z(r))])
        return [np.sqrt(before + after) for before, after in zip(*variances, strict=True)]


def _pair_p_values(change: np.ndarray, error: np.ndarray, null: np.ndarray) -> np.ndarray:
    """Return communities × communities of p-values, corrected over the pairs.

    Surrogates are Gaussian, so where motion gives the data heavy tails the bootstrap's standard
    error is the larger one, and is used.
    """
    null_error = np.sqrt(np.mean(null**2, axis=0)).clip(min=1e-6)
    maxima = np.nan_to_num(np.abs(null) / null_error).max(axis=(1, 2), initial=0)
    return corrected_p(np.abs(change) / np.maximum(error, null_error), np.r_[0, maxima], tie=0)


def _rounded(*values: float) -> list[float]:
    return [round(float(value), _DECIMALS) + 0.0 for value in values]


def _cores(old: np.ndarray, new: np.ndarray) -> tuple[list[str], np.ndarray]:
    """Label and group the ROIs that stayed in each cluster, where they are enough to stand for it.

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


def _connectivity(series: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return draws × groups × groups of mean correlations between distinct ROIs, or NaN if none."""
    means = series @ weights
    itself = np.einsum("dvr,dvr->dr", series, series) @ weights**2
    others = 1 - np.diag((weights**2).sum(axis=0))
    products = means.swapaxes(1, 2) @ means - itself[:, None] * np.eye(weights.shape[1])
    return np.asarray(products / np.where(others > 0, others, np.nan))


class Reassignment:
    """Hold the ROIs' clusters on both sides, with the ROIs that stand for each cluster.

    A cluster is represented by its largest set of ROIs that are together on both sides. Against
    whole clusters, an ROI would seem to move whenever others did.
    """

    def __init__(self, old: np.ndarray, new: np.ndarray) -> None:
        numbers = np.arange(max(old.max(), new.max()) + 1)
        was, now = (side[..., None] == numbers for side in (old, new))
        # Of two sets of one size, the one that kept its number counts as having stayed.
        overlap = was.swapaxes(1, 2).astype(np.float32) @ now + 0.5 * np.eye(len(numbers))
        stayers = was & (new[..., None] == overlap.argmax(axis=2)[:, None])
        hosts = now & (old[..., None] == overlap.argmax(axis=1)[:, None])
        self._members = np.concatenate([stayers, hosts], axis=2).astype(np.float32)
        self._means = self._members / self._members.sum(axis=1, keepdims=True).clip(min=1)
        self._groups = np.stack([old, new + len(numbers)])  # the one left, and the one joined
        self._changed = old != new

    def preference(self, series: np.ndarray) -> np.ndarray:
        """Return each ROI's mean correlation with the ROIs it joined, less that with those it left.

        Its rise from one segment to the next is the ROI's shift.
        """
        left, joined = self._of_own_groups((series @ self._means).swapaxes(1, 2) @ series)
        return np.asarray(joined - left)

    def statistic(self, sides: Sequence[np.ndarray], whitened: Sequence[np.ndarray]) -> np.ndarray:
        """Return the test statistic of each ROI that changed cluster with a sizeable shift, or 0.

        It is the rise in Fisher's z of the ROI's partial correlation with the difference of the two
        groups' prewhitened signals, given their sum. That is free of the noise in how the groups
        themselves correlate, which all their ROIs share.
        """
        shift = self.preference(sides[1]) - self.preference(sides[0])
        before, after = map(self._partial_z, whitened)
        return np.where(self._changed & (shift > LEAST_SHIFT), np.maximum(after - before, 0), 0)

    def _of_own_groups(self, table: np.ndarray) -> np.ndarray:
        """Pick from draws × groups × ROIs the entries of the group left, and of that joined."""
        draws, rois = np.arange(len(table))[:, None], np.arange(table.shape[2])
        return np.asarray(table[draws, self._groups, rois])

    def _partial_z(self, series: np.ndarray) -> np.ndarray:
        sums, groups = series @ self._members, self._groups
        products = self._of_own_groups(sums.swapaxes(1, 2) @ series)
        is_member = self._of_own_groups(self._members.swapaxes(1, 2))
        among, draws = sums.swapaxes(1, 2) @ sums, np.arange(len(series))[:, None]

        # Correlations of the ROI and the two groups' signals, each group without the ROI itself.
        squares = among[draws, groups, groups] - is_member * (2 * products - 1)
        lengths = np.sqrt(squares.clip(min=1e-4))
        r_left, r_joined = (products - is_member) / lengths
        between = among[draws, *groups] - (is_member * products[::-1]).sum(0) + is_member.prod(0)
        r_groups = (between / lengths.prod(axis=0)).clip(-_LARGEST_R, _LARGEST_R)
        unexplained = 1 - (r_joined + r_left) ** 2 / (2 + 2 * r_groups)
        partial = (r_joined - r_left) / np.sqrt((2 - 2 * r_groups) * unexplained.clip(min=1e-6))
        return fisher_z(partial)


def reassigned(series: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """Fit the data's clusters to each draw by k-means, so that they follow its noise as well."""
    for _ in range(_K_MEANS_ROUNDS):
        members = clusters[..., None] == np.arange(clusters.max() + 1)
        sizes = members.sum(axis=1, keepdims=True, dtype=np.float32)
        centres = series @ (members / sizes.clip(min=1))
        distances = 1 - 2 * series.swapaxes(1, 2) @ centres + np.sum(centres**2, 1, keepdims=True)
        # From its own cluster's centre without it, or an ROI would hold itself in place.
        distances *= np.where(members, (sizes / (sizes - 1).clip(min=1)) ** 2, 1)
        clusters = np.where(sizes > 0, distances, np.inf).argmin(axis=2)
    return clusters


def fisher_z(r: np.ndarray) -> np.ndarray:
    """Return Fisher's z of correlations, kept finite."""
    return np.asarray(np.arctanh(r.clip(-_LARGEST_R, _LARGEST_R)))
