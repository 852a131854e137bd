"""Test whether two halves of the subjects have the same states, against surrogate data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from fabisearch_cli.intersubject.whitening import unit_rows
from fabisearch_cli.states.clustering import Clusterer
from fabisearch_cli.states.features import Features, SubjectScores, features_of

ALPHA = 0.05
FEWEST_SUBJECTS = 4
N_SPLITS, MOST_SURROGATES = 20, 199
# Besag and Clifford's sequential p-value stops at this many surrogates that reach the observed.
_ENOUGH_EXCEEDANCES = 10
_N_STARTS = 6
_MOST_SEGMENTS = 400


@dataclass(frozen=True)
class Reproducibility:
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
        return self.p_value < ALPHA


def split_half_test(
    subjects: Sequence[SubjectScores], n_states: int, random: np.random.Generator
) -> Reproducibility:
    """Test the states of subjects who each have several segments; of a sample, if they are many.

    A surrogate has one split and the data have the mean of many, which makes the test conservative.
    """
    shuffled = [subjects[n] for n in random.permutation(len(subjects))]
    n_segments = np.cumsum([len(subject.lengths) for subject in shuffled])
    n_sampled = int(np.searchsorted(n_segments, _MOST_SEGMENTS)) + 1
    sample = [subject.leading() for subject in shuffled[: max(n_sampled, 2 * FEWEST_SUBJECTS)]]
    features = features_of(sample)
    observed = np.mean([_split_half(features, n_states, random) for _ in range(N_SPLITS)])
    null: list[float] = []
    exceedances = 0
    while len(null) < MOST_SURROGATES and exceedances < _ENOUGH_EXCEEDANCES:
        surrogate = features_of(_block_permuted(subject, random) for subject in sample)
        null.append(_split_half(surrogate, n_states, random))
        exceedances += int(null[-1] >= observed)
    stopped = exceedances == _ENOUGH_EXCEEDANCES
    p_value = exceedances / len(null) if stopped else (exceedances + 1) / (len(null) + 1)
    return Reproducibility(
        n_states, len(sample), float(observed), float(np.mean(null)), p_value, len(null)
    )


def _split_half(features: Features, n_states: int, random: np.random.Generator) -> float:
    """Cluster two random halves of the subjects; return the mean cosine of matched centroids."""
    in_first = (random.permutation(features.subjects.max() + 1) % 2 == 0)[features.subjects]
    first, second = (
        unit_rows(Clusterer(features.take(half)).partition(n_states, _N_STARTS, random).centroids)
        for half in (in_first, ~in_first)
    )
    cosines = first @ second.T
    return float(cosines[linear_sum_assignment(cosines, maximize=True)].sum() / n_states)


def _block_permuted(subject: SubjectScores, random: np.random.Generator) -> SubjectScores:
    """Shuffle a subject's volumes in blocks, so that all their segments have one connectivity."""
    n_volumes, block = len(subject.scores), subject.block
    order = (random.permutation(-(-n_volumes // block))[:, None] * block + np.arange(block)).ravel()
    rows = (order[order < n_volumes] + random.integers(n_volumes)) % n_volumes
    return replace(subject, scores=subject.scores[rows])
