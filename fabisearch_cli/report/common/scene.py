"""Place and colour ROIs, and choose the few edges that a glass brain or the 3D viewer draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from fabisearch_cli.core.rois import Rois
from fabisearch_cli.report.common.drawing import (
    COMMUNITY_COLOURS,
    GAINED,
    LOST,
    RoiGroup,
    cluster_groups,
    community_groups,
)

MOST_EDGES, MOST_CHANGED_EDGES = 120, 20
_LEAST_CHANGE = 0.2
_ACROSS_KINDS, _UNMOVED = "#555555", "#DDDDDD"
# fsaverage's first vertices are those of the next coarser mesh.
_COARSE_VERTICES = 2562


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
        kinds = _shown(cluster_groups(self.rois, clusters), self.shown)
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
        kinds += _shown(self.kinds, moved)
        return Edges(
            title,
            f"the {len(gained)} edges whose consensus rose most (red) and the {len(lost)} where it "
            "fell most (blue)",
            np.vstack([lost, gained]),
            [LOST] * len(lost) + [GAINED] * len(gained),
            _shown(kinds, self.shown),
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
    kinds = community_groups(rois) or [
        RoiGroup("", "", COMMUNITY_COLOURS[0], "o", np.arange(len(rois)))
    ]
    kinds = [replace(kind, colour=(colours or {}).get(kind.name, kind.colour)) for kind in kinds]
    return Scene(rois, np.nan_to_num(rois.coordinates), shown, _shown(kinds, shown))


def _shown(groups: Sequence[RoiGroup], shown: np.ndarray) -> list[RoiGroup]:
    return [group.among(shown) for group in groups if shown[group.members].any()]


def viewer_data(scene: Scene, networks: Sequence[Edges], names: bool = False) -> dict[str, Any]:
    """Return the ROIs, networks and cortical surface as JSON-ready values."""
    return {
        "names": scene.rois.names,
        "showNames": names,
        "points": scene.coordinates.round(1).tolist(),
        "networks": [
            {
                "title": f"{e.title}: {e.caption}",
                "pairs": e.pairs.tolist(),
                "colours": e.colours,
                "kinds": [vars(kind) | {"members": kind.members.tolist()} for kind in e.kinds],
                "sizes": e.sizes.round(2).tolist(),
                "degrees": None if e.degrees is None else e.degrees.tolist(),
            }
            for e in networks
        ],
        "cortex": _cortex(),
    }


@cache
def _cortex() -> list[dict[str, list[Any]]]:
    """Return both pial surfaces, from the fsaverage5 that ships inside nilearn."""
    from nibabel.gifti import GiftiImage
    from scipy.spatial import ConvexHull

    def vertices(name: str) -> np.ndarray:
        mesh = GiftiImage.from_filename(nilearn_file(f"datasets/data/fsaverage5/{name}.gii.gz"))
        return np.asarray(mesh.agg_data("pointset")[:_COARSE_VERTICES], np.float64)

    return [
        {
            "vertices": vertices(f"pial_{side}").round(1).tolist(),
            "faces": ConvexHull(vertices(f"sphere_{side}")).simplices.tolist(),
        }
        for side in ("left", "right")
    ]


def nilearn_file(name: str) -> Path:
    """Return a data file of nilearn. Importing it would take longer than all of a report."""
    package = find_spec("nilearn")
    assert package and package.origin
    return Path(package.origin).parent / name
