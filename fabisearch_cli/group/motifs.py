"""Compare segments' networks, and group those that recur into states."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from fabisearch_cli.group.segments import SegmentNetworks
from fabisearch_cli.group.similarity import similarities, without_subjects
from fabisearch_cli.networks.clusters import cut_tree

# Clustering costs the square of this; further segments join the state that they resemble most.
_MOST_CLUSTERED = 1500
_MOST_STATES = 12
_WEAK_SILHOUETTE = 0.25


@dataclass(frozen=True)
class Match:
    row: int
    similarity: float


@dataclass(frozen=True)
class State:
    number: int
    rows: np.ndarray
    n_subjects: int
    shared: np.ndarray  # the edges of more than half of its segments
    excess: np.ndarray  # per pair, the share of its segments that link it, less that of all


@dataclass(frozen=True)
class Motifs:
    """Similarity is the correlation between two networks' profiles."""

    state_of: np.ndarray  # per segment; 0 for one that does not recur
    states: list[State]  # largest first
    silhouette: float | None
    within: list[Match | None]  # per segment, the most similar one of the same subject
    across: list[Match | None]
    mean_within: float | None
    mean_across: float | None
    similarity: np.ndarray  # of the clustered segments, ordered by state
    ordered_rows: np.ndarray
    subjects_removed: bool  # from the states and `similarity`, not from the matches and the means

    @property
    def is_weak(self) -> bool:
        return self.silhouette is not None and self.silhouette < _WEAK_SILHOUETTE


def find_motifs(
    networks: SegmentNetworks, community: str | None, n_states: int | None
) -> Motifs | None:
    compared = networks.comparable_pairs(community)
    n_segments = len(networks.places)
    if n_segments < 2 or not compared[networks.profile_pairs].any():
        return None
    subjects = np.unique([place.member.subject for place in networks.places], return_inverse=True)[
        1
    ]
    clustered = np.sort(np.random.default_rng(0).permutation(n_segments)[:_MOST_CLUSTERED])
    to_clustered = np.empty((n_segments, len(clustered)), dtype=np.float32)
    sizes = np.bincount(subjects)
    to_subjects = np.empty((n_segments, len(sizes)), dtype=np.float32)
    matches: tuple[list[Match | None], ...] = ([], [])
    totals = np.zeros((2, 2))
    for row, similarity in enumerate(similarities(networks, compared)):
        to_clustered[row] = similarity[clustered]
        to_subjects[row] = np.bincount(subjects, similarity) / sizes
        same = subjects == subjects[row]
        for kind, others in enumerate((same & (np.arange(n_segments) != row), ~same)):
            best = int(np.where(others, similarity, -np.inf).argmax())
            matches[kind].append(Match(best, float(similarity[best])) if others.any() else None)
            totals[kind] += similarity[others].sum(), others.sum()

    # People differ more than their states do. Published networks are compared as they always were.
    if subjects_removed := networks.weights is not None:
        to_clustered = without_subjects(to_clustered, clustered, to_subjects, subjects)
    square = to_clustered[clustered]
    labels, silhouette, leaves = cluster_segments(square, n_states)
    state_of = _numbered_by_size(labels, to_clustered, clustered)
    states = []
    overall = networks.counts(range(n_segments)) / n_segments
    for number in range(1, state_of.max() + 1):
        rows = np.flatnonzero(state_of == number)
        own = networks.counts(rows) / len(rows)
        shared = networks.square(((own > 0.5) & compared).astype(np.int8))
        excess = networks.square((own - overall).astype(np.float32))
        states.append(State(number, rows, len(set(subjects[rows])), shared, excess))
    order = leaves[np.argsort((state_of[clustered][leaves] - 1) % (len(states) + 1), kind="stable")]
    within, across = (float(total / count) if count else None for total, count in totals)
    return Motifs(
        state_of,
        states,
        silhouette,
        matches[0],
        matches[1],
        within,
        across,
        square[np.ix_(order, order)],
        clustered[order],
        subjects_removed,
    )


def cluster_segments(
    similarity: np.ndarray, n_states: int | None
) -> tuple[np.ndarray, float | None, np.ndarray]:
    """Their states, the silhouette, and an order that keeps similar ones together."""
    from sklearn.metrics import silhouette_score

    distance = (1 - similarity.astype(np.float64)).round(6).clip(min=0)
    np.fill_diagonal(distance, 0)
    # The root is Euclidean, as Ward needs. Average linkage would only peel outliers off real data.
    tree = linkage(np.sqrt(squareform(distance, checks=False)), "ward")
    cuts = [cut_tree(tree, n) for n in ([n_states] if n_states else range(2, _MOST_STATES + 1))]
    scored = [
        (float(silhouette_score(distance, labels, metric="precomputed")), labels)
        for labels in cuts
        if 0 < labels.max() < len(labels) - 1
    ]
    silhouette, labels = max(scored, key=lambda pair: pair[0]) if scored else (None, cuts[0])
    return labels, silhouette, leaves_list(tree)


def _numbered_by_size(
    labels: np.ndarray, to_clustered: np.ndarray, clustered: np.ndarray
) -> np.ndarray:
    kinds = np.unique(labels)
    everyone = np.argmax([to_clustered[:, labels == kind].mean(axis=1) for kind in kinds], axis=0)
    everyone[clustered] = np.searchsorted(kinds, labels)
    sizes = np.bincount(everyone, minlength=len(kinds))
    numbers = 1 + np.argsort(np.argsort(-sizes, kind="stable"))
    return np.where(sizes > 1, numbers, 0)[everyone]
