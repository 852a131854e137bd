"""The correlation between segments' networks: each one's closest match, and states by it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from fabisearch_cli.core.run import Run
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.networks.clusters import cut_tree, group_mean_weights
from fabisearch_cli.states.clustering import MOST_STATES
from fabisearch_cli.states.estimate import StateEstimate
from fabisearch_cli.study.segments import SegmentNetworks

# One block of all the rows is a symmetric product, which takes half the time.
_BLOCK_ROWS, _BLOCK_VALUES = 5000, 12_000_000
# Clustering costs the square of this; further segments join the state that they resemble most.
_MOST_CLUSTERED = 1500
_NOTHING_LEFT = 1e-5


class Match(NamedTuple):
    """The segment whose network is most similar to another's."""

    stem: str
    segment: int
    similarity: float


def closest_segments(
    networks: SegmentNetworks, compared: np.ndarray
) -> dict[tuple[Run, int], tuple[Match | None, Match | None]]:
    """Return each segment's match in the same and in another subject, over the `compared` pairs."""
    places = networks.places
    if len(places) < 2 or not compared[networks.profile_pairs].any():
        return {}

    def best(similarity: np.ndarray, others: np.ndarray) -> Match | None:
        row = int(np.where(others, similarity, -np.inf).argmax())
        match = Match(places[row].run.name, places[row].number, round(float(similarity[row]), 4))
        return match if others.any() else None

    subjects = np.unique([place.run.subject for place in places], return_inverse=True)[1]
    matches = {}
    for row, similarity in enumerate(similarities(networks, compared)):
        same = subjects == subjects[row]
        within = best(similarity, same & (np.arange(len(places)) != row))
        matches[places[row].run, places[row].number] = within, best(similarity, ~same)
    return matches


def similarities(networks: SegmentNetworks, compared: np.ndarray) -> Iterator[np.ndarray]:
    """Yield each segment's correlation with all others, computed in blocks that fit in memory."""
    n_segments, step = len(networks.places), max(1, _BLOCK_VALUES // len(networks.places))
    columns = np.flatnonzero(compared[networks.profile_pairs])
    parts = np.split(columns, range(step, len(columns), step))
    for start in range(0, n_segments, _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        products = np.zeros((len(range(n_segments)[rows]), n_segments), dtype=np.float32)
        sums, squares = np.zeros((2, n_segments))
        for part in parts:
            profiles = networks.profiles(part)
            products += profiles[rows] @ profiles.T
            sums += profiles.sum(axis=1, dtype=float)
            squares += np.einsum("ij,ij->i", profiles, profiles, dtype=float)
        means = sums / len(columns)
        length = np.sqrt(np.maximum(squares - sums * means, 0))
        for row, product in enumerate(products, start):
            scale = length[row] * length
            # An empty or a complete network is like only its own kind.
            alike = (means == means[row]) & (length == length[row])
            centred = product - sums[row] * means
            yield np.divide(centred, scale, out=alike.astype(float), where=scale > 0)


def network_states(
    runs: Sequence[Run],
    networks: SegmentNetworks | None,
    compared: np.ndarray,
    n_states: int | None,
) -> StateEstimate:
    """Cluster the networks over the `compared` pairs of ROIs, and return the runs' states.

    This is `--state-method networks`. States are numbered by their numbers of segments, and are
    not tested.
    """
    if not networks or not {place.run for place in networks.places} >= set(runs):
        raise FabisearchError(
            "--state-method networks needs every run's networks; run detect without "
            "--no-networks, or leave out --state-method"
        )
    labels, silhouette = np.zeros(len(networks.places), dtype=int), None
    if len(labels) > 1 and compared[networks.profile_pairs].any():
        labels, silhouette = _clustered(networks, compared, n_states)
    by_run: dict[Run, list[int]] = defaultdict(list)
    for place, label in zip(networks.places, labels, strict=True):
        by_run[place.run] += [label] * place.segment.n_volumes
    used = np.unique(np.concatenate([by_run[run] for run in runs]))
    numbers = np.zeros(labels.max() + 1, dtype=int)
    numbers[used[np.argsort(-np.bincount(labels)[used], kind="stable")]] = 1 + np.arange(len(used))
    return StateEstimate([numbers[by_run[run]] for run in runs], len(used), silhouette, None)


def _clustered(
    networks: SegmentNetworks, compared: np.ndarray, n_states: int | None
) -> tuple[np.ndarray, float | None]:
    """Return each segment's cluster, from 0, and the silhouette."""
    from sklearn.metrics import silhouette_score

    subjects = np.unique([p.run.subject for p in networks.places], return_inverse=True)[1]
    sample = np.sort(np.random.default_rng(0).permutation(len(subjects))[:_MOST_CLUSTERED])
    sizes = np.bincount(subjects)
    to_sample = np.empty((len(subjects), len(sample)), dtype=np.float32)
    to_subjects = np.empty((len(subjects), len(sizes)), dtype=np.float32)
    for row, similarity in enumerate(similarities(networks, compared)):
        to_sample[row] = similarity[sample]
        to_subjects[row] = np.bincount(subjects, similarity) / sizes
    if networks.weights is not None:
        to_sample = _subject_demeaned(to_sample, sample, to_subjects, subjects)
    distance = (1 - to_sample[sample].astype(float)).round(6).clip(min=0)
    np.fill_diagonal(distance, 0)
    # The root is Euclidean, as Ward needs. Average linkage would only peel outliers off real data.
    tree = linkage(np.sqrt(squareform(distance, checks=False)), "ward")
    cuts = [cut_tree(tree, n) for n in ([n_states] if n_states else range(2, MOST_STATES + 1))]
    scored = [
        (float(silhouette_score(distance, cut, metric="precomputed")), cut)
        for cut in cuts
        if 0 < cut.max() < len(cut) - 1
    ]
    silhouette, best = max(scored, key=lambda pair: pair[0]) if scored else (None, cuts[0])
    labels = np.argmax([to_sample[:, best == k].mean(axis=1) for k in range(best.max() + 1)], 0)
    labels[sample] = best
    return labels, silhouette


def _subject_demeaned(
    similarity: np.ndarray, columns: np.ndarray, to_subjects: np.ndarray, subjects: np.ndarray
) -> np.ndarray:
    """Return the similarity of all segments to those in `columns`, minus their subjects' means.

    The group's mean counts as one more segment, as a subject's only one would otherwise vanish.
    `to_subjects` holds each segment's mean similarity to each subject's segments.
    """
    sizes = np.bincount(subjects)
    means = ((np.diag(sizes) + sizes / sizes.sum()) / (sizes[:, None] + 1)).astype(np.float32)
    to_means = to_subjects @ means.T
    among_means = means @ (group_mean_weights(subjects).T @ to_means)
    products = similarity - to_means[:, subjects[columns]]
    products -= (to_means[columns] - among_means[subjects[columns]]).T[subjects]
    squares = 1 - 2 * to_means[np.arange(len(subjects)), subjects]
    squares += among_means.diagonal()[subjects]
    is_mean = squares < _NOTHING_LEFT
    lengths = np.sqrt(np.where(is_mean, np.inf, squares))
    products /= lengths[:, None]
    products /= lengths[columns]
    products[np.ix_(is_mean, is_mean[columns])] = 1
    return np.asarray(products)
