"""Parcellate a 4D run by a label image, or by a 4D atlas of maps."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.series import Kind
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import atlas_image, labels_for, numbered_labels
from fabisearch_cli.inputs.companions import Companions
from fabisearch_cli.inputs.files import MAX_ROIS, check_size, extension, require_file
from fabisearch_cli.inputs.formats import is_image, read_file
from fabisearch_cli.inputs.images import space
from fabisearch_cli.inputs.images.parcel_signals import fit_maps, load_maps, parcel_means
from fabisearch_cli.inputs.images.volume_files import as_table, concatenated, is_flat
from fabisearch_cli.inputs.labels import Labels, placed
from fabisearch_cli.inputs.recording import Recording, Voxels
from fabisearch_cli.inputs.tables.layout import ParsedTable
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings import Settings

_LABEL_TOLERANCE = 0.01


def open_run(
    image: Voxels, companions: Companions, settings: Settings, remarks: Remarks
) -> Recording | ParsedTable:
    """Return an image's recording of volumes × ROIs, or the table that it only stores."""
    if companions.volumes:
        image = concatenated(image, companions.volumes, settings, remarks)
    if is_flat(image.shape):
        # A surface's vertices may be stored in a line too, with an atlas of the same shape.
        atlas = (
            read_file(atlas_image(settings), settings, Remarks())
            if extension(atlas_image(settings)) in (".nii", ".mgz", ".mgh")
            else None
        )
        if not (isinstance(atlas, Voxels) and atlas.shape[:3] == image.shape[:3]):
            remarks.notes.append(f"The image, of shape {image.shape}, was read as a table.")
            return as_table(image)
    return _in_parcels(image, companions.mask, settings, remarks)


def _in_parcels(run: Voxels, mask: Path | None, settings: Settings, remarks: Remarks) -> Recording:
    """Check a run against its atlas and mask, and return its recording of volumes × ROIs."""
    if run.n_volumes == 1 or math.prod(run.shape[4:]) != 1:
        found = "a 3D image" if run.n_volumes == 1 else f"{len(run.shape)}D"
        raise FabisearchError(f"this is {found}, of shape {run.shape}; give a 4D run")
    atlas = _open(atlas_image(settings), "the atlas", settings, remarks)
    if atlas.n_volumes > 1:
        maps = load_maps(atlas, settings, remarks)
        labels, extent, extract = maps.labels, maps.extent(), partial(fit_maps, run, maps)
        remarks.notes.append("The atlas's maps were fitted to each volume by least squares.")
    else:
        image, labels = _numbered(atlas, settings, remarks)
        extent = np.asarray(image.dataobj) > 0
        extract = partial(_means, run, image, len(labels.rois))
    check_size(run.n_volumes, len(labels.rois))
    space.check_stated_space(run, atlas, settings, remarks)
    brain = mask and _whole(_open(mask, "the mask", settings, remarks), "the mask")
    space.check_position(run, extent, atlas.affine, remarks)

    def read(progress: Progress) -> tuple[np.ndarray, np.ndarray]:
        return extract(_allowed(brain, mask, run), settings.smooth, progress)

    kind: Kind = "maps" if atlas.n_volumes > 1 else "volumes"
    return Recording(labels.rois, run.n_volumes, read, kind, run.tr)


def load_atlas(settings: Settings, remarks: Remarks) -> tuple[Any, Labels]:
    """Return an image that numbers the ROIs from 1 in their labels' order, and those labels."""
    atlas = _open(atlas_image(settings), "the atlas", settings, remarks)
    return _numbered(atlas, settings, remarks)


def atlas_labels(settings: Settings, remarks: Remarks) -> Labels:
    """Return the ROIs of a label image or of a 4D atlas."""
    atlas = _open(atlas_image(settings), "the atlas", settings, remarks)
    if atlas.n_volumes > 1:
        return load_maps(atlas, settings, remarks).labels
    return _numbered(atlas, settings, remarks)[1]


def _open(path: Path, role: str, settings: Settings, remarks: Remarks) -> Voxels:
    require_file(path)
    # The extensions of surface formats have two parts.
    is_volume = is_image(path) and extension(path).count(".") == 1 and extension(path) != ".gii"
    image = read_file(path, settings, remarks) if is_volume else None
    if not isinstance(image, Voxels) or len(image.shape) < 3:
        raise FabisearchError(f"as {role} of a volume run, give a NIfTI or other volume", path)
    return image


