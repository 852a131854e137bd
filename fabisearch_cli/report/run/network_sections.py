"""What a run's report shows of its networks: their flow, each change, and each segment."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from fabisearch_cli.analysis.findings import Analysis
from fabisearch_cli.analysis.network import Network
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.networks.changes import Change
from fabisearch_cli.report.common.cluster_key import main_communities
from fabisearch_cli.report.common.glass_brain import BY_HEMISPHERE, brain_uri
from fabisearch_cli.report.common.scene import Edges, Scene, scene_of
from fabisearch_cli.report.common.viewer import viewer_data
from fabisearch_cli.report.run.couplings import coupling_figure, difference_limit
from fabisearch_cli.report.run.flow import flow_figure
from fabisearch_cli.report.run.matrices import colour_limit, consensus_figure
from fabisearch_cli.report.run.network_text import change_text, volumes

_MOST_SEGMENTS_DRAWN = 30
_MOST_ROUTES = 5
_BESIDE_MATRIX_INCHES = 6.4


@dataclass(frozen=True)
class Route:
    """The ROIs that moved from one cluster to another."""

    before: int
    after: int
    names: list[str]
    mostly: str


@dataclass(frozen=True)
class ChangeSection:
    point: int
    change: Change
    text: str
    couplings: str | None
    routes: list[Route]
    n_unclear: int
    edges: Edges | None
    brain: str | None


@dataclass(frozen=True)
class SegmentSection:
    title: str
    matrix: str
    edges: Edges | None
    brain: str | None


@dataclass(frozen=True)
class NetworkSections:
    flow: str | None = None
    changes: list[ChangeSection] = field(default_factory=list)
    segments: list[SegmentSection] = field(default_factory=list)
    viewer: dict[str, Any] | None = None


def network_sections(analysis: Analysis) -> NetworkSections:
    networks, rois = analysis.networks[:_MOST_SEGMENTS_DRAWN], analysis.series.rois
    if not networks:
        return NetworkSections()
    scene = scene_of(rois, analysis.series.usable)
    limit = colour_limit(networks)
    segments = [_segment(n, network, scene, limit) for n, network in enumerate(networks, 1)]
    limit = difference_limit([network.change for network in networks if network.change])
    changes = [
        _change(before, after, after.change, rois, scene, limit)
        for before, after in pairwise(networks)
        if after.change
    ]
    pictures = [s.edges for s in segments if s.edges] + [c.edges for c in changes if c.edges]
    everyone = analysis.networks
    return NetworkSections(
        flow_figure(everyone, list(map(_clusters, everyone)), rois) if changes else None,
        changes,
        segments,
        viewer_data(scene, pictures) if scene else None,
    )


def _clusters(network: Network) -> np.ndarray:
    if network.clusters is None:
        return np.isfinite(network.consensus.diagonal()).astype(int)
    return network.clusters


def _segment(number: int, network: Network, scene: Scene | None, limit: float) -> SegmentSection:
    title, clusters = f"Segment {number}, {volumes(network.segment)}", _clusters(network)
    matrix = consensus_figure(network, clusters, limit)
    if scene is None:
        return SegmentSection(title, matrix, None, None)
    edges = scene.by_cluster(clusters).edges(
        network.adjacency, title, strength=network.consensus, sizes=network.firmness
    )
    return SegmentSection(
        title, matrix, edges, brain_uri(scene, edges, BY_HEMISPHERE, _BESIDE_MATRIX_INCHES)
    )


def _change(
    before: Network, after: Network, change: Change, rois: Rois, scene: Scene | None, limit: float
) -> ChangeSection:
    point, old, new = after.segment.start, _clusters(before), _clusters(after)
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
    return ChangeSection(
        point,
        change,
        change_text(change, rois),
        coupling_figure(change, limit) if change.couplings else None,
        routes,
        int(np.sum((old != new) & ~moved)),
        edges,
        brain,
    )
