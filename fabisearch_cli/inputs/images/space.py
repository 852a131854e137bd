"""Refuse runs that are not in the atlas's space."""

from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import apply_affine

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import atlas_space
from fabisearch_cli.inputs.bids import entities, is_adult_mni
from fabisearch_cli.inputs.series import Remarks
from fabisearch_cli.settings import Settings

_FIX = (
    "use a run normalised to MNI space (fMRIPrep writes one), or an --atlas in the run's own space"
)
_SCANNER_CODE = 1
# Millimetres by which a head may reach past a cortical atlas: cerebellum, scalp, template grid.
_HEAD_MARGIN, _TEMPLATE_MARGIN, _FAR = 25, 40, 50
_SHORTFALL = 15
_WHOLE_BRAIN = 100


def check_stated_space(
    path: Path, image: Any, atlas: Any, settings: Settings, remarks: Remarks
) -> None:
    space, expected = entities(path).get("space"), atlas_space(settings)
    if space is None or space == expected:
        return
    if is_adult_mni(space) and (expected is None or is_adult_mni(expected)):
        if expected:
            remarks.warnings.append(
                f"The run is in {space} and the atlas in {expected}. They differ by a few "
                f"millimetres; for the best fit have fMRIPrep write {expected}."
            )
    elif expected or image.shape[:3] != atlas.shape or not np.allclose(image.affine, atlas.affine):
        raise FabisearchError(
            f"space-{space} is not the atlas's space "
            f"({expected or f'its name lacks space-{space}'}); {_FIX}"
        )


def check_position(
    path: Path, image: Any, volumes: np.ndarray, atlas: Any, remarks: Remarks
) -> None:
    """A slab falls short of the atlas; a misplaced head also sticks out on the other side.

    `volumes` holds the run's first few volumes, one in each column.
    """
    brain = _box(np.asarray(atlas.dataobj) > 0, atlas.affine)
    strength = np.nan_to_num(np.abs(volumes), posinf=0).max(axis=1)
    if not strength.any() or (brain[1] - brain[0]).min() < _WHOLE_BRAIN:
        return
    bright = strength > 0.2 * np.percentile(strength[strength > 0], 98)
    head = _box(bright.reshape(image.shape[:3], order="F"), image.affine)
    beyond = np.array([brain[0] - head[0], head[1] - brain[1]])
    excess, falls_short = beyond.max(axis=0), beyond.min(axis=0) < -_SHORTFALL

    code = int(image.header["sform_code"]) or int(image.header["qform_code"])
    unregistered = code == _SCANNER_CODE and "space" not in entities(path)
    unregistered &= not np.allclose(image.affine, atlas.affine)
    if (
        (falls_short & (excess > _FAR)).any()
        or (falls_short & (excess > _HEAD_MARGIN)).sum() > 1
        or (unregistered and excess.max() > _TEMPLATE_MARGIN)
    ):
        raise FabisearchError(
            f"not in the atlas's space: its signal reaches {excess.max():.0f} mm past the atlas "
            f"along {'xyz'[excess.argmax()]}; {_FIX}"
        )
    if unregistered:
        remarks.warnings.append(
            "The header gives scanner coordinates. Check that the run is registered to the atlas."
        )


def _box(inside: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """Lowest and highest millimetres on each axis, without a few stray voxels."""
    voxels = np.argwhere(inside)
    points = apply_affine(affine, voxels[:: max(1, len(voxels) // 100_000)])
    return np.asarray(np.percentile(points, [0.05, 99.95], axis=0))
