"""Fit a probabilistic atlas, such as DiFuMo or MSDL, to each volume."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine
from scipy import sparse

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import labels_for, numbered_labels
from fabisearch_cli.inputs.images.parcel_means import smoothed
from fabisearch_cli.inputs.images.space import in_view
from fabisearch_cli.inputs.labels import Labels, placed
from fabisearch_cli.inputs.limits import MAX_MAP_WEIGHTS, MAX_ROIS
from fabisearch_cli.inputs.recording import Voxels
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings import Settings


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
    weights = sparse.hstack(list(_on_grid(maps, run)), format="csr").astype(np.float64)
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
    share = smoothed(usable[:, None], run, fwhm)[usable] if fwhm else 1
    products = []
    for chunk in run.chunks():
        chunk = np.where(usable[:, None] & np.isfinite(chunk), chunk, 0)
        products.append(
            design.T @ ((smoothed(chunk, run, fwhm) if fwhm else chunk)[usable] / share)
        )
        progress.advance(chunk.shape[1])
    gram = (design.T @ design).toarray()
    scale = np.sqrt(np.diag(gram)).clip(min=1e-150)[:, None]
    fitted = np.linalg.lstsq(gram / scale / scale.T, np.hstack(products) / scale, 1e-10)[0] / scale
    fitted[coverage == 0] = np.nan
    fitted[:, missing] = np.nan
    return fitted.T, coverage.round(4)


def _on_grid(maps: Maps, run: Voxels) -> Iterator[sparse.csc_array]:
    from nilearn.image import resample_img

    atlas = maps.grid
    if atlas.shape[:3] == run.shape[:3] and np.allclose(atlas.affine, run.affine):
        yield maps.weights
        return
    for number in range(atlas.n_volumes):
        volume = maps.weights[:, [number]].toarray().reshape(atlas.shape[:3], order="F")
        try:
            image = nib.Nifti1Image(volume, atlas.affine)
            moved = resample_img(image, run.affine, run.shape[:3], interpolation="linear").dataobj
        except ValueError:  # the two grids do not overlap
            moved = np.zeros(run.shape[:3], dtype=np.float32)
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
