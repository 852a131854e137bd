"""Prepare the data of the rotatable brain, which templates/common/viewer.js draws."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from fabisearch_cli.report.common.scene import Edges, Scene

# fsaverage's first vertices are those of the next coarser mesh.
_COARSE_VERTICES = 2562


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
    from nilearn.datasets import load_fsaverage
    from scipy.spatial import ConvexHull

    meshes = load_fsaverage("fsaverage5")
    return [
        {
            "vertices": meshes["pial"]
            .parts[side]
            .coordinates[:_COARSE_VERTICES]
            .astype(np.float64)
            .round(1)
            .tolist(),
            "faces": ConvexHull(
                meshes["sphere"].parts[side].coordinates[:_COARSE_VERTICES]
            ).simplices.tolist(),
        }
        for side in ("left", "right")
    ]
