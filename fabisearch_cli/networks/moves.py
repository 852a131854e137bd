"""Measure how far ROIs have moved between clusters, in the data and in its surrogates.

Series are draws × volumes × ROIs, standardised; clusters are draws × ROIs.
"""

from collections.abc import Sequence

import numpy as np

# Two halves of one tight cluster differ by little, yet that little is measured very precisely.
LEAST_SHIFT = 0.2
_K_MEANS_ROUNDS = 3
_LARGEST_R = 0.999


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
