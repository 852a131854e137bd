"""Place and colour ROIs, and choose the few edges of a network that are drawn."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fabisearch_cli.core.rois import Rois
from fabisearch_cli.report.common.drawing import (
    GAINED,
    LOST,
    cluster_colour,
    cluster_marker,
    community_colour,
    community_marker,
)
from fabisearch_cli.report.common.labels import cluster_name, cluster_numbers, community_label
from fabisearch_cli.report.common.ordering import communities_of

MOST_EDGES, MOST_CHANGED_EDGES = 120, 20
_LEAST_CHANGE = 0.2
_ACROSS_KINDS, _UNMOVED = "#555555", "#DDDDDD"


@dataclass(frozen=True)
class RoiGroup:
    """Hold the ROIs of one community or cluster, with their legend entry."""

    key: str | int  # a cluster keeps it from one segment to the next, though not its name
    name: str
    colour: str
    marker: str
    members: np.ndarray


@dataclass(frozen=True)
class Edges:
    """Hold one picture of a scene: the edges drawn, and how the ROIs look beside them."""

    title: str
    caption: str
    pairs: np.ndarray
    colours: list[str]  # per pair
    kinds: list[RoiGroup]
    sizes: np.ndarray  # per ROI, from 0 to 1
    degrees: np.ndarray | None = None  # in the whole network


@dataclass(frozen=True)
class Scene:
    """Hold the ROIs' coordinates, which of them are shown, and their colour groups."""

    rois: Rois
    coordinates: np.ndarray
    shown: np.ndarray
    kinds: list[RoiGroup]

    def by_cluster(self, clusters: np.ndarray) -> "Scene":
        """Return the scene coloured by these clusters."""
        kinds = [
            RoiGroup(
                number,
                cluster_name(self.rois, clusters, number),
                cluster_colour(number),
                cluster_marker(number),
                np.flatnonzero(self.shown & (clusters == number)),
            )
            for number in cluster_numbers(clusters * self.shown)
        ]
        return replace(self, shown=self.shown & (clusters > 0), kinds=kinds)

    def edges(
        self,
        adjacency: np.ndarray,
        title: str,
        most: int = MOST_EDGES,
        strength: np.ndarray | None = None,
        sizes: np.ndarray | None = None,
    ) -> Edges:
        """Choose the strongest edges, or else a random sample. Sizes are by degree unless given."""
        linked = self._among_shown(np.abs(adjacency) > 0)
        degrees = linked.sum(axis=1)
        if strength is None:
            pairs = np.argwhere(np.triu(linked))
            pairs = pairs[np.sort(np.random.default_rng(0).permutation(len(pairs))[:most])]
        else:
            pairs = _strongest(linked, strength, most)
        kind_of = {roi: kind for kind in self.kinds for roi in kind.members.tolist()}
        colours = [
            kind_of[a].colour if kind_of[a] is kind_of[b] and self.kinds[1:] else _ACROSS_KINDS
            for a, b in pairs.tolist()
        ]
        total = degrees.sum() // 2
        caption = f"{total} edges" + f", {len(pairs)} of them drawn" * int(len(pairs) < total)
        sizes = degrees / max(degrees.max(), 1) if sizes is None else np.nan_to_num(sizes)
        return Edges(title, caption, pairs, colours, self.kinds, sizes, degrees)

    def changes(self, difference: np.ndarray, moved: np.ndarray, title: str) -> Edges:
        """Highlight the ROIs that `moved`, and choose their edges that changed most."""
        touching = self._among_shown(moved | moved[:, None])
        gained, lost = (
            _strongest(touching & (change > _LEAST_CHANGE), change, MOST_CHANGED_EDGES)
            for change in (difference, -difference)
        )
        kinds = [RoiGroup(0, "", _UNMOVED, "o", np.flatnonzero(self.shown & ~moved))]
        kinds += [replace(kind, members=kind.members[moved[kind.members]]) for kind in self.kinds]
        return Edges(
            title,
            f"the {len(gained)} edges whose consensus rose most (red) and the {len(lost)} where it "
            "fell most (blue)",
            np.vstack([lost, gained]),
            [LOST] * len(lost) + [GAINED] * len(gained),
            [kind for kind in kinds if kind.members.size],
            moved.astype(float),
        )

    def _among_shown(self, linked: np.ndarray) -> np.ndarray:
        linked = linked & self.shown & self.shown[:, None]
        np.fill_diagonal(linked, False)
        return linked


def _strongest(linked: np.ndarray, strength: np.ndarray, most: int) -> np.ndarray:
    """Take every ROI's best edge before any second best, or one tight cluster would take all."""
    ranked = np.argsort(np.where(linked, -strength, np.inf), axis=1, kind="stable")
    chosen: dict[tuple[int, ...], None] = {}
    for partners in ranked.T:
        rois = np.flatnonzero(linked[np.arange(len(linked)), partners])
        if len(chosen) >= most or not rois.size:
            break
        rois = rois[np.argsort(-strength[rois, partners[rois]], kind="stable")]
        chosen |= dict.fromkeys(map(tuple, np.sort(np.c_[rois, partners[rois]]).tolist()))
    return np.array(list(chosen)[:most], dtype=int).reshape(-1, 2)


def scene_of(
    rois: Rois, shown: np.ndarray, colours: Mapping[str, str] | None = None
) -> Scene | None:
    """Return a scene coloured by community, or None if the ROIs have no coordinates."""
    if rois.coordinates is None:
        return None
    shown = shown & np.isfinite(rois.coordinates).all(axis=1)
    communities = np.array(rois.communities or [""] * len(rois))
    kinds = [
        RoiGroup(
            name,
            community_label(name),
            (colours or {}).get(name, community_colour(n)),
            community_marker(n),
            np.flatnonzero(shown & (communities == name)),
        )
        for n, name in enumerate(communities_of(rois) or [""])
    ]
    return Scene(rois, np.nan_to_num(rois.coordinates), shown, [k for k in kinds if k.members.size])
