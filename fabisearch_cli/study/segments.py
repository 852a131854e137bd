"""All segments' networks, and the aggregate network of their most frequent edges.

For each pair of ROIs, a segment takes a bit for its edge and a byte for its consensus.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.run import WHO_COLUMNS, Run
from fabisearch_cli.core.timeline import Segment
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.results.tables import Filled, Matrix, Table
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings import did_you_mean
from fabisearch_cli.study.parcellation import usual_rois

_USUALLY_KEPT = 0.9
# A larger group keeps the consensus of a random sample of the pairs.
_MOST_WEIGHTS = 100_000_000
_DEGREES = (0, 5, 10, 20)

AGGREGATE_ADJACENCY = Matrix("aggregate_adjacency.csv", "The aggregate network.")
AGGREGATE_EDGES = Table(
    "aggregate_edges.csv", "The aggregate network's edges.", ("roi_a", "roi_b", "n_segments")
)
HUBS = Table(
    "hubs.csv",
    "The aggregate network's ROIs by degree.",
    ("roi", "community", "hemisphere", "degree", "mean_segment_degree"),
)
HEMISPHERES = Table(
    "hemispheres.csv",
    "Each hemisphere's ROIs above a degree.",
    ("network", "degree_above", "n_left", "n_right", "right_share"),
)
DEGREES = Table(
    "degrees.csv",
    "Each segment's degree distribution.",
    (*WHO_COLUMNS, "segment", "start", "stop", "degree", "n_rois"),
)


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
            rois &= in_community(self.rois, community)
        first, second = self.pairs
        return np.asarray(rois[first] & rois[second])

    def run_means(self, groups: Sequence[Sequence[Run]]) -> np.ndarray:
        """Return groups × runs × pairs: the mean of each run's segments, weighted by volumes.

        A group is left out if one of its runs has no networks.
        """
        rows = defaultdict(list)
        for row, place in enumerate(self.places):
            rows[place.run].append(row)
        columns = np.flatnonzero(self.comparable_pairs()[self.profile_pairs])
        volumes = np.array([place.segment.n_volumes for place in self.places], dtype=np.float32)
        complete = [group for group in groups if all(run in rows for run in group)]
        means = np.empty((len(complete), len(groups[0]), len(columns)), dtype=np.float32)
        for group, own in zip(complete, means, strict=True):
            for run, mean in zip(group, own, strict=True):
                mean[:] = volumes[rows[run]] @ self.profiles(columns, rows[run])
                mean /= len(run.timeline.kept)
        return means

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


@dataclass(frozen=True)
class Hub:
    """An ROI with an edge in the aggregate network: a row of hubs.csv."""

    roi: str
    community: str | None
    hemisphere: str | None
    degree: int
    mean_segment_degree: float


@dataclass(frozen=True)
class HemisphereShare:
    """Counts the ROIs above a degree in each hemisphere: a row of hemispheres.csv."""

    network: str
    degree_above: int
    n_left: int
    n_right: int
    right_share: float | None


@dataclass(frozen=True)
class Aggregate:
    """Holds the aggregate network, and in how many segments each pair of ROIs is linked."""

    counts: np.ndarray  # ROIs × ROIs
    adjacency: np.ndarray
    hubs: list[Hub]  # highest degree first
    shares: list[HemisphereShare]


def in_community(rois: Rois, community: str) -> np.ndarray:
    """Mark the ROIs of `--community`."""
    names = rois.communities or ()
    inside = np.array([name.lower() == community.lower() for name in names], dtype=bool)
    if not inside.any():
        advice = (
            did_you_mean(community, names) if names else "run detect with --labels that have some"
        )
        raise FabisearchError(f"there is no community '{community}'; {advice}")
    if inside.sum() == 1:
        raise FabisearchError(f"the community '{community}' has one ROI; choose a larger one")
    return inside


def read_networks(
    runs: Sequence[Run], remarks: Remarks, progress: Progress | None = None
) -> SegmentNetworks | None:
    """Read the segments' networks of the runs that have the commonest set of ROIs."""
    described = [run for run in runs if run.has_networks]
    if not described:
        return None
    commonest = usual_rois(described)
    usable = [run for run in described if run.rois.names == commonest]
    others = [
        run.left_out("other ROIs or no networks", "segment networks")
        for run in runs
        if not run.has_networks or run.rois.names != commonest
    ]
    remarks.leave_out(
        others, "from the network analyses, as they have no networks or other ROIs than the rest"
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


def aggregate(networks: SegmentNetworks, percentile: float, remarks: Remarks) -> Aggregate:
    """Build the network of the edges whose frequency over segments is above `percentile`."""
    counts = networks.counts(range(len(networks.places)))
    chosen = counts > np.percentile(counts, percentile)
    if not chosen.any() and counts.any():
        chosen = counts == counts.max()
        remarks.warnings.append(
            f"No edge is above the {percentile:g}th percentile, because {chosen.sum()} tie at the "
            "top; the aggregate network shows those. Sparser networks (--edges 100) tie less."
        )
    adjacency = networks.square(chosen.astype(np.int8))
    degrees, rois = adjacency.sum(axis=1), networks.rois
    usual = networks.degrees.clip(min=0).sum(axis=0) / (networks.degrees >= 0).sum(axis=0).clip(
        min=1
    )
    hubs = [
        Hub(
            rois.names[n],
            rois.communities[n] if rois.communities else None,
            rois.hemispheres[n] if rois.hemispheres else None,
            int(degrees[n]),
            float(usual[n]),
        )
        for n in np.lexsort((-usual, -degrees))
        if degrees[n]
    ]
    shares, sides = [], np.array(rois.hemispheres)
    for name, values in (("aggregate", degrees[None]), ("segments", networks.degrees)):
        for least in _DEGREES if rois.hemispheres else ():
            left, right = (int((values[:, sides == side] > least).sum()) for side in "LR")
            shares.append(
                HemisphereShare(
                    name, least, left, right, right / (left + right) if left + right else None
                )
            )
    return Aggregate(networks.square(counts), adjacency, hubs, shares)


def aggregate_tables(networks: SegmentNetworks, found: Aggregate) -> list[Filled]:
    """Return the tables of the aggregate network and of the segments' degrees."""
    names = networks.rois.names
    edges = [
        (names[a], names[b], found.counts[a, b]) for a, b in np.argwhere(np.triu(found.adjacency))
    ]
    return [
        AGGREGATE_ADJACENCY.of(names, found.adjacency),
        AGGREGATE_EDGES.of(sorted(edges, key=lambda edge: -edge[2])),
        HUBS.of(found.hubs),
        HEMISPHERES.of(found.shares),
        DEGREES.of(
            (*place.cells, *pair)
            for place, degrees in zip(networks.places, networks.degrees, strict=True)
            for pair in zip(*np.unique(degrees[degrees >= 0], return_counts=True), strict=True)
        ),
    ]
