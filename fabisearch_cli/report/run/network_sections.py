"""Assemble what a run's report shows of each change point and each segment's network.

The browser lays out the heat maps, far faster than Matplotlib would.
"""

import io
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, to_hex
from matplotlib.image import imsave

from fabisearch_cli.analysis.findings import Findings, Network
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.networks.changes import Change, Coupling
from fabisearch_cli.report.common.drawing import WEBP, webp_uri
from fabisearch_cli.report.common.glass_brain import BY_HEMISPHERE, brain_uri
from fabisearch_cli.report.common.roi_labels import main_communities
from fabisearch_cli.report.common.scene import Edges, Scene, scene_of, viewer_data
from fabisearch_cli.report.run.run_figure import clusters_of
from fabisearch_cli.report.run.run_summary import change_text

_MOST_SEGMENTS_DRAWN = 30
_MOST_ROUTES = 5
_BESIDE_MATRIX_INCHES = 6.4
_PIXELS = 400
_LEAST_DIFFERENCE_LIMIT = 0.3
_GRADIENT_STOPS = 11


@dataclass(frozen=True)
class ColourScale:
    """Map the values from `low` to `high` to one of Matplotlib's colour maps."""

    name: str
    low: float
    high: float

    def colour(self, value: float) -> str:
        """Return a value's colour as #RRGGBB."""
        return to_hex(self._colours((value - self.low) / (self.high - self.low)))

    @property
    def stops(self) -> list[str]:
        """Return evenly spaced colours, for a colour bar."""
        return [self.colour(value) for value in np.linspace(self.low, self.high, _GRADIENT_STOPS)]

    @cached_property
    def _colours(self) -> Colormap:
        return matplotlib.colormaps[self.name]


def consensus_scale(networks: Sequence[Network]) -> ColourScale:
    """Return one scale for all segments. In a published consensus few pairs come near 1."""
    pairs = np.triu_indices(len(networks[0].names), 1)
    highest = max(np.nanpercentile(network.consensus[pairs], 99) for network in networks)
    return ColourScale("magma_r", 0, max(math.ceil(10 * highest) / 10, 0.1))


