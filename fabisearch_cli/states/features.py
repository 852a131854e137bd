"""Describe segments by their covariance in the group's components, and states by correlations."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice, pairwise

import numpy as np

from fabisearch_cli.core.signals import unit_length, z_scores
from fabisearch_cli.intersubject.whitening import prewhitened, principal_axes, spatial_whitener

# Later components add more noise than signal to one segment, but not to the mean of a state.
N_COMPONENTS, N_CLUSTERED_COMPONENTS = 64, 24
# Volumes this far apart count as independent.
BLOCK_SECONDS, SHORTEST_BLOCK = 20, 10
_MOST_RUNS_FOR_AXES, _MOST_RUNS_FOR_AMPLITUDE = 100, 30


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
    run_of: np.ndarray  # each segment's run
    block: int  # BLOCK_SECONDS in volumes

    def run_rows(self) -> dict[int, slice]:
        """Return each run's rows of `scores`."""
        ends = np.cumsum([self.lengths[self.run_of == run].sum() for run in self.runs])
        return dict(zip(self.runs, map(slice, [0, *ends], ends), strict=False))

    def changing(self) -> "SubjectScores":
        """Return the subject's runs that have several segments."""
        chosen = np.array([np.count_nonzero(self.run_of == run) > 1 for run in self.run_of])
        return SubjectScores(
            [run for run in self.runs if run in self.run_of[chosen]],
            self.scores[np.repeat(chosen, self.lengths)],
            self.lengths[chosen],
            self.run_of[chosen],
            self.block,
        )

    def leading(self) -> "SubjectScores":
        """Return the subject in the components that segments are clustered by."""
        return replace(self, scores=unit_length(self.scores[:, :N_CLUSTERED_COMPONENTS]))


@dataclass(frozen=True, eq=False)
class SegmentFeatures:
    """Segments as vectors, scaled so that each subject's have a mean squared length of 1."""

    vectors: np.ndarray  # segments × entries of the covariance
    subjects: np.ndarray
    lengths: np.ndarray

    def take(self, chosen: np.ndarray) -> "SegmentFeatures":
        """Return the chosen segments."""
        return SegmentFeatures(self.vectors[chosen], self.subjects[chosen], self.lengths[chosen])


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
        series = [prewhitened(z_scores(runs[n].load()), runs[n].kept) for n in positions]
        return np.asarray(np.concatenate(series) @ spatial_whitener(series))

    subjects = list(by_subject)
    shuffled = [subjects[n] for n in random.permutation(len(subjects))]
    n_runs = np.cumsum([len(by_subject[subject]) for subject in shuffled])
    n_sampled = np.searchsorted(n_runs, _MOST_RUNS_FOR_AXES) + 1
    sample = {subject: whitened(by_subject[subject]) for subject in sorted(shuffled[:n_sampled])}
    covariance = sum(series.T @ series / len(series) for series in sample.values())
    axes = principal_axes(np.asarray(covariance), N_COMPONENTS)
    return [
        SubjectScores(
            positions,
            unit_length((sample.pop(subject) if subject in sample else whitened(positions)) @ axes),
            np.concatenate([runs[n].lengths for n in positions]),
            np.repeat(positions, [len(runs[n].lengths) for n in positions]),
            max(round(BLOCK_SECONDS / (runs[positions[0]].tr or np.inf)), SHORTEST_BLOCK),
        )
        for subject, positions in by_subject.items()
    ]


