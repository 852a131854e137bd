"""k-means in which a segment is compared only with the segments of other subjects.

Segments of one subject, and above all of one run, resemble each other whatever their state. Plain
k-means therefore draws a run's segments into one state, and gives a subject states of their own.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_diag

from fabisearch_cli.intersubject.whitening import unit_rows
from fabisearch_cli.states.features import Features

MOST_STATES = 12
_MOST_ITERATIONS = 12
# The search over the number of states ends after this many without a better silhouette.
_PATIENCE = 3


@dataclass(frozen=True, eq=False)
class Partition:
    """Segments in states, numbered from 0."""

    labels: np.ndarray
    centroids: np.ndarray  # states × entries
    silhouette: float  # of the cosine distances to other subjects' segments


class Clusterer:
    """Clusters one set of segments, which come subject after subject, into any number of states."""

    def __init__(self, features: Features) -> None:
        self._vectors = features.vectors
        self._weights = (features.lengths / features.lengths.sum()).astype(np.float32)
        subjects = np.unique(features.subjects, return_inverse=True)[1]
        # With nobody else to compare with, a segment is left out alone.
        self._subjects = subjects if subjects.any() else np.arange(len(subjects))
        self._starts = np.flatnonzero(np.diff(self._subjects, prepend=-1))
        blocks = [own @ own.T for own in np.split(self._vectors, self._starts[1:])]
        self._own_products = block_diag(blocks, "csr")

    def partition(self, n_states: int, n_starts: int, random: np.random.Generator) -> Partition:
        """Return the best of several starts, by the mean similarity within states."""
        n_segments = len(self._vectors)
        n_states = min(n_states, n_segments)
        # Exponential clocks draw each start's seeds in proportion to length, without replacement.
        seeds = np.argsort(random.exponential(size=(n_starts, n_segments)) / self._weights)
        to_seeds = self._vectors @ unit_rows(self._vectors[seeds[:, :n_states].ravel()]).T
        labels = to_seeds.reshape(n_segments, n_starts, n_states).argmax(axis=2)
        best, highest = labels[:, 0], -np.inf
        for _ in range(_MOST_ITERATIONS):
            similarity, cohesion, sizes = self._similarities(labels, n_states)
            # A partition with all the states asked for beats any with fewer.
            objective = (cohesion * sizes).sum(axis=1) + 2 * (sizes > 0).sum(axis=1)
            if objective.max() > highest:
                best, highest = labels[:, objective.argmax()], objective.max()
            # The nearest centroid, with its squared length estimated without bias.
            moved = (similarity - cohesion / 2).argmax(axis=2)
            labels = moved[:, (moved != labels).any(axis=0)]
            if not labels.size:
                break
        return self._described(np.unique(best, return_inverse=True)[1])

    def best_partition(self, n_starts: int, random: np.random.Generator) -> Partition:
        """Return the partition into 2 to 12 states that has the highest silhouette."""
        best = self.partition(2, n_starts, random)
        for n_states in range(3, min(MOST_STATES, len(self._vectors) // 2) + 1):
            if n_states > len(best.centroids) + _PATIENCE:
                break
            found = self.partition(n_states, n_starts, random)
            best = found if found.silhouette > best.silhouette else best
        return best

    def _similarities(
        self, labels: np.ndarray, n_states: int, scales: np.ndarray | float = 1.0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Compare segments with states, for `labels` of segments × starts.

        Return each segment's mean inner product with the other subjects' segments in each state
        (segments × starts × states; 0 if there are none), its mean within each state, and each
        state's share of the volumes (both starts × states). `scales` multiplies the vectors.
        """
        shares = np.eye(n_states, dtype=np.float32)[labels] * self._weights[:, None, None]
        flat = shares.reshape(len(shares), -1)
        scaled = flat * scales
        products = self._vectors @ (self._vectors.T @ scaled) - self._own_products @ scaled
        by_subject = np.add.reduceat(flat, self._starts)
        sizes = by_subject.sum(axis=0)
        others = (sizes - by_subject)[self._subjects]
        similarity = scales * products / np.where(others > 1e-7, others, np.inf)
        cohesion = (flat * similarity).sum(axis=0) / np.maximum(sizes, 1e-20)
        shape = shares.shape
        return similarity.reshape(shape), cohesion.reshape(shape[1:]), sizes.reshape(shape[1:])

    def _described(self, labels: np.ndarray) -> Partition:
        n_states = int(labels.max()) + 1
        is_in = np.eye(n_states, dtype=bool)[labels]
        to_unit = 1 / np.maximum(np.linalg.norm(self._vectors, axis=1, keepdims=True), 1e-6)
        distances = 1 - self._similarities(labels[:, None], n_states, to_unit)[0][:, 0]
        own, nearest = distances[is_in], np.where(is_in, 2, distances).min(axis=1)
        widths = (nearest - own) / np.maximum(np.maximum(nearest, own), 1e-6)
        shares = is_in.T * self._weights
        centroids = shares @ self._vectors / shares.sum(axis=1, keepdims=True)
        return Partition(labels, centroids, float(self._weights @ widths) if n_states > 1 else 0.0)
