"""Find the states of a study's segments, and decode each run's time course of them (Viterbi).

A run's own test misses some changes and misplaces others. Once the states are known, a switch
between two of them is much easier to see than a change of any kind.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.sparse.csgraph import connected_components

from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.states.clustering import (
    FEWEST_SUBJECTS,
    Clusterer,
    SplitHalfTest,
    StatePartition,
    split_half_test,
)
from fabisearch_cli.states.features import (
    SegmentedRun,
    SubjectScores,
    component_scores,
    features_of,
)

N_STARTS = 50
# The share of a run's difference from its subject's mean that is put down to the scan, and not to
# its states. Between two resting runs it is about a half.
RUN_EFFECT = 0.5
# Two states are linked if this share of the runs with a change point, and three, visit both.
_FEWEST_LINKING = 0.25
_MOST_CLUSTERED = 2000
# The log-likelihood that a switch of state must gain: anywhere, and at a change point.
SWITCH_PENALTY, CHANGE_POINT_PENALTY = 6.0, 3.0
# Demeaned states are linearly dependent, so one direction of their scores holds next to nothing.
_SMALLEST_VARIANCE = 0.01


@dataclass(frozen=True, eq=False)
class StateEstimate:
    """Each volume's state. States are numbered from 1, the most occupied first."""

    paths: list[np.ndarray]  # for each run, the states of its usable volumes
    n_states: int
    silhouette: float | None  # None for a single state
    reproducibility: SplitHalfTest | None  # None if too few subjects have a change point
    is_decoded: bool = False  # if not, each segment is in one state
    run_effect: float = RUN_EFFECT  # 1 if the runs' own means were removed altogether


def estimate_states(runs: Sequence[SegmentedRun], n_states: int | None, seed: int) -> StateEstimate:
    """Cluster the segments into `n_states`, or else into the number with the best silhouette.

    Unless their number is given, states that fail the split-half test are merged into one. A study
    with too few subjects for that test keeps them. States that pass it are decoded by volume.
    """
    n_changing = len({run.subject for run in runs if len(run.lengths) > 1})
    fewest = 1 if n_states else min(FEWEST_SUBJECTS, len({run.subject for run in runs}))
    single = [np.ones(len(run.kept), dtype=int) for run in runs]
    if n_states == 1 or n_changing < fewest:
        return StateEstimate(single, 1, None, None)

    subjects = component_scores(runs, stream(seed, "states", "components"))
    owners = np.repeat(np.arange(len(subjects)), [len(one.lengths) for one in subjects])
    partition, labels = _clustered(subjects, n_states, RUN_EFFECT, seed)
    test, run_effect = None, RUN_EFFECT
    if n_changing >= FEWEST_SUBJECTS:
        changing = [own for subject in subjects if (own := subject.changing()).runs]
        n_tested = max(len(partition.centroids), 2)
        test = split_half_test(changing, n_tested, stream(seed, "states", "test"))
    recurs = bool(test and test.is_significant)
    if test and not recurs and not n_states:
        return StateEstimate(single, 1, None, test)
    # States that runs do not switch between are only kinds of run, such as the conditions.
    if len(runs) > len(subjects) and ((test and not recurs) or not _are_linked(subjects, labels)):
        run_effect = 1
        partition, labels = _clustered(subjects, n_states, run_effect, seed)
    if (n_found := len(partition.centroids)) == 1:
        return StateEstimate(single, 1, None, test)

    paths = [np.repeat(labels[owners == n], one.lengths) for n, one in enumerate(subjects)]
    refined = decoded(subjects, paths, run_effect) if recurs else []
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
    return StateEstimate(in_order, n_found, partition.silhouette, test, is_decoded, run_effect)


def _clustered(
    subjects: Sequence[SubjectScores], n_states: int | None, run_effect: float, seed: int
) -> tuple[StatePartition, np.ndarray]:
    """Cluster the segments, or a sample's; return all segments' labels too."""
    features = features_of((subject.leading() for subject in subjects), run_effect)
    # A subject's only segment says who they are, so it joins a state but does not shape one.
    units = features.subjects if run_effect < 1 else np.concatenate([s.run_of for s in subjects])
    shaping = np.bincount(units)[units] > 1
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
    centroids = partition.centroids
    labels = (features.vectors @ centroids.T - (centroids**2).sum(axis=1) / 2).argmax(axis=1)
    labels[shaping] = partition.labels
    return partition, labels