def features_of(subjects: Iterable[SubjectScores], run_effect: float) -> SegmentFeatures:
    """Return the segments' subject-demeaned covariances, subject after subject.

    The share `run_effect` of each run's difference from that mean goes too. A subject's only
    segment would vanish, so it loses the group's mean instead.
    """
    deviations, means, lengths = [], [], []
    for subject in subjects:
        bounds = pairwise([0, *np.cumsum(subject.lengths)])
        sums = _entries([subject.scores[a:b].T @ subject.scores[a:b] for a, b in bounds])
        sizes = subject.lengths.astype(np.float32)[:, None]
        same_run = (subject.run_of[:, None] == subject.run_of).astype(np.float32)
        mean, run_means = sums.sum(axis=0) / sizes.sum(), same_run @ sums / (same_run @ sizes)
        deviations.append(sums / sizes - mean - run_effect * (run_means - mean))
        means.append(mean)
        lengths.append(subject.lengths)
    owners = np.repeat(np.arange(len(lengths)), [len(own) for own in lengths])
    n_volumes, vectors = np.concatenate(lengths), np.concatenate(deviations)
    is_alone = np.bincount(owners) == 1
    vectors[is_alone[owners]] = (means - np.mean(means, axis=0))[is_alone]
    squares = np.einsum("ij,ij->i", vectors, vectors)
    scales = np.sqrt(np.bincount(owners, n_volumes * squares) / np.bincount(owners, n_volumes))
    vectors /= np.where(scales > 1e-6, scales, np.inf)[owners, None]
    return SegmentFeatures(vectors, owners, n_volumes)


def _entries(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Return the upper triangles, weighted to keep the inner products of the whole matrices."""
    cells, weights = _triangle(len(matrices[0]))
    return np.asarray(np.reshape(matrices, (len(matrices), -1))[:, cells] * weights)


@cache
def _triangle(size: int) -> tuple[np.ndarray, np.ndarray]:
    weights = (np.eye(size) + np.sqrt(2) * np.tri(size, k=-1).T).ravel().astype(np.float32)
    return np.flatnonzero(weights), weights[weights > 0]


def state_connectivity(
    runs: Sequence[SegmentedRun], paths: Sequence[np.ndarray], n_states: int, n_rois: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each state's mean Pearson correlations, plain and subject-demeaned.

    Both are states × ROIs × ROIs, weighted by the visits' lengths, and NaN for a pair that none
    of the state's visits has. `paths` holds each run's state in each usable volume, from 1.
    """
    by_subject = defaultdict(list)
    for run, states in zip(runs, paths, strict=True):
        by_subject[run.subject].append((run, states))
    shape = (n_states, n_rois, n_rois)
    totals, demeaned, counts = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    for own in by_subject.values():
        visited = np.unique(np.concatenate([states for _, states in own]))
        products, volumes = np.zeros((2, len(visited), n_rois, n_rois), dtype=np.float32)
        for run, states in own:
            starts = np.flatnonzero(np.diff(states, prepend=0))
            visits = np.split(run.load(), starts[1:])
            for place, visit in zip(np.searchsorted(visited, states[starts]), visits, strict=True):
                scores = z_scores(visit)
                present = scores.any(axis=0).astype(np.float32)
                products[place] += scores.T @ scores
                volumes[place] += len(scores) * (present.all() or np.outer(present, present))
        usual = products.sum(axis=0) / np.maximum(volumes.sum(axis=0), 1)
        for state, product, volume in zip(visited - 1, products, volumes, strict=True):
            totals[state] += product
            demeaned[state] += product - volume * usual
            counts[state] += volume
    counts[counts == 0] = np.nan
    return totals / counts, demeaned / counts


def is_mainly_amplitude(pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> bool:
    """Tell whether runs' two parts, each volumes × ROIs, differ more in amplitude than correlation.

    The difference in covariance is split into what the ROIs' relative amplitudes and what their
    correlations contribute. Each is sized by products of different runs, which are free of noise.
    """
    totals, squares = np.zeros(()), np.zeros(2)
    for parts in islice(pairs, _MOST_RUNS_FOR_AMPLITUDE):
        scores = [z_scores(part) for part in parts]
        usable = scores[0].any(axis=0) & scores[1].any(axis=0)
        first, second = (z.T @ z / len(z) * np.outer(usable, usable) for z in scores)
        gains = np.log(np.divide(*(np.where(usable, part.std(axis=0), 1) for part in parts)))
        gains -= gains.sum() / max(usable.sum(), 1)
        own = np.array([(first + second) / 2 * np.add.outer(gains, gains), first - second])
        totals, squares = totals + own, squares + (own**2).sum(axis=(1, 2))
    amplitude, correlation = (totals**2).sum(axis=(1, 2)) - squares if totals.ndim else (0, 0)
    return bool(amplitude > max(correlation, 1e-6))
