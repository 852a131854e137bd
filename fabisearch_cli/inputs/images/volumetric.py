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
from fabisearch_cli.inputs.atlas import atlas_image, labels_for
from fabisearch_cli.inputs.companions import Companions
from fabisearch_cli.inputs.files import MAX_ROIS, check_size, extension, require_file
from fabisearch_cli.inputs.formats import is_image, read_file
from fabisearch_cli.inputs.images import space
from fabisearch_cli.inputs.images.parcel_signals import fit_maps, load_maps, parcel_means
from fabisearch_cli.inputs.images.volume_files import as_table, concatenated, is_flat
from fabisearch_cli.inputs.labels import Labels, numbered_labels, placed
from fabisearch_cli.inputs.recording import Recording, Voxels
from fabisearch_cli.inputs.tables.layout import ParsedTable
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings import Settings

_LABEL_TOLERANCE = 0.01


def open_run(
    run: Voxels, companions: Companions, settings: Settings, remarks: Remarks
) -> Recording | ParsedTable:
    """Check a run against its atlas and mask, and return its recording of volumes × ROIs.

    An image that only stores a table is returned as that.
    """
    if companions.volumes:
        run = concatenated(run, companions.volumes, settings, remarks)
    if is_flat(run.shape):
        # A surface's vertices may be stored in a line too, with an atlas of the same shape.
        path = atlas_image(settings)
        own = _is_volume(path) and _open(path, "the atlas", settings, Remarks()).shape[:3]
        if own != run.shape[:3]:
            remarks.notes.append(f"The image, of shape {run.shape}, was read as a table.")
            return as_table(run)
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
    space.check_position(run, extent, atlas.affine, remarks)
    read = partial(extract, _allowed(companions.mask, run, settings, remarks), settings.smooth)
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


def _is_volume(path: Path) -> bool:
    """The extensions of surface formats have two parts."""
    return is_image(path) and extension(path).count(".") == 1 and extension(path) != ".gii"


def _open(path: Path, role: str, settings: Settings, remarks: Remarks) -> Voxels:
    require_file(path)
    image = read_file(path, settings, remarks) if _is_volume(path) else None
    if not isinstance(image, Voxels) or len(image.shape) < 3:
        raise FabisearchError(f"as {role} of a volume run, give a NIfTI or other volume", path)
    return image


def _whole(image: Voxels, role: str) -> np.ndarray:
    if image.n_volumes != 1:
        raise FabisearchError(f"{role} must be one 3D volume, not {image.shape}", image.path)
    (column,) = image.chunks()
    return np.asarray(np.nan_to_num(column).reshape(image.shape[:3], order="F"))


def _numbered(atlas: Voxels, settings: Settings, remarks: Remarks) -> tuple[Any, Labels]:
    stored = _whole(atlas, "a label image")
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


def _allowed(mask: Path | None, run: Voxels, settings: Settings, remarks: Remarks) -> np.ndarray:
    """Which of the run's voxels lie inside the mask."""
    if mask is None:
        return np.ones(math.prod(run.shape[:3]), dtype=bool)
    brain = _open(mask, "the mask", settings, remarks)
    inside = nib.Nifti1Image((_whole(brain, "the mask") > 0).astype(np.uint8), brain.affine)
    if not (allowed := on_grid(inside, run.shape[:3], run.affine).ravel(order="F") > 0).any():
        raise FabisearchError("the mask is empty or misses the run; give its own mask", mask)
    return allowed


def _means(
    run: Voxels,
    atlas: Any,
    n_parcels: int,
    allowed: np.ndarray,
    fwhm: float | None,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    parcels = on_grid(atlas, run.shape[:3], run.affine).ravel(order="F") - 1
    if parcels.max() < 0:
        raise FabisearchError("not in the atlas's space: no parcel lies within it; register it")
    means, coverage = np.full((run.n_volumes, n_parcels), np.nan), np.zeros(n_parcels)
    present, own, share = parcel_means(run, parcels, allowed, fwhm, progress)
    means[:, present], coverage[present] = own, share
    # A parcel that reaches past the image's edge is not covered there.
    numbers = np.asarray(atlas.dataobj)
    inside = space.in_view(np.argwhere(numbers), atlas.affine, run)
    return means, coverage * np.nan_to_num(_parcel_mean(numbers[numbers > 0], inside, n_parcels))
