"""Open a volume in any format: NIfTI, AFNI's, or another that nibabel knows."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.brikhead import AFNIImage

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import (
    afni_view,
    check_either_way,
    extension,
    head_or_brik,
    numbered_like,
    parsing,
    reading,
    require_file,
)
from fabisearch_cli.inputs.images import nifti, surfaces
from fabisearch_cli.inputs.images.space import same_grid
from fabisearch_cli.inputs.recording import Recording, Voxels
from fabisearch_cli.inputs.tables.binary import from_array
from fabisearch_cli.inputs.tables.layout import ParsedTable
from fabisearch_cli.settings import Settings

_SCANNER_CODE = 1
_SECONDS_PER_UNIT = {"msec": 1e-3, "usec": 1e-6}
# The third of TAXIS_NUMS is the unit of the time step.
_SECONDS_PER_AFNI_UNIT = {77001: 1e-3, 77002: 1.0}


def read_nifti(path: Path, settings: Settings, remarks: Remarks) -> Voxels | Recording:
    """Open a NIfTI or CIFTI file."""
    image = nifti.open_image(path)
    if nifti.is_cifti(image):
        return surfaces.cifti_recording(path, image, settings, remarks)
    _check_orientation(image, path, remarks)
    code = int(image.header.get("sform_code", 0)) or int(image.header.get("qform_code", 0))
    return Voxels(
        path,
        image.shape,
        image.affine,
        lambda: nifti.stream_columns(image, path, math.prod(image.shape[:3])),
        _header_tr(image) if len(image.shape) > 3 else None,
        in_scanner=code == _SCANNER_CODE,
    )


def read_brik(path: Path, settings: Settings, remarks: Remarks) -> Voxels:
    """Open an AFNI data set: a HEAD of text, and the voxels in a BRIK."""
    other = head_or_brik(path)
    require_file(other)
    head, brik = (path, other) if extension(path) == ".head" else (other, path)
    with parsing("AFNI header", "convert it with 3dAFNItoNIFTI", head):
        files = AFNIImage.make_file_map({"header": str(head), "image": str(brik)})
        image: Any = AFNIImage.from_file_map(files)
        factors = image.header.get_data_scaling()
    nifti.check_grid(image, path)
    info = image.header.info

    def chunks() -> Iterator[np.ndarray]:
        # Each volume has a scale factor of its own.
        done = 0
        for chunk in nifti.stream_columns(image, brik, int(np.prod(image.shape[:3]))):
            yield chunk if factors is None else chunk * factors[done : done + chunk.shape[1]]
            done += chunk.shape[1]

    unit = [*np.atleast_1d(info.get("TAXIS_NUMS", ())), 0, 0, 0][2]
    tr = float(f"{image.header.get_zooms()[3] * _SECONDS_PER_AFNI_UNIT.get(unit, 0):.6g}")
    # +tlrc stands for any template, and so does the space TLRC.
    template = str(info.get("TEMPLATE_SPACE", "TLRC"))
    space = {"TLRC": None, "ORIG": "orig"}.get(template, template)
    space = space if afni_view(path) in (None, "tlrc") else afni_view(path)
    return Voxels(path, image.shape, image.affine, chunks, tr if tr > 0 else None, space)


def read_whole(path: Path, settings: Settings, remarks: Remarks) -> Voxels:
    """Open another volume that nibabel knows, such as FreeSurfer's or MINC, to be read whole."""
    image = nifti.open_image(path)
    _check_orientation(image, path, remarks)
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


def concatenated(
    first: Voxels, later: Sequence[Path], settings: Settings, remarks: Remarks
) -> Voxels:
    """Open a run that has a numbered 3D image for each volume."""
    volumes = [first]
    for path in later:
        volume = read_nifti(path, settings, Remarks())
        if not isinstance(volume, Voxels) or volume.n_volumes > 1 or not same_grid(volume, first):
            raise FabisearchError(
                f"{path.name} is not a volume on the same grid; give a run's resliced "
                "volumes, and keep other images out of their numbering"
            )
        volumes.append(volume)
    numbers = numbered_like(first.path)
    steps = np.diff([numbers[volume.path] for volume in volumes])
    if (gaps := np.flatnonzero(steps != steps.min())).size:
        raise FabisearchError(
            f"by their numbers, volumes are missing after {volumes[gaps[0]].path.name}; restore "
            "them, and leave volumes out with --censor"
        )
    n_earlier = len(numbers) - len(volumes)
    (remarks.warnings if n_earlier else remarks.notes).append(
        f"The {len(volumes)} images from {first.path.name} to {later[-1].name} were read as one run"
        f"{f', without the {n_earlier} before them' if n_earlier else ''}."
    )
    return replace(
        first,
        shape=(*first.shape[:3], len(volumes)),
        chunks=lambda: (chunk for volume in volumes for chunk in volume.chunks()),
        tr=None,
    )


def is_flat(shape: tuple[int, ...]) -> bool:
    """Return whether an image has only two axes longer than 1, and so holds a table."""
    return sum(n > 1 for n in shape) == 2


def as_table(image: Voxels) -> ParsedTable:
    """Read series that were saved as an image: GIFT's in 2D, or FreeSurfer's along the 4th axis."""
    check_either_way(*(n for n in image.shape if n > 1))
    values = np.hstack(list(image.chunks())).reshape(image.shape, order="F").squeeze()
    if image.n_volumes > 1:
        return replace(from_array(values.T), transpose=False, index=False, tr=image.tr)
    return replace(from_array(values), index=False)


def _check_orientation(image: Any, path: Path, remarks: Remarks) -> None:
    header = image.header
    if is_flat(image.shape):
        return
    if hasattr(header, "get_sform"):
        sform, qform = header.get_sform(coded=True)[0], None
        with suppress(ValueError):
            qform = header.get_qform(coded=True)[0]
        placed = sform is not None or qform is not None
        if sform is not None and qform is not None and not np.allclose(sform, qform, atol=0.1):
            remarks.warnings.append(
                f"The sform and qform of {path.name} disagree; using the sform."
            )
    else:
        placed = not isinstance(image, nib.AnalyzeImage)
    if not placed or not np.isfinite(image.affine).all() or not np.linalg.det(image.affine):
        raise FabisearchError(
            "it has no valid sform and no qform, so it cannot be shown to be in the atlas's "
            "space; register it, for instance with fMRIPrep",
            path,
        )


def _header_tr(image: Any) -> float | None:
    unit = image.header.get_xyzt_units()[1]
    tr = float(image.header.get_zooms()[3]) * _SECONDS_PER_UNIT.get(unit, 1.0)
    return float(f"{tr:.6g}") if math.isfinite(tr) and tr > 0 else None
