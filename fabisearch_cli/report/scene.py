"""ROIs in space with their colours, and the edges of a network that will be drawn."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.inputs.series import Rois
from fabisearch_cli.report.drawing import colour, marker
from fabisearch_cli.report.ordering import communities_of

MOST_EDGES = 1000


@dataclass(frozen=True)
class Kind:
    name: str
    colour: str
    marker: str
    members: np.ndarray


@dataclass(frozen=True)
class Edges:
    title: str
    pairs: np.ndarray  # those drawn
    degrees: np.ndarray  # in the whole network
    total: int

    @property
    def caption(self) -> str:
        return f"{self.total} edges" + (
            f", {len(self.pairs)} of them drawn" if len(self.pairs) < self.total else ""
        )


@dataclass(frozen=True)
class Scene:
    names: tuple[str, ...]
    coordinates: np.ndarray
    shown: np.ndarray
    kinds: list[Kind]

    def edges(self, adjacency: np.ndarray, title: str, most: int = MOST_EDGES) -> Edges:
        """A random sample keeps each part's share of a dense network."""
        linked = np.triu((np.abs(adjacency) > 0) & self.shown & self.shown[:, None], 1)
        pairs = np.argwhere(linked)
        drawn = np.sort(np.random.default_rng(0).permutation(len(pairs))[:most])
        return Edges(title, pairs[drawn], (linked | linked.T).sum(axis=1), len(pairs))


def scene_of(
    rois: Rois, shown: np.ndarray, colours: Mapping[str, str] | None = None
) -> Scene | None:
    """None where the ROIs have no place in the brain."""
    if rois.coordinates is None:
        return None
    shown = shown & np.isfinite(rois.coordinates).all(axis=1)
    communities = np.array(rois.communities or [""] * len(rois))
    kinds = [
        Kind(
            name,
            (colours or {}).get(name, colour(n)),
            marker(n),
            np.flatnonzero(shown & (communities == name)),
        )
        for n, name in enumerate(communities_of(rois) or [""])
    ]
    return Scene(
        rois.names, np.nan_to_num(rois.coordinates), shown, [k for k in kinds if k.members.size]
    )
