"""Other volumes that nibabel opens, such as FreeSurfer's and MINC. They are read whole."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import reading
from fabisearch_cli.inputs.images import nifti
from fabisearch_cli.inputs.recording import Voxels
from fabisearch_cli.settings import Settings


def read(path: Path, settings: Settings, remarks: Remarks) -> Voxels:
    image = nifti.open_image(path)
    nifti.check_orientation(image, path, remarks)
    shape = tuple(map(int, image.shape))
    # MINC may put time first.
    if math.prod(shape[3:]) > 1 and path.suffix.lower() not in (".mgz", ".mgh"):
        raise FabisearchError("in this format only a 3D image is read; convert it to NIfTI", path)

    def chunks() -> Iterator[np.ndarray]:
        with reading(path):
            voxels = np.asarray(image.dataobj)
        yield voxels.reshape((math.prod(shape[:3]), -1), order="F")

    # FreeSurfer keeps the TR in milliseconds.
    tr = round(float(image.header.get_zooms()[3]) / 1000, 6) if len(shape) > 3 else 0
    return Voxels(path, shape, image.affine, chunks, tr if tr > 0 else None)
