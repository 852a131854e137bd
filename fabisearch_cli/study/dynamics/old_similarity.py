"""Segment similarity: the correlation between segments' networks, and each one's closest match."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.study.segments import Place, SegmentNetworks

# One block of all the rows is a symmetric product, which takes half the time.
_BLOCK_ROWS, _BLOCK_VALUES = 5000, 12_000_000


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
    subjects = np.unique([place.run.subject for place in places], return_inverse=True)[1]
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
