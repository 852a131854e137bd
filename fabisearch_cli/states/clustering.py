"""Cluster segments by k-means across subjects, and test whether two halves have the same states.

Segments of one subject, and above all of one run, resemble each other whatever their state. Plain
k-means therefore draws a run's segments into one state, and gives a subject states of their own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import block_diag

from fabisearch_cli.core.signals import unit_length
from fabisearch_cli.states.features import SegmentFeatures, SubjectScores, features_of
from fabisearch_cli.stats.correction import LEVEL

MOST_STATES = 12
_MOST_ITERATIONS = 12
# The search over the number of states ends after this many without a better silhouette.
_PATIENCE = 3
FEWEST_SUBJECTS = 4
N_SPLITS, MOST_SURROGATES = 20, 199
# Besag and Clifford's sequential p-value stops at this many surrogates that reach the observed.
_ENOUGH_EXCEEDANCES = 10
_HALF_STARTS = 6
_MOST_SEGMENTS = 400


@dataclass(frozen=True, eq=False)
class StatePartition:
    """Segments in states, numbered from 0."""

    labels: np.ndarray
    centroids: np.ndarray  # states × entries
    silhouette: float  # of the cosine distances to other subjects' segments


class Clusterer:
    """Clusters one set of segments, which come subject after subject, into any number of states."""

    def __init__(self, features: SegmentFeatures) -> None:
        self._vectors = features.vectors
        self._weights = (features.lengths / features.lengths.sum()).astype(np.float32)
        subjects = np.unique(features.subjects, return_inverse=True)[1]
        # With nobody else to compare with, a segment is left out alone.
        self._subjects = subjects if subjects.any() else np.arange(len(subjects))
        self._starts = np.flatnonzero(np.diff(self._subjects, prepend=-1))
        blocks = [own @ own.T for own in np.split(self._vectors, self._starts[1:])]
        self._own_products = block_diag(blocks, "csr")

    def partition(
        self, n_states: int, n_starts: int, random: np.random.Generator
    ) -> StatePartition:
        """Return the best of several starts, by the mean similarity within states."""
        n_segments = len(self._vectors)
        n_states = min(n_states, n_segments)
        # Exponential clocks draw each start's seeds in proportion to length, without replacement.
        seeds = np.argsort(random.exponential(size=(n_starts, n_segments)) / self._weights)
        to_seeds = self._vectors @ unit_length(self._vectors[seeds[:, :n_states].ravel()]).T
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

    def best_partition(self, n_starts: int, random: np.random.Generator) -> StatePartition:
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

    def _described(self, labels: np.ndarray) -> StatePartition:
        n_states = int(labels.max()) + 1
        is_in = np.eye(n_states, dtype=bool)[labels]
        to_unit = 1 / np.maximum(np.linalg.norm(self._vectors, axis=1, keepdims=True), 1e-6)
        distances = 1 - self._similarities(labels[:, None], n_states, to_unit)[0][:, 0]
        own, nearest = distances[is_in], np.where(is_in, 2, distances).min(axis=1)
        widths = (nearest - own) / np.maximum(np.maximum(nearest, own), 1e-6)
        shares = is_in.T * self._weights
        centroids = shares @ self._vectors / shares.sum(axis=1, keepdims=True)
        return StatePartition(
            labels, centroids, float(self._weights @ widths) if n_states > 1 else 0.0
        )


@dataclass(frozen=True)
class SplitHalfTest:
    """The split-half similarity of the states, from -1 to 1, and its test."""

    n_states: int  # that each half was clustered into
    n_subjects: int
    similarity: float
    null_similarity: float  # the mean in surrogate data
    p_value: float
    n_surrogates: int

    @property
    def is_significant(self) -> bool:
        """Whether the halves agree more than in surrogate data, at p < 0.05."""
        return self.p_value < LEVEL


def split_half_test(
    subjects: Sequence[SubjectScores], n_states: int, random: np.random.Generator
) -> SplitHalfTest:
    """Test the states of runs that each have several segments; of a sample, if they are many.

    Each run loses its own mean, so a difference that lasts whole runs cannot pass.
    A surrogate has one split and the data have the mean of many, which makes the test conservative.
    """
    shuffled = [subjects[n] for n in random.permutation(len(subjects))]
    n_segments = np.cumsum([len(subject.lengths) for subject in shuffled])
    n_sampled = int(np.searchsorted(n_segments, _MOST_SEGMENTS)) + 1
    sample = [subject.leading() for subject in shuffled[: max(n_sampled, 2 * FEWEST_SUBJECTS)]]
    features = features_of(sample, 1)
    observed = np.mean([_split_half(features, n_states, random) for _ in range(N_SPLITS)])
    null: list[float] = []
    exceedances = 0
    while len(null) < MOST_SURROGATES and exceedances < _ENOUGH_EXCEEDANCES:
        surrogate = features_of((_block_permuted(subject, random) for subject in sample), 1)
        null.append(_split_half(surrogate, n_states, random))
        exceedances += int(null[-1] >= observed)
    stopped = exceedances == _ENOUGH_EXCEEDANCES
    p_value = exceedances / len(null) if stopped else (exceedances + 1) / (len(null) + 1)
    return SplitHalfTest(
        n_states, len(sample), float(observed), float(np.mean(null)), p_value, len(null)
    )


def _split_half(features: SegmentFeatures, n_states: int, random: np.random.Generator) -> float:
    """Cluster two random halves of the subjects; return the mean cosine of matched centroids."""
    in_first = (random.permutation(features.subjects.max() + 1) % 2 == 0)[features.subjects]
    first, second = (
        unit_length(
            Clusterer(features.take(half)).partition(n_states, _HALF_STARTS, random).centroids
        )
        for half in (in_first, ~in_first)
    )
    cosines = first @ second.T
    return float(cosines[linear_sum_assignment(cosines, maximize=True)].sum() / n_states)


def _block_permuted(subject: SubjectScores, random: np.random.Generator) -> SubjectScores:
    """Shuffle each run's volumes in blocks, so that all its segments have one connectivity."""
    rows, block = [], subject.block
    for run in subject.run_rows().values():
        n = run.stop - run.start
        order = (random.permutation(-(-n // block))[:, None] * block + np.arange(block)).ravel()
        rows.append(run.start + (order[order < n] + random.integers(n)) % n)
    return replace(subject, scores=subject.scores[np.concatenate(rows)])
