"""Hold all segments' networks: per pair of ROIs, a bit for its edge and a byte of consensus."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.run import Run
from fabisearch_cli.core.timeline import Segment
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings import did_you_mean
from fabisearch_cli.wording import some_of

_USUALLY_KEPT = 0.9
# A larger group keeps the consensus of a random sample of the pairs.
_MOST_WEIGHTS = 100_000_000


@dataclass(frozen=True)
class Place:
    """One segment of one run in the study."""

    run: Run
    number: int
    segment: Segment

    @property
    def cells(self) -> tuple[object, ...]:
        return *self.run.who, self.number, self.segment.start, self.segment.stop


@dataclass(frozen=True)
class SegmentNetworks:
    """Holds the networks of all segments, a row for each of `places`."""

    rois: Rois
    places: list[Place]
    packed: np.ndarray  # segments × bytes of the upper triangle
    degrees: np.ndarray  # segments × ROIs; -1 for a dropped ROI
    profile_pairs: np.ndarray  # the pairs by which segments are compared
    weights: np.ndarray | None  # their consensus in 255ths; None unless all networks are stable

    @property
    def pairs(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(len(self.rois), 1)

    def links(self, row: int) -> np.ndarray:
        """Return a segment's edges as 0 and 1, in the order of `pairs`."""
        n_rois = len(self.rois)
        return np.unpackbits(self.packed[row], count=n_rois * (n_rois - 1) // 2)

    def profiles(self, columns: np.ndarray, rows: list[int] | slice = slice(None)) -> np.ndarray:
        """Return segments × these `profile_pairs`: the consensus if known, else the edges."""
        if self.weights is not None:
            return self.weights[rows][:, columns].astype(np.float32)
        bits = self.packed[rows][:, columns // 8] >> (7 - columns % 8).astype(np.uint8) & 1
        return np.asarray(bits, dtype=np.float32)

    def comparable_pairs(self, community: str | None = None) -> np.ndarray:
        """Mark the pairs of usually kept ROIs, within `community` if one is given.

        ROIs that are often missing would make runs look alike by their coverage.
        """
        rois = (self.degrees >= 0).mean(axis=0) >= _USUALLY_KEPT
        if community is not None:
            communities = self.rois.communities or ()
            inside = [name.lower() == community.lower() for name in communities]
            if not any(inside):
                advice = (
                    did_you_mean(community, communities)
                    if communities
                    else "run detect with --labels that have some"
                )
                raise FabisearchError(f"there is no community '{community}'; {advice}")
            rois &= inside
        first, second = self.pairs
        return np.asarray(rois[first] & rois[second])

    def counts(self, rows: Iterable[int]) -> np.ndarray:
        """Count, for each pair of ROIs, the segments among `rows` that link it."""
        total = np.zeros(len(self.links(0)), dtype=np.int32)
        for row in rows:
            total += self.links(row)
        return total

    def square(self, by_pair: np.ndarray) -> np.ndarray:
        """Turn one value per pair into a symmetric matrix of ROIs × ROIs."""
        matrix = np.zeros((len(self.rois),) * 2, dtype=by_pair.dtype)
        matrix[self.pairs] = by_pair
        return np.asarray(matrix + matrix.T)


def read_networks(
    runs: Sequence[Run], remarks: Remarks, progress: Progress | None = None
) -> SegmentNetworks | None:
    """Read the segments' networks of the runs that have the commonest set of ROIs."""
    described = [run for run in runs if run.has_networks]
    if not described:
        return None
    commonest = Counter(run.rois.names for run in described).most_common(1)[0][0]
    usable = [run for run in described if run.rois.names == commonest]
    if others := sorted({run.name for run in runs} - {run.name for run in usable}):
        remarks.warnings.append(
            f"{len(others)} runs have no networks or other ROIs than the rest, and are left out of "
            f"the network analyses: {some_of(others)}."
        )

    rois = usable[0].rois
    places = [Place(run, n, segment) for run in usable for n, segment in enumerate(run.segments, 1)]
    upper = np.triu(np.ones((len(rois), len(rois)), dtype=bool), 1)
    progress = progress or Progress()
    progress.stage("Reading the networks", 2 * len(places))
    packed, degrees = [], []
    for place in places:
        progress.advance()
        linked, kept = place.run.edges(place.number)
        packed.append(np.packbits(linked[upper]))
        degrees.append(np.where(kept, linked.sum(axis=1), -1).astype(np.int16))
    pairs, weights = np.arange(upper.sum()), None
    if all(run.settings.network_method == "stable" for run in usable):
        pairs = np.sort(np.random.default_rng(0).permutation(pairs)[: _MOST_WEIGHTS // len(places)])
        weights = np.empty((len(places), len(pairs)), dtype=np.uint8)
        cells = np.flatnonzero(upper)[pairs]
        for row, place in zip(weights, places, strict=True):
            progress.advance()
            consensus = place.run.consensus(place.number)
            row[:] = np.rint(255 * consensus.take(cells))
    return SegmentNetworks(rois, places, np.array(packed), np.array(degrees), pairs, weights)
