"""Reduce a run's voxels to parcel means, or fit a 4D atlas's maps, a few volumes at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine
from scipy import sparse

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import labels_for, numbered_labels
from fabisearch_cli.inputs.files import MAX_MAP_WEIGHTS, MAX_ROIS
from fabisearch_cli.inputs.images.space import in_view, resampled, same_grid
from fabisearch_cli.inputs.labels import Labels, placed
from fabisearch_cli.inputs.recording import Voxels
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings import Settings


def parcel_means(
    run: Voxels,
    parcels: np.ndarray,
    n_parcels: int,
    allowed: np.ndarray,
    fwhm: float | None,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the means as volumes × parcels, and each parcel's fraction of usable voxels.

    `parcels` gives each voxel's parcel or -1. A usable voxel is allowed, finite throughout, and not
    constant. It is what nilearn's NiftiLabelsMasker gives, without the run in memory whole.
    """
    voxels = np.argsort(parcels, kind="stable")[np.sum(parcels < 0) :]
    present, starts, sizes = np.unique(parcels[voxels], return_index=True, return_counts=True)
    # Smoothing draws on voxels outside the parcels too.
    watched = np.arange(len(parcels)) if fwhm else voxels

    def averaged(columns: np.ndarray) -> np.ndarray:
        columns = _smoothed(columns, run, fwhm)[voxels] if fwhm else columns
        return np.asarray(np.add.reduceat(columns.T, starts, axis=1, dtype=np.float64) / sizes)

    usable = allowed[watched].copy()
    while True:
        progress.stage("Reading volumes", run.n_volumes)
        parts, lost, zeroed = [], [], []
        first, varies, spoiled = None, np.zeros(len(watched), dtype=bool), False
        for chunk in run.chunks():
            chunk = chunk if fwhm else chunk.T.take(watched, axis=1).T
            finite = np.isfinite(chunk)
            # A volume of only NaN or zeros is a censored one, and says nothing about any voxel.
            seen = (finite & (chunk != 0)).any(axis=0)
            lost += (~seen).tolist()
            zeroed += (~seen & finite.any(axis=0)).tolist()
            failing = usable & ~finite[:, seen].all(axis=1)
            spoiled |= first is not None and bool(failing.any())
            usable &= ~failing
            chunk = np.where(usable[:, None] & seen, chunk, 0)
            if seen.any():
                first = chunk[:, seen.argmax()].copy() if first is None else first
                varies |= (chunk[:, seen] != first[:, None]).any(axis=1)
            parts.append(averaged(chunk))
            progress.advance(chunk.shape[1])
        # A voxel that fails late has entered the earlier means, and only then is a second pass due.
        if not spoiled:
            break

    usable &= varies
    constant = np.where(usable, 0, 0 if first is None else first)
    offset, weight = averaged(np.column_stack([constant, usable]))
    share = np.add.reduceat(usable[voxels] if fwhm else usable, starts, dtype=int) / sizes
    means, coverage = np.full((len(lost), n_parcels), np.nan), np.zeros(n_parcels)
    means[:, present] = (np.vstack(parts) - offset) / np.where(share > 0, weight, np.nan)
    means[lost] = np.nan
    means[zeroed] = 0
    coverage[present] = share
    return means, coverage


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
    usable, missing = _usable_voxels(run, progress)
    usable &= allowed
    design = weights[usable]
    total = abs(maps.weights).sum(axis=0).clip(min=1e-300)
    voxels = np.column_stack(
        np.unravel_index(np.arange(maps.weights.shape[0]), maps.grid.shape[:3], order="F")
    )
    seen = in_view(voxels, maps.grid.affine, run) @ abs(maps.weights) / total
    coverage = seen * abs(design).sum(axis=0) / abs(weights).sum(axis=0).clip(min=1e-300)

    progress.stage("Fitting the maps", run.n_volumes)
    share = _smoothed(usable[:, None], run, fwhm)[usable] if fwhm else 1
    products = []
    for chunk in run.chunks():
        chunk = np.where(usable[:, None] & np.isfinite(chunk), chunk, 0)
        products.append(
            design.T @ ((_smoothed(chunk, run, fwhm) if fwhm else chunk)[usable] / share)
        )
        progress.advance(chunk.shape[1])
    gram = (design.T @ design).toarray()
    scale = np.sqrt(np.diag(gram)).clip(min=1e-150)[:, None]
    fitted = np.linalg.lstsq(gram / scale / scale.T, np.hstack(products) / scale, 1e-10)[0] / scale
    fitted[coverage == 0] = np.nan
    fitted[:, missing] = np.nan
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


def _usable_voxels(run: Voxels, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
    """The voxels that are finite and vary, and the volumes that have no finite voxel."""
    progress.stage("Reading volumes", run.n_volumes)
    low, high, missing = np.inf, -np.inf, []
    for chunk in run.chunks():
        finite = np.isfinite(chunk)
        missing += (~finite.any(axis=0)).tolist()
        filled = chunk[:, (finite & (chunk != 0)).any(axis=0)].astype(np.float64)
        low = np.minimum(low, filled.min(axis=1, initial=np.inf))
        high = np.maximum(high, filled.max(axis=1, initial=-np.inf))
        progress.advance(chunk.shape[1])
    return np.isfinite(low) & np.isfinite(high) & (high > low), np.array(missing)
