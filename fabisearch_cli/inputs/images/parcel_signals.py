"""Reduce a run's voxels to parcel means, or fit a 4D atlas's maps, a few volumes at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine
from scipy import sparse

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import labels_for
from fabisearch_cli.inputs.files import MAX_MAP_WEIGHTS, MAX_ROIS
from fabisearch_cli.inputs.images.space import in_view, resampled, same_grid
from fabisearch_cli.inputs.labels import Labels, numbered_labels, placed
from fabisearch_cli.inputs.recording import Voxels
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings import Settings


def parcel_means(
    run: Voxels, parcels: np.ndarray, allowed: np.ndarray, fwhm: float | None, progress: Progress
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the parcels that have voxels, volumes × their means, and their usable fractions.

    `parcels` gives each voxel's parcel or -1. It is what nilearn's NiftiLabelsMasker gives, but
    without the run in memory whole.
    """
    voxels = np.argsort(parcels, kind="stable")[np.sum(parcels < 0) :]
    present, starts, sizes = np.unique(parcels[voxels], return_index=True, return_counts=True)

    def averaged(columns: np.ndarray) -> np.ndarray:
        columns = _smoothed(columns, run, fwhm)[voxels] if fwhm else columns
        return np.asarray(np.add.reduceat(columns.T, starts, axis=1, dtype=np.float64) / sizes)

    # Smoothing draws on voxels outside the parcels too.
    means, usable = _reduced(run, allowed, averaged, progress, slice(None) if fwhm else voxels)
    share = np.add.reduceat(usable[voxels] if fwhm else usable, starts, dtype=int) / sizes
    return present, means / np.where(share > 0, averaged(usable[:, None]), np.nan), share


def _reduced(
    run: Voxels,
    allowed: np.ndarray,
    linear: Callable[[np.ndarray], np.ndarray],
    progress: Progress,
    watched: np.ndarray | slice = slice(None),
) -> tuple[np.ndarray, np.ndarray]:
    """Apply a map from `watched` voxels × volumes to volumes × ROIs, with unusable voxels as 0.

    Also return which are usable: allowed, finite throughout, and not constant.
    """
    usable, spoiled = allowed[watched].copy(), True
    # A voxel that fails late has entered the earlier volumes, and only then is a second pass due.
    while spoiled:
        progress.stage("Reading volumes", run.n_volumes)
        parts, blanks = [], []
        first, varies, spoiled = None, np.zeros_like(usable), False
        for chunk in run.chunks():
            chunk = (chunk.T if isinstance(watched, slice) else chunk.T.take(watched, axis=1)).T
            finite = np.isfinite(chunk)
            # A volume of only NaN or zeros is a censored one, and says nothing about any voxel.
            seen = (finite & (chunk != 0)).any(axis=0)
            blanks += np.where(seen, 1, np.where(finite.any(axis=0), 0, np.nan)).tolist()
            failing = usable & ~finite[:, seen].all(axis=1)
            spoiled |= first is not None and bool(failing.any())
            usable &= ~failing
            chunk = np.where(usable[:, None] & seen, chunk, 0)
            if seen.any():
                first = chunk[:, seen.argmax()].copy() if first is None else first
                varies |= (chunk[:, seen] != first[:, None]).any(axis=1)
            parts.append(linear(chunk))
            progress.advance(chunk.shape[1])
    usable &= varies
    constant = linear(np.where(usable, 0, 0 if first is None else first)[:, None])
    return (np.vstack(parts) - constant) * np.array(blanks)[:, None], usable


def _smoothed(columns: np.ndarray, run: Voxels, fwhm: float) -> np.ndarray:
    """Smooth `columns` (voxels × volumes) with a Gaussian kernel of `fwhm` mm."""
    from nilearn.image import smooth_img

    volumes = columns.reshape((*run.shape[:3], -1), order="F").astype(np.float32)
    image: Any = smooth_img(nib.Nifti1Image(volumes, run.affine), fwhm)
    return np.asarray(image.dataobj).reshape(columns.shape, order="F")


