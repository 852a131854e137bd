"""AFNI's own format: a HEAD of text, and the voxels in a BRIK."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.brikhead import AFNIImage

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import extension, reading, require_file
from fabisearch_cli.inputs.images import nifti
from fabisearch_cli.inputs.pairs import head_or_brik
from fabisearch_cli.inputs.pipelines.afni import view_of
from fabisearch_cli.inputs.recording import Voxels
from fabisearch_cli.settings import Settings

# The third of TAXIS_NUMS is the unit of the time step.
_SECONDS_PER_UNIT = {77001: 1e-3, 77002: 1.0}


def read(path: Path, settings: Settings, remarks: Remarks) -> Voxels:
    other = head_or_brik(path)
    require_file(other)
    head, brik = (path, other) if extension(path) == ".head" else (other, path)
    with reading(head):
        try:
            files = AFNIImage.make_file_map({"header": str(head), "image": str(brik)})
            image: Any = AFNIImage.from_file_map(files)
            factors = image.header.get_data_scaling()
        except Exception as error:
            raise FabisearchError(
                f"not a readable AFNI header ({str(error)[:80]}); convert it with 3dAFNItoNIFTI",
                head,
            ) from None
    nifti.check_grid(image, path)
    info = image.header.info

    def chunks() -> Iterator[np.ndarray]:
        # Each volume has a scale factor of its own.
        done = 0
        for chunk in nifti.stream_columns(image, brik, int(np.prod(image.shape[:3]))):
            yield chunk if factors is None else chunk * factors[done : done + chunk.shape[1]]
            done += chunk.shape[1]

    unit = [*np.atleast_1d(info.get("TAXIS_NUMS", ())), 0, 0, 0][2]
    tr = float(f"{image.header.get_zooms()[3] * _SECONDS_PER_UNIT.get(unit, 0):.6g}")
    # +tlrc stands for any template, and so does the space TLRC.
    template = str(info.get("TEMPLATE_SPACE", "TLRC"))
    space = {"TLRC": None, "ORIG": "orig"}.get(template, template)
    space = space if view_of(path) in (None, "tlrc") else view_of(path)
    return Voxels(path, image.shape, image.affine, chunks, tr if tr > 0 else None, space)
