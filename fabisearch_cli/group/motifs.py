"""Compare segments' networks, and group those that recur into states."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, leaves_list, linkage
from scipy.spatial.distance import squareform

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.group.segments import SegmentNetworks
from fabisearch_cli.settings import did_you_mean

# Clustering costs the square of this; further segments join the state that they resemble most.
_MOST_CLUSTERED = 1500
_MOST_STATES = 12
_BLOCK_ROWS, _BLOCK_VALUES = 1500, 12_000_000
_USUALLY_KEPT = 0.9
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


@dataclass(frozen=True)
class Motifs:
    """Similarity is the correlation between two networks' 0/1 entries."""

    state_of: np.ndarray  # per segment; 0 for one that does not recur
    states: list[State]  # largest first
    silhouette: float | None
    within: list[Match | None]  # per segment, the most similar one of the same subject
    across: list[Match | None]
    mean_within: float | None
    mean_across: float | None
    similarity: np.ndarray  # of the clustered segments, ordered by state
    ordered_rows: np.ndarray

    @property
    def is_weak(self) -> bool:
        return self.silhouette is not None and self.silhouette < _WEAK_SILHOUETTE


def find_motifs(
    networks: SegmentNetworks, community: str | None, n_states: int | None
) -> Motifs | None:
    compared = _compared_pairs(networks, community)
    n_segments = len(networks.places)
    if n_segments < 2 or not compared.any():
        return None
    subjects = np.unique([place.member.subject for place in networks.places], return_inverse=True)[
        1
    ]
    clustered = np.sort(np.random.default_rng(0).permutation(n_segments)[:_MOST_CLUSTERED])
    to_clustered = np.empty((n_segments, len(clustered)), dtype=np.float32)
    matches: tuple[list[Match | None], ...] = ([], [])
    totals = np.zeros((2, 2))
    for row, similarity in enumerate(_similarities(networks, compared)):
        to_clustered[row] = similarity[clustered]
        same = subjects == subjects[row]
        for kind, others in enumerate((same & (np.arange(n_segments) != row), ~same)):
            best = int(np.where(others, similarity, -np.inf).argmax())
            matches[kind].append(Match(best, float(similarity[best])) if others.any() else None)
            totals[kind] += similarity[others].sum(), others.sum()

    square = to_clustered[clustered]
    labels, silhouette, leaves = _cluster(square, n_states)
    state_of = _numbered_by_size(labels, to_clustered, clustered)
    states = []
    for number in range(1, state_of.max() + 1):
        rows = np.flatnonzero(state_of == number)
        shared = networks.square(
            ((2 * networks.counts(rows) > len(rows)) & compared).astype(np.int8)
        )
        states.append(State(number, rows, len(set(subjects[rows])), shared))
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
    )


def _compared_pairs(networks: SegmentNetworks, community: str | None) -> np.ndarray:
    """ROIs that are often missing would make runs look alike by their coverage."""
    rois = (networks.degrees >= 0).mean(axis=0) >= _USUALLY_KEPT
    if community is not None:
        communities = networks.rois.communities or ()
        inside = [name.lower() == community.lower() for name in communities]
        if not any(inside):
            advice = (
                did_you_mean(community, communities)
                if communities
                else "run detect with --labels that have some"
            )
            raise FabisearchError(f"there is no community '{community}'; {advice}")
        rois &= inside
    first, second = networks.pairs
    return np.asarray(rois[first] & rois[second])


def _similarities(networks: SegmentNetworks, compared: np.ndarray) -> Iterator[np.ndarray]:
    """Each segment's similarity to all, from blocks small enough to unpack."""
    packed = np.array(
        [np.packbits(networks.links(row)[compared]) for row in range(len(networks.places))]
    )
    n_pairs, step = int(compared.sum()), max(1, _BLOCK_VALUES // (8 * len(packed)))
    share = np.bitwise_count(packed).sum(axis=1) / n_pairs
    spread = np.sqrt(share * (1 - share))
    for start in range(0, len(packed), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        both = np.zeros((len(packed[rows]), len(packed)), dtype=np.float32)
        for first in range(0, packed.shape[1], step):
            bits = np.unpackbits(packed[:, first : first + step], axis=1).astype(np.float32)
            both += bits[rows] @ bits.T
        for row, shared in enumerate(both, start):
            scale = spread[row] * spread
            # An empty or a complete network is like only its own kind.
            alike = (share == share[row]).astype(float)
            yield np.divide(
                shared / n_pairs - share[row] * share, scale, out=alike, where=scale > 0
            )


def _cluster(
    similarity: np.ndarray, n_states: int | None
) -> tuple[np.ndarray, float | None, np.ndarray]:
    from sklearn.metrics import silhouette_score

    distance = (1 - similarity.astype(np.float64)).round(6).clip(min=0)
    np.fill_diagonal(distance, 0)
    # The root is Euclidean, as Ward needs. Average linkage would only peel outliers off real data.
    tree = linkage(np.sqrt(squareform(distance, checks=False)), "ward")
    cuts = [
        fcluster(tree, n, "maxclust")
        for n in ([n_states] if n_states else range(2, _MOST_STATES + 1))
    ]
    scored = [
        (float(silhouette_score(distance, labels, metric="precomputed")), labels)
        for labels in cuts
        if 1 < labels.max() < len(labels)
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
