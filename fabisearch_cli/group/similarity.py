"""Segment similarity: the correlation between segments' networks, and each one's closest match."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.group.segments import Place, SegmentNetworks
from fabisearch_cli.networks.clusters import group_mean_weights

_BLOCK_ROWS, _BLOCK_VALUES = 1500, 12_000_000
_NOTHING_LEFT = 1e-5


@dataclass(frozen=True)
class Match:
    """The segment whose network is most similar to another's."""

    place: Place
    similarity: float


@dataclass(frozen=True)
class SegmentSimilarity:
    """For each of the networks' places, the closest segment of the same and of another subject."""

    within: list[Match | None]
    across: list[Match | None]
    mean_within: float | None  # over all pairs of segments, not only the closest
    mean_across: float | None


def segment_similarity(networks: SegmentNetworks, compared: np.ndarray) -> SegmentSimilarity | None:
    """Compare all segments over the `compared` pairs of ROIs; None if there are too few."""
    places = networks.places
    if len(places) < 2 or not compared[networks.profile_pairs].any():
        return None
    subjects = np.unique([place.member.subject for place in places], return_inverse=True)[1]
    matches: tuple[list[Match | None], ...] = ([], [])
    totals = np.zeros((2, 2))
    for row, similarity in enumerate(similarities(networks, compared)):
        same = subjects == subjects[row]
        for kind, others in enumerate((same & (np.arange(len(places)) != row), ~same)):
            best = int(np.where(others, similarity, -np.inf).argmax())
            match = Match(places[best], float(similarity[best]))
            matches[kind].append(match if others.any() else None)
            totals[kind] += similarity[others].sum(), others.sum()
    within, across = (float(total / count) if count else None for total, count in totals)
    return SegmentSimilarity(matches[0], matches[1], within, across)


def similarities(networks: SegmentNetworks, compared: np.ndarray) -> Iterator[np.ndarray]:
    """Yield each segment's correlation with all others, computed in blocks that fit in memory."""
    n_segments, step = len(networks.places), max(1, _BLOCK_VALUES // len(networks.places))
    columns = np.flatnonzero(compared[networks.profile_pairs])
    parts = np.split(columns, range(step, len(columns), step))
    mean = sum(networks.profiles(part).sum(axis=1, dtype=float) for part in parts) / len(columns)
    offset = np.asarray(mean, dtype=np.float32)[:, None]
    squares = sum(np.square(networks.profiles(part) - offset).sum(axis=1) for part in parts)
    length = np.sqrt(squares, dtype=float)
    for start in range(0, n_segments, _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        products = np.zeros((len(offset[rows]), n_segments))
        for part in parts:
            centred = networks.profiles(part) - offset
            products += centred[rows] @ centred.T
        for row, product in enumerate(products, start):
            scale = length[row] * length
            # An empty or a complete network is like only its own kind.
            alike = (offset[:, 0] == offset[row]) & (length == length[row])
            yield np.divide(product, scale, out=alike.astype(float), where=scale > 0)


def without_subjects(
    similarity: np.ndarray, columns: np.ndarray, to_subjects: np.ndarray, subjects: np.ndarray
) -> np.ndarray:
    """The similarity of all segments to those in `columns`, each less its subject's usual network.

    That is the mean of the subject's segments and, as one more segment, the group's mean: a
    subject's only segment would otherwise vanish. `to_subjects` holds each segment's mean
    similarity to each subject's segments, which is all that the subtraction needs.
    """
    sizes = np.bincount(subjects)
    usual = ((np.diag(sizes) + sizes / sizes.sum()) / (sizes[:, None] + 1)).astype(np.float32)
    to_usual = to_subjects @ usual.T
    among_usual = usual @ (group_mean_weights(subjects).T @ to_usual)
    products = similarity - to_usual[:, subjects[columns]]
    products -= (to_usual[columns] - among_usual[subjects[columns]]).T[subjects]
    squares = 1 - 2 * to_usual[np.arange(len(subjects)), subjects]
    squares += among_usual.diagonal()[subjects]
    is_usual = squares < _NOTHING_LEFT
    lengths = np.sqrt(np.where(is_usual, np.inf, squares))
    products /= lengths[:, None]
    products /= lengths[columns]
    products[np.ix_(is_usual, is_usual[columns])] = 1
    return np.asarray(products)
