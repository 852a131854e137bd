"""Decode each run's state time course against the other subjects' states (Viterbi).

A run's own test misses some changes and misplaces others. Once the states are known, a switch
between two of them is much easier to see than a change of any kind.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from fabisearch_cli.states.features import RUN_EFFECT, SubjectScores

# The log-likelihood that a switch of state must gain: anywhere, and at a change point.
SWITCH_PENALTY, CHANGE_POINT_PENALTY = 6.0, 3.0
# Demeaned states are linearly dependent, so one direction of their scores holds next to nothing.
_SMALLEST_VARIANCE = 0.01


def decoded(subjects: Sequence[SubjectScores], paths: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return each subject's state in each volume, given those of their segments in `paths`.

    States are numbered from 0, and each must occur. A run of one segment keeps its state.
    """
    scores = _state_scores(subjects, paths)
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
    subjects: Sequence[SubjectScores], paths: Sequence[np.ndarray]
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
            projected[rows] -= RUN_EFFECT * projected[rows].mean(axis=0)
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