def _whole(image: Voxels, role: str) -> Any:
    if image.n_volumes != 1:
        raise FabisearchError(f"{role} must be one 3D volume, not {image.shape}", image.path)
    (column,) = image.chunks()
    voxels = np.nan_to_num(column).reshape(image.shape[:3], order="F")
    return nib.Nifti1Image(voxels, image.affine, dtype=voxels.dtype)


def _numbered(atlas: Voxels, settings: Settings, remarks: Remarks) -> tuple[Any, Labels]:
    stored = np.asarray(_whole(atlas, "a label image").dataobj)
    voxels = np.nonzero(stored)
    values = np.rint(stored[voxels]).astype(np.int64)
    present = np.unique(values[values != 0])
    whole = np.abs(stored[voxels] - values).max(initial=0) <= _LABEL_TOLERANCE
    if not whole or not 1 < len(present) <= MAX_ROIS or present[0] < 0:
        raise FabisearchError(
            f"not a label image, whose voxels are 0 or one of 2 to {MAX_ROIS} whole numbers; "
            "if it was resampled, do that again with nearest-neighbour interpolation",
            atlas.path,
        )
    labels = labels_for(present.tolist(), settings, remarks) or numbered_labels(present.tolist())
    numbers = np.searchsorted([0, *labels.indices], values)
    numbered = np.zeros(stored.shape, dtype=np.int16)
    numbered[voxels] = numbers
    if labels.rois.coordinates is None:
        points = apply_affine(atlas.affine, np.column_stack(voxels))
        centres = [_parcel_mean(numbers, axis, len(labels.rois)) for axis in points.T]
        labels = replace(labels, rois=placed(labels.rois, np.column_stack(centres).round(1)))
    return nib.Nifti1Image(numbered, atlas.affine), labels


def _parcel_mean(numbers: np.ndarray, values: np.ndarray, n_parcels: int) -> np.ndarray:
    counts = np.bincount(numbers, minlength=n_parcels + 1)
    return (np.bincount(numbers, values, n_parcels + 1) / np.where(counts, counts, np.nan))[1:]


def on_grid(volume: Any, shape: tuple[int, ...], affine: np.ndarray) -> np.ndarray:
    """Resample a volume by nearest neighbour, with the same ties in any orientation of the grid."""
    grid = nib.Nifti1Image(np.zeros(shape, dtype=np.uint8), affine)
    turn = nib.orientations.io_orientation(affine)
    upright = grid.as_reoriented(turn)
    volume = nib.as_closest_canonical(volume)
    voxels = np.asarray(volume.dataobj)
    voxels = space.resampled(voxels, volume.affine, upright.shape, upright.affine, order=0)
    back = nib.orientations.ornt_transform(nib.orientations.io_orientation(upright.affine), turn)
    return np.asarray(nib.orientations.apply_orientation(voxels, back))


def _allowed(brain: Any, mask: Path | None, run: Voxels) -> np.ndarray:
    """Which of the run's voxels lie inside the mask."""
    if brain is None:
        return np.ones(math.prod(run.shape[:3]), dtype=bool)
    inside = nib.Nifti1Image((np.asarray(brain.dataobj) > 0).astype(np.uint8), brain.affine)
    if _share_in_view(inside, run, 1)[0] == 0:
        raise FabisearchError("the mask is empty or misses the run; give its own mask", mask)
    return on_grid(inside, run.shape[:3], run.affine).ravel(order="F") > 0


def _means(
    run: Voxels,
    atlas: Any,
    n_parcels: int,
    allowed: np.ndarray,
    fwhm: float | None,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    seen = _share_in_view(atlas, run, n_parcels)
    parcels = on_grid(atlas, run.shape[:3], run.affine).ravel(order="F") - 1 if seen.any() else None
    if parcels is None or parcels.max() < 0:
        raise FabisearchError("not in the atlas's space: no parcel lies within it; register it")
    means, coverage = parcel_means(run, parcels, n_parcels, allowed, fwhm, progress)
    return means, coverage * seen


def _share_in_view(atlas: Any, run: Voxels, n_parcels: int) -> np.ndarray:
    """A parcel that reaches past the image's edge is not covered there."""
    numbers = np.asarray(atlas.dataobj)
    voxels = np.nonzero(numbers)
    inside = space.in_view(np.column_stack(voxels), atlas.affine, run)
    return np.nan_to_num(_parcel_mean(numbers[voxels], inside, n_parcels))
