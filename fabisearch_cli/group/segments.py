"""All segments' networks of a group, one bit per pair of ROIs."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.group.change_points import Member
from fabisearch_cli.inputs.labels import read_labels
from fabisearch_cli.inputs.series import Remarks, Rois, Segment, some_of
from fabisearch_cli.results import names
from fabisearch_cli.results.reading import read_links


@dataclass(frozen=True)
class Place:
    member: Member
    number: int
    segment: Segment

    @property
    def cells(self) -> tuple[object, ...]:
        return *self.member.who, self.number, self.segment.start, self.segment.stop


@dataclass(frozen=True)
class SegmentNetworks:
    rois: Rois
    places: list[Place]
    packed: np.ndarray  # segments × bytes of the upper triangle
    degrees: np.ndarray  # segments × ROIs; -1 for a dropped ROI

    @property
    def pairs(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(len(self.rois), 1)

    def links(self, row: int) -> np.ndarray:
        n_rois = len(self.rois)
        return np.unpackbits(self.packed[row], count=n_rois * (n_rois - 1) // 2)

    def counts(self, rows: Iterable[int]) -> np.ndarray:
        """For each pair, in how many of these segments it is linked."""
        total = np.zeros(len(self.links(0)), dtype=np.int32)
        for row in rows:
            total += self.links(row)
        return total

    def square(self, by_pair: np.ndarray) -> np.ndarray:
        matrix = np.zeros((len(self.rois),) * 2, dtype=by_pair.dtype)
        matrix[self.pairs] = by_pair
        return np.asarray(matrix + matrix.T)


def read_networks(members: Sequence[Member], remarks: Remarks) -> SegmentNetworks | None:
    """Of the runs that have the commonest set of ROIs."""
    known: dict[tuple[str, ...], Rois] = {}
    described = []
    for member in members:
        if member.run.has(names.adjacency(1)):
            rois = read_labels(member.run.path(names.COVERAGE), Remarks()).rois
            described.append((member, known.setdefault(rois.names, rois)))
    if not described:
        return None
    rois = Counter(rois for _, rois in described).most_common(1)[0][0]
    usable = [member for member, own in described if own is rois]
    stems = {id(member) for member in usable}
    if others := [member.name for member in members if id(member) not in stems]:
        remarks.warnings.append(
            f"{len(others)} runs have no networks or other ROIs than the rest, and are left out of "
            f"the network analyses: {some_of(others)}."
        )

    places = [Place(m, n, segment) for m in usable for n, segment in enumerate(m.run.segments(), 1)]
    upper = np.triu(np.ones((len(rois), len(rois)), dtype=bool), 1)
    packed, degrees = [], []
    for place in places:
        linked, kept = read_links(place.member.run.path(names.adjacency(place.number)), len(rois))
        packed.append(np.packbits(linked[upper]))
        degrees.append(np.where(kept, linked.sum(axis=1), -1).astype(np.int16))
    return SegmentNetworks(rois, places, np.array(packed), np.array(degrees))