def _are_linked(subjects: Sequence[SubjectScores], labels: np.ndarray) -> bool:
    """Tell whether every state can be reached from every other by switches within runs."""
    run_of = np.concatenate([subject.run_of for subject in subjects])
    visits = np.zeros((run_of.max() + 1, labels.max() + 1))
    visits[run_of, labels] = 1
    visits = visits[np.bincount(run_of) > 1]
    fewest = max(_FEWEST_LINKING * len(visits), min(len(visits), 3))
    n_parts, _ = connected_components(visits.T @ visits >= fewest)
    return bool(n_parts == 1)


def decoded(
    subjects: Sequence[SubjectScores], paths: Sequence[np.ndarray], run_effect: float
) -> list[np.ndarray]:
    """Return each subject's state in each volume, given those of their segments in `paths`.

    States are numbered from 0, and each must occur. A run of one segment keeps its state.
    """
    scores = _state_scores(subjects, paths, run_effect)
    weights, offsets = _linear_discriminant(subjects, scores, paths)
    found = []
    for subject, own, path in zip(subjects, scores, paths, strict=True):
        penalties = np.full(len(path), SWITCH_PENALTY)
        penalties[np.cumsum(subject.lengths)[:-1]] = CHANGE_POINT_PENALTY
        evidence = own @ weights + offsets
        # The scores have heavy tails. So capped, it takes half a block to pay for a visit.
        cap = 4 * SWITCH_PENALTY / subject.block
        evidence = np.maximum(evidence - evidence.max(axis=1, keepdims=True), -cap)
        found.append(path.copy())
        for run, rows in subject.run_rows().items():
            if np.count_nonzero(subject.run_of == run) > 1:
                found[-1][rows] = viterbi(evidence[rows], penalties[rows])
    return found


def viterbi(log_likelihoods: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """Return the best path through volumes × states; a switch into volume t costs penalties[t]."""
    totals = np.array(log_likelihoods, dtype=float)
    for t in range(1, len(totals)):
        totals[t] += np.maximum(totals[t - 1], totals[t - 1].max() - penalties[t])
    path = totals.argmax(axis=1)
    for t in range(len(totals) - 1, 0, -1):
        if totals[t - 1, path[t]] >= totals[t - 1, path[t - 1]] - penalties[t]:
            path[t - 1] = path[t]
    return np.asarray(path)


def _state_scores(
    subjects: Sequence[SubjectScores], paths: Sequence[np.ndarray], run_effect: float
) -> list[np.ndarray]:
    """Project each volume's yyᵀ on the other subjects' demeaned states: volumes × states."""
    n_states = 1 + max(int(path.max()) for path in paths)

    def sums(subject: SubjectScores, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = [subject.scores[path == state] for state in range(n_states)]
        products, counts = np.array([y.T @ y for y in parts]), np.array([len(y) for y in parts])
        return products - counts[:, None, None] * products.mean(axis=0) / counts.mean(), counts

    totals, sizes = np.zeros(()), np.zeros(())
    for own, counts in map(sums, subjects, paths):
        totals, sizes = totals + own, sizes + counts
    scores = []
    for subject, path in zip(subjects, paths, strict=True):
        own, counts = sums(subject, path)
        states = (totals - own) / np.maximum(sizes - counts, 1)[:, None, None]
        y = subject.scores
        projected = np.column_stack([((y @ s) * y).sum(axis=1) for s in states.astype(y.dtype)])
        projected -= projected.mean(axis=0)
        for rows in subject.run_rows().values():
            projected[rows] -= run_effect * projected[rows].mean(axis=0)
        scores.append(projected / max(projected.std(), 1e-20))
    return scores


def _linear_discriminant(
    subjects: Sequence[SubjectScores], scores: Sequence[np.ndarray], paths: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights and offsets that turn scores into log-likelihoods.

    The covariance is the long-run one, from block means, so a shorter TR adds no false evidence.
    """
    pooled, states = np.concatenate(scores), np.concatenate(paths)
    means = np.array([pooled[states == state].mean(axis=0) for state in range(pooled.shape[1])])
    residuals = np.concatenate(
        [
            np.sqrt(subject.block) * uniform_filter1d(own - means[path], subject.block, axis=0)
            for subject, own, path in zip(subjects, scores, paths, strict=True)
        ]
    )
    covariance = residuals.T @ residuals / len(residuals)
    weights = np.linalg.pinv(covariance, _SMALLEST_VARIANCE, hermitian=True) @ means.T
    return weights, -np.diag(means @ weights) / 2
