"""Describe each segment by its covariance in the group's components, less its subject's mean."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fabisearch_cli.intersubject.whitening import (
    prewhitened,
    principal_axes,
    spatial_whitener,
    standardized,
    unit_rows,
)

# The covariance of 16 components has 136 entries, about as many as a segment has volumes.
N_COMPONENTS = 16
_MOST_RUNS_FOR_AXES = 100


@dataclass(frozen=True, eq=False)
class SegmentedRun:
    """A run and its segments. The series is read only when it is needed."""

    subject: int
    load: Callable[[], np.ndarray]  # kept volumes × ROIs, with NaN for a missing ROI
    kept: np.ndarray  # each row's volume
    lengths: tuple[int, ...]  # each segment's number of rows, at least 1
    tr: float | None = None


@dataclass(frozen=True, eq=False)
class SubjectScores:
    """A subject's runs end to end."""

    runs: list[int]  # positions among all runs
    scores: np.ndarray  # volumes × components; each row has unit length
    lengths: np.ndarray  # of the segments
    tr: float | None


@dataclass(frozen=True, eq=False)
class Features:
    """Segments as unit vectors, whose inner products are their similarities."""

    vectors: np.ndarray  # segments × entries of the covariance
    subjects: np.ndarray
    lengths: np.ndarray

    def take(self, chosen: np.ndarray) -> "Features":
        """Return the chosen segments."""
        return Features(self.vectors[chosen], self.subjects[chosen], self.lengths[chosen])


def component_scores(
    runs: Sequence[SegmentedRun], random: np.random.Generator
) -> list[SubjectScores]:
    """Whiten each subject's runs, and project them on the group's principal components.

    The components come from a sample of the subjects, so a large study is never held in memory.
    """
    by_subject = defaultdict(list)
    for position, run in enumerate(runs):
        by_subject[run.subject].append(position)

    def whitened(positions: list[int]) -> np.ndarray:
        series = [prewhitened(standardized(runs[n].load()), runs[n].kept) for n in positions]
        return np.asarray(np.concatenate(series) @ spatial_whitener(series))

    subjects = list(by_subject)
    shuffled = [subjects[n] for n in random.permutation(len(subjects))]
    n_runs = np.cumsum([len(by_subject[subject]) for subject in shuffled])
    n_sampled = np.searchsorted(n_runs, _MOST_RUNS_FOR_AXES) + 1
    sample = {subject: whitened(by_subject[subject]) for subject in sorted(shuffled[:n_sampled])}
    covariance = sum(series.T @ series / len(series) for series in sample.values())
    axes = principal_axes(np.asarray(covariance))[:, :N_COMPONENTS]
    return [
        SubjectScores(
            positions,
            unit_rows((sample.pop(subject) if subject in sample else whitened(positions)) @ axes),
            np.concatenate([runs[n].lengths for n in positions]),
            runs[positions[0]].tr,
        )
        for subject, positions in by_subject.items()
    ]


def features_of(subjects: Iterable[SubjectScores]) -> Features:
    """Return the segments' subject-demeaned covariances, subject after subject.

    A subject's only segment would vanish, so it loses the group's mean instead.
    """
    covariances, means, lengths = [], [], []
    for subject in subjects:
        bounds = pairwise([0, *np.cumsum(subject.lengths)])
        sums = np.array([subject.scores[a:b].T @ subject.scores[a:b] for a, b in bounds])
        covariances.append(sums / subject.lengths[:, None, None].astype(np.float32))
        means.append(sums.sum(axis=0) / len(subject.scores))
        lengths.append(subject.lengths)
    owners = np.repeat(np.arange(len(lengths)), [len(own) for own in lengths])
    baselines = np.array(means)
    baselines[np.bincount(owners) == 1] = baselines.mean(axis=0)
    deviations = np.concatenate(covariances) - baselines[owners]
    first, second = np.triu_indices(deviations.shape[1])
    weights = np.where(first == second, 1, np.sqrt(2)).astype(np.float32)
    vectors = unit_rows(deviations[:, first, second] * weights)
    return Features(vectors, owners, np.concatenate(lengths))