def consensus_image(network: Network, clusters: np.ndarray, scale: ColourScale) -> str:
    """Return the consensus as a data URI, ordered by cluster with the most central ROIs first."""
    central = np.where(clusters[:, None] == clusters, network.consensus, 0).sum(axis=1)
    rows = np.lexsort((-central, clusters))[np.sum(clusters == 0) :]
    # Whole pixels for each ROI, so that a browser does not blur a small matrix.
    rows = rows.repeat(max(_PIXELS // len(rows), 1))[:: max(len(rows) // _PIXELS, 1)]
    content, shown = io.BytesIO(), network.consensus[np.ix_(rows, rows)]
    imsave(content, shown, scale.low, scale.high, scale.name, "webp", "upper", pil_kwargs=WEBP)
    return webp_uri(content.getvalue())


def difference_scale(changes: Sequence[Change]) -> ColourScale:
    """Return one scale for the changes in connectivity at all change points of a run."""
    largest = [abs(change.couplings[0].difference) for change in changes if change.couplings]
    limit = math.ceil(10 * max([_LEAST_DIFFERENCE_LIMIT, *largest])) / 10
    return ColourScale("RdBu_r", -limit, limit)


def lower_triangle(change: Change) -> list[list[Coupling | None]]:
    """Arrange the pairs in rows by community; a community of one ROI has no pair with itself."""
    by_pair = {(c.community_a, c.community_b): c for c in change.couplings}
    names = change.communities
    return [[by_pair.get((a, b)) for a in names[: n + 1]] for n, b in enumerate(names)]


@dataclass(frozen=True)
class Route:
    """Hold the ROIs that moved from one cluster to another, and their main communities."""

    before: int
    after: int
    names: list[str]
    communities: str


@dataclass(frozen=True)
class ChangeSection:
    """Hold what is shown of one change point."""

    point: int
    change: Change
    text: str
    pairs: list[list[Coupling | None]]
    routes: list[Route]
    n_not_significant: int  # of the ROIs whose cluster number differs
    edges: Edges | None
    brain: str | None

    @property
    def is_significant(self) -> bool:
        """Whether any ROI or pair of communities changed significantly."""
        return bool(self.change.moves) or any(pair.beyond_spread for pair in self.change.couplings)


@dataclass(frozen=True)
class SegmentSection:
    """Hold what is shown of one segment."""

    title: str
    matrix: str
    cluster_sizes: dict[int, int]
    edges: Edges | None
    brain: str | None


@dataclass(frozen=True)
class NetworkSections:
    """Hold the report's sections on networks, and the colour scales that they share."""

    changes: list[ChangeSection] = field(default_factory=list)
    segments: list[SegmentSection] = field(default_factory=list)
    viewer: dict[str, Any] | None = None
    consensus_scale: ColourScale | None = None
    difference_scale: ColourScale | None = None


def network_sections(analysis: Findings) -> NetworkSections:
    """Draw the first segments, and the change points between them. A join gets no section."""
    networks, rois = analysis.networks[:_MOST_SEGMENTS_DRAWN], analysis.series.rois
    if not networks:
        return NetworkSections()
    scene, scale = scene_of(rois, analysis.series.usable), consensus_scale(networks)
    joins = analysis.series.timeline.joins
    segments = [
        _segment(number, network, network.segment.start in joins, scene, scale)
        for number, network in enumerate(networks, 1)
    ]
    changes = [
        _change(before, after, after.change, rois, scene)
        for before, after in pairwise(networks)
        if after.change
    ]
    pictures = [s.edges for s in segments if s.edges] + [c.edges for c in changes if c.edges]
    viewer = viewer_data(scene, pictures) if scene else None
    differences = difference_scale([section.change for section in changes])
    return NetworkSections(changes, segments, viewer, scale, differences)


def _segment(
    number: int, network: Network, is_after_join: bool, scene: Scene | None, scale: ColourScale
) -> SegmentSection:
    segment, clusters = network.segment, clusters_of(network)
    title = f"Segment {number}, volumes {segment.start + 1}–{segment.stop}"
    title += ", after a join" * is_after_join
    sizes = Counter(sorted(clusters[clusters > 0].tolist()))
    edges = brain = None
    if scene:
        edges = scene.by_cluster(clusters).edges(
            network.adjacency, title, strength=network.consensus, sizes=network.firmness
        )
        brain = brain_uri(scene, edges, BY_HEMISPHERE, _BESIDE_MATRIX_INCHES)
    return SegmentSection(title, consensus_image(network, clusters, scale), sizes, edges, brain)


def _change(
    before: Network, after: Network, change: Change, rois: Rois, scene: Scene | None
) -> ChangeSection:
    point, old, new = after.segment.start, clusters_of(before), clusters_of(after)
    moved = np.isin(rois.names, [move.roi for move in change.moves])
    ends = [(move.cluster_before, move.cluster_after) for move in change.moves]
    routes = [
        Route(
            a,
            b,
            [move.roi for move, own in zip(change.moves, ends, strict=True) if own == (a, b)],
            main_communities(rois, np.flatnonzero(moved & (old == a) & (new == b))),
        )
        for (a, b), _ in Counter(ends).most_common(_MOST_ROUTES)
    ]
    edges = brain = None
    if scene and moved.any():
        difference = after.consensus - before.consensus
        edges = scene.by_cluster(new).changes(difference, moved, f"Change after volume {point}")
        brain = brain_uri(scene, edges, BY_HEMISPHERE)
    n_others = int(np.sum((old != new) & ~moved))
    text, pairs = change_text(change, rois), lower_triangle(change)
    return ChangeSection(point, change, text, pairs, routes, n_others, edges, brain)
