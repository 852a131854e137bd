"""Moving between the grids of a run, an atlas and a mask."""

from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine

from fabisearch_cli.inputs.recording import Voxels


def in_view(voxels: np.ndarray, affine: np.ndarray, run: Voxels) -> np.ndarray:
    """Which of another grid's voxels, one in each row, lie within the run's field of view."""
    at = apply_affine(np.linalg.inv(run.affine) @ affine, voxels)
    return np.asarray(((at >= -0.501) & (at <= np.array(run.shape[:3]) - 0.499)).all(axis=1))


def smoothed(columns: np.ndarray, run: Voxels, fwhm: float) -> np.ndarray:
    """Voxels × volumes, as they were given."""
    from nilearn.image import smooth_img

    volumes = columns.reshape((*run.shape[:3], -1), order="F").astype(np.float32)
    image: Any = smooth_img(nib.Nifti1Image(volumes, run.affine), fwhm)
    return np.asarray(image.dataobj).reshape(columns.shape, order="F")