@dataclass(frozen=True)
class Maps:
    """A 4D atlas, with a map of weights for each ROI."""

    grid: Voxels
    weights: sparse.csc_array  # voxels × maps
    labels: Labels

    def extent(self) -> np.ndarray:
        """Return a mask of the atlas's voxels that lie in any map."""
        return np.reshape(abs(self.weights).sum(axis=1) > 0, self.grid.shape[:3], order="F")


def load_maps(atlas: Voxels, settings: Settings, remarks: Remarks) -> Maps:
    """Read a 4D atlas as sparse weights, with its labels."""
    parts = []
    for chunk in atlas.chunks():
        parts.append(sparse.csc_array(np.nan_to_num(chunk.astype(np.float32), posinf=0, neginf=0)))
        if atlas.n_volumes > MAX_ROIS or sum(part.nnz for part in parts) > MAX_MAP_WEIGHTS:
            raise FabisearchError(
                f"past the limit of {MAX_ROIS} maps and {MAX_MAP_WEIGHTS} weights other than 0; "
                "threshold the maps, or give a coarser atlas",
                atlas.path,
            )
    weights = sparse.hstack(parts, format="csc")
    numbers = list(range(1, atlas.n_volumes + 1))
    labels = labels_for(numbers, settings, remarks) or numbered_labels(numbers)
    if len(labels.rois) != len(numbers):
        raise FabisearchError(
            f"it has {len(numbers)} maps, but {len(labels.rois)} labels; give its own --labels",
            atlas.path,
        )
    if labels.rois.coordinates is None:
        peaks = np.unravel_index(abs(weights).argmax(axis=0), atlas.shape[:3], order="F")
        points = apply_affine(atlas.affine, np.column_stack(peaks)).round(1)
        labels = replace(labels, rois=placed(labels.rois, points))
    return Maps(atlas, weights, labels)


def fit_maps(
    run: Voxels, maps: Maps, allowed: np.ndarray, fwhm: float | None, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Return volumes × maps by least squares, and each map's weight fraction on usable voxels.

    It is what nilearn's NiftiMapsMasker gives, but without the run or the maps in memory whole.
    """
    weights = sparse.hstack(list(_maps_on_grid(maps, run)), format="csr").astype(np.float64)
    if not weights.nnz:
        raise FabisearchError("not in the atlas's space: no map lies within it; register it")
    products, usable = _reduced(run, allowed, lambda columns: columns.T @ weights, progress)
    design = weights[usable]
    total = abs(maps.weights).sum(axis=0).clip(min=1e-300)
    voxels = np.column_stack(
        np.unravel_index(np.arange(maps.weights.shape[0]), maps.grid.shape[:3], order="F")
    )
    seen = in_view(voxels, maps.grid.affine, run) @ abs(maps.weights) / total
    coverage = seen * abs(design).sum(axis=0) / abs(weights).sum(axis=0).clip(min=1e-300)

    if fwhm:
        share = _smoothed(usable[:, None], run, fwhm)[usable]
        products, _ = _reduced(
            run, usable, lambda x: (_smoothed(x, run, fwhm)[usable] / share).T @ design, progress
        )
    gram = (design.T @ design).toarray()
    scale = np.sqrt(np.diag(gram)).clip(min=1e-150)[:, None]
    fitted = np.linalg.pinv(gram / scale / scale.T, 1e-10) @ (products.T / scale) / scale
    fitted[coverage == 0] = np.nan
    return fitted.T, coverage.round(4)


def _maps_on_grid(maps: Maps, run: Voxels) -> Iterator[sparse.csc_array]:
    atlas = maps.grid
    if same_grid(atlas, run):
        yield maps.weights
        return
    for number in range(atlas.n_volumes):
        volume = maps.weights[:, [number]].toarray().reshape(atlas.shape[:3], order="F")
        moved = resampled(volume, atlas.affine, run.shape[:3], run.affine, order=1)
        yield sparse.csc_array(np.reshape(moved, (-1, 1), order="F"))
