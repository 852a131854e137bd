"""Find the states of a study's segments, and how many the data support."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.states.clustering import Clusterer, Partition
from fabisearch_cli.states.decoding import decoded
from fabisearch_cli.states.features import SegmentedRun, component_scores, features_of
from fabisearch_cli.states.reproducibility import (
    FEWEST_SUBJECTS,
    Reproducibility,
    split_half_test,
)

N_STARTS = 50
_MOST_CLUSTERED = 2000


@dataclass(frozen=True, eq=False)
class StateEstimate:
    """Each volume's state. States are numbered from 1, the most occupied first."""

    paths: list[np.ndarray]  # for each run, the states of its usable volumes
    n_states: int
    silhouette: float | None  # None for a single state
    reproducibility: Reproducibility | None  # None if too few subjects have several segments
    is_decoded: bool = False  # if not, each segment is in one state


def estimate_states(runs: Sequence[SegmentedRun], n_states: int | None, seed: int) -> StateEstimate:
    """Cluster the segments into `n_states`, or else into the number with the best silhouette.

    Unless their number is given, states that fail the split-half test are merged into one. A study
    with too few subjects for that test keeps them. States that pass it are decoded by volume.
    """
    n_segments: Counter[int] = Counter()
    for run in runs:
        n_segments[run.subject] += len(run.lengths)
    n_changing = sum(n > 1 for n in n_segments.values())
    single = [np.ones(len(run.kept), dtype=int) for run in runs]
    if n_states == 1 or (not n_states and n_changing < min(FEWEST_SUBJECTS, len(n_segments))):
        return StateEstimate(single, 1, None, None)

    subjects = component_scores(runs, stream(seed, "states", "components"))
    features = features_of(subject.leading() for subject in subjects)
    # A subject's only segment says who they are, so it joins a state but does not shape one.
    shaping = np.bincount(features.subjects)[features.subjects] > 1
    if shaping.sum() < 2 * (n_states or 0):
        shaping[:] = True
    random = stream(seed, "states", "clusters")
    order = random.permutation(len(subjects))
    so_far = np.cumsum(np.bincount(features.subjects, shaping)[order])
    shaping &= np.isin(features.subjects, order[: np.searchsorted(so_far, _MOST_CLUSTERED) + 1])
    clusterer = Clusterer(features.take(shaping))
    if n_states:
        partition = clusterer.partition(n_states, N_STARTS, random)
    else:
        partition = clusterer.best_partition(N_STARTS, random)

    n_found, test = len(partition.centroids), None
    if n_changing >= FEWEST_SUBJECTS:
        changing = [subject for subject in subjects if len(subject.lengths) > 1]
        test = split_half_test(changing, max(n_found, 2), stream(seed, "states", "test"))
    if n_found == 1 or (test and not test.is_significant and not n_states):
        return StateEstimate(single, 1, None, test)

    labels = _nearest(features.vectors, partition)
    labels[shaping] = partition.labels
    paths = [np.repeat(labels[features.subjects == n], s.lengths) for n, s in enumerate(subjects)]
    refined = decoded(subjects, paths) if test and test.is_significant else []
    # A state that no volume would keep was asked for, or chosen, so the segments stand.
    is_decoded = len(set().union(*map(np.unique, refined))) == n_found
    paths = refined if is_decoded else paths
    numbers = 1 + np.argsort(np.argsort(-np.bincount(np.concatenate(paths)), kind="stable"))
    by_run = {
        run: numbers[path[rows]]
        for subject, path in zip(subjects, paths, strict=True)
        for run, rows in subject.run_rows().items()
    }
    in_order = [by_run[run] for run in range(len(runs))]
    return StateEstimate(in_order, n_found, partition.silhouette, test, is_decoded)


def _nearest(vectors: np.ndarray, partition: Partition) -> np.ndarray:
    centroids = partition.centroids
    return np.asarray((vectors @ centroids.T - (centroids**2).sum(axis=1) / 2).argmax(axis=1))
