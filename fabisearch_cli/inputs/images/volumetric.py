"""A 4D NIfTI run with a label image."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import atlas_image, labels_for, numbered_labels
from fabisearch_cli.inputs.images import nifti, space
from fabisearch_cli.inputs.labels import Labels, placed
from fabisearch_cli.inputs.limits import MAX_ROIS, check_size
from fabisearch_cli.inputs.series import Recording, Remarks
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings import Settings

_LABEL_TOLERANCE = 0.01


def load_atlas(settings: Settings, remarks: Remarks) -> tuple[Any, Labels]:
    """An image that numbers the ROIs from 1 in the order of their labels, and those labels."""
    path = atlas_image(settings)
    image = nifti.read_volume(path, "the atlas", remarks)
    stored = np.asarray(image.dataobj)
    voxels = np.nonzero(stored)
    values = np.rint(stored[voxels]).astype(np.int64)
    present = np.unique(values[values != 0])
    whole = np.abs(stored[voxels] - values).max(initial=0) <= _LABEL_TOLERANCE
    if not whole or not 1 < len(present) <= MAX_ROIS or present[0] < 0:
        raise FabisearchError(
            f"not a label image, whose voxels are 0 or one of 2 to {MAX_ROIS} whole numbers; "
            "if it was resampled, do that again with nearest-neighbour interpolation",
            path,
        )
    labels = labels_for(present.tolist(), settings, remarks) or numbered_labels(present.tolist())
    numbers = np.searchsorted([0, *labels.indices], values)
    numbered = np.zeros(stored.shape, dtype=np.int16)
    numbered[voxels] = numbers
    if labels.rois.coordinates is None:
        points = apply_affine(image.affine, np.column_stack(voxels))
        centres = [_parcel_mean(numbers, axis, len(labels.rois)) for axis in points.T]
        labels = replace(labels, rois=placed(labels.rois, np.column_stack(centres).round(1)))
    return nib.Nifti1Image(numbered, image.affine), labels


def _parcel_mean(numbers: np.ndarray, values: np.ndarray, n_parcels: int) -> np.ndarray:
    counts = np.bincount(numbers, minlength=n_parcels + 1)
    return (np.bincount(numbers, values, n_parcels + 1) / np.where(counts, counts, np.nan))[1:]


def on_grid(volume: Any, shape: tuple[int, ...], affine: np.ndarray) -> np.ndarray:
    """Nearest-neighbour resampling that breaks ties alike whichever way the grid's axes run."""
    from nilearn.image import resample_img

    grid = nib.Nifti1Image(np.zeros(shape, dtype=np.uint8), affine)
    turn = nib.orientations.io_orientation(affine)
    upright = grid.as_reoriented(turn)
    resampled = resample_img(
        nib.as_closest_canonical(volume), upright.affine, upright.shape, interpolation="nearest"
    )
    back = nib.orientations.ornt_transform(nib.orientations.io_orientation(upright.affine), turn)
    return np.asarray(nib.orientations.apply_orientation(np.asarray(resampled.dataobj), back))


def open_volumes(
    path: Path,
    image: Any,
    mask: Path | None,
    settings: Settings,
    remarks: Remarks,
    progress: Progress,
) -> Recording:
    if len(image.shape) < 4 or image.shape[3] == 1 or math.prod(image.shape[4:]) != 1:
        kind = "a 3D image" if math.prod(image.shape[3:]) == 1 else f"{len(image.shape)}D"
        raise FabisearchError(f"this is {kind}, of shape {image.shape}; give a 4D run")
    nifti.check_orientation(image, path, remarks)
    atlas, labels = load_atlas(settings, remarks)
    shape, n_parcels = image.shape[:3], len(labels.rois)
    check_size(image.shape[3], n_parcels)
    space.check_stated_space(path, image, atlas, settings, remarks)
    brain = None if mask is None else nifti.read_volume(mask, "the mask", remarks)

    def chunks() -> Iterator[np.ndarray]:
        return nifti.stream_columns(image, path, math.prod(shape))

    space.check_position(path, image, next(chunks()), atlas, remarks)

    def read() -> tuple[np.ndarray, np.ndarray]:
        # Importing nilearn's maskers takes seconds, which a refusal should not wait for.
        from fabisearch_cli.inputs.images.parcel_means import parcel_means

        in_view = _share_in_view(atlas, image, n_parcels)
        parcels = (
            on_grid(atlas, shape, image.affine).ravel(order="F") - 1 if in_view.any() else None
        )
        if parcels is None or parcels.max() < 0:
            raise FabisearchError("not in the atlas's space: no parcel lies within it; register it")
        allowed = np.ones(len(parcels), dtype=bool)
        if brain is not None:
            inside = nib.Nifti1Image((np.asarray(brain.dataobj) > 0).astype(np.uint8), brain.affine)
            if _share_in_view(inside, image, 1)[0] == 0:
                raise FabisearchError(
                    "the mask is empty or misses the run; give its own mask", mask
                )
            allowed = on_grid(inside, shape, image.affine).ravel(order="F") > 0
        means, coverage = parcel_means(
            chunks, image, parcels, n_parcels, allowed, settings.smooth, progress
        )
        return means, coverage * in_view

    return Recording(labels.rois, image.shape[3], read, "volumes", nifti.header_tr(image))


def _share_in_view(atlas: Any, image: Any, n_parcels: int) -> np.ndarray:
    """A parcel that reaches past the image's edge is not covered there."""
    numbers = np.asarray(atlas.dataobj)
    voxels = np.nonzero(numbers)
    at = apply_affine(np.linalg.inv(image.affine) @ atlas.affine, np.column_stack(voxels))
    inside = ((at >= -0.501) & (at <= np.array(image.shape[:3]) - 0.499)).all(axis=1)
    return np.nan_to_num(_parcel_mean(numbers[voxels], inside, n_parcels))
