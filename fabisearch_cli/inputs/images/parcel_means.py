"""Average each parcel's usable voxels or vertices, a chunk of the run at a time."""

from collections.abc import Iterable
from typing import Any

import nibabel as nib
import numpy as np

from fabisearch_cli.inputs.recording import Voxels
from fabisearch_cli.runtime import Progress

_SIDE = 32
_BATCH_VALUES = 4_000_000


class _PackedMasker:
    """Most voxels are in no parcel, so the masker gets a small image of those that are."""

    def __init__(self, parcels: np.ndarray) -> None:
        # This import takes seconds, which a refusal should not wait for.
        from nilearn.maskers import NiftiLabelsMasker

        self.voxels = np.flatnonzero(parcels >= 0)
        # Numbered without gaps, so that the masker has no label to lose.
        self.present, numbers = np.unique(parcels[self.voxels], return_inverse=True)
        labels = self._image(numbers[:, None].astype(np.int32) + 1).slicer[..., 0]
        self._masker = NiftiLabelsMasker(
            labels, standardize=None, resampling_target=None, reports=False
        )
        self._masker.fit()

    def means(self, columns: np.ndarray) -> np.ndarray:
        means = self._masker.transform(self._image(columns.astype(np.float64)))
        return np.reshape(means, (columns.shape[1], len(self.present)))

    @staticmethod
    def _image(columns: np.ndarray) -> Any:
        # At least one voxel of padding, because the masker expects some background.
        padded = np.pad(columns, ((0, _SIDE**2 - len(columns) % _SIDE**2), (0, 0)))
        shape = (_SIDE, _SIDE, -1, columns.shape[1])
        return nib.Nifti2Image(padded.reshape(shape, order="F"), np.eye(4))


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
    constant.
    """
    masker = _PackedMasker(parcels)
    # Smoothing draws on voxels outside the parcels too.
    watched = np.arange(len(parcels)) if fwhm else masker.voxels

    def in_parcels(columns: np.ndarray) -> np.ndarray:
        return smoothed(columns, run, fwhm)[masker.voxels] if fwhm else columns

    usable = allowed[watched].copy()
    while True:
        progress.stage("Reading volumes", run.n_volumes)
        sums, batch, lost, zeroed = [], [], [], []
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
            batch.append(in_parcels(chunk))
            if sum(part.size for part in batch) > _BATCH_VALUES:
                sums.append(masker.means(np.hstack(batch)))
                batch = []
            progress.advance(chunk.shape[1])
        # A voxel that fails late has entered the earlier means, and only then is a second pass due.
        if not spoiled:
            break
    sums += [masker.means(np.hstack(batch))] if batch else []

    usable &= varies
    constant = np.where(usable, 0, 0 if first is None else first)
    offset, weight = masker.means(in_parcels(np.column_stack([constant, usable])))
    share = masker.means((usable[masker.voxels] if fwhm else usable)[:, None])[0]
    means, coverage = np.full((len(lost), n_parcels), np.nan), np.zeros(n_parcels)
    means[:, masker.present] = (np.vstack(sums) - offset) / np.where(share > 0, weight, np.nan)
    means[lost] = np.nan
    means[zeroed] = 0
    coverage[masker.present] = share
    return means, coverage


def surface_means(
    chunks: Iterable[np.ndarray],
    numbers: np.ndarray,
    sizes: np.ndarray,
    n_volumes: int,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the means as volumes × parcels, and each one's usable fraction of its `sizes`.

    Each chunk is volumes × vertices, and `numbers` gives each vertex's parcel, or 0.
    """
    progress.stage("Reading grayordinates", len(numbers))
    sums, counts = np.zeros((len(sizes) + 1, n_volumes)), np.zeros(len(sizes) + 1)
    done = 0
    for chunk in chunks:
        usable = np.isfinite(chunk).all(axis=0) & (chunk != chunk[0]).any(axis=0)
        parcels = numbers[done : done + chunk.shape[1]][usable]
        np.add.at(sums, parcels, chunk.T[usable].astype(np.float64))
        np.add.at(counts, parcels, 1)
        done += chunk.shape[1]
        progress.advance(chunk.shape[1])
    return sums[1:].T / np.where(counts[1:], counts[1:], np.nan), counts[1:] / sizes


def smoothed(columns: np.ndarray, run: Voxels, fwhm: float) -> np.ndarray:
    """Smooth `columns` (voxels × volumes) with a Gaussian kernel of `fwhm` mm."""
    from nilearn.image import smooth_img

    volumes = columns.reshape((*run.shape[:3], -1), order="F").astype(np.float32)
    image: Any = smooth_img(nib.Nifti1Image(volumes, run.affine), fwhm)
    return np.asarray(image.dataobj).reshape(columns.shape, order="F")
