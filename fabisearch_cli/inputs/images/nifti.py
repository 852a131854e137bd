"""Open NIfTI files and stream their voxels."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.openers import ImageOpener

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import MAX_VOXELS, parsing, reading, require_file

try:
    # Twice as fast as zlib, but not built for every processor.
    from isal import igzip as gzip
    from isal.isal_zlib import error as gzip_error
except ImportError:
    import gzip  # type: ignore[no-redef]
    from zlib import error as gzip_error  # type: ignore[assignment]

_CHUNK_VALUES = 2_000_000

# nibabel logs each harmless header field that it repairs.
logging.getLogger("nibabel.global").setLevel(logging.CRITICAL)


def open_image(path: Path) -> Any:
    """Read an image's header. CIFTI opens as NIfTI-2, as nibabel rejects some real dlabels."""
    require_file(path)
    with parsing("NIfTI image", "it may be cut off, so copy it again", path), reading(path):
        is_nifti2 = nib.Nifti2Image.path_maybe_image(path)[0]
        image: Any = nib.Nifti2Image.from_filename(path) if is_nifti2 else nib.load(path)
    check_grid(image, path)
    return image


def check_grid(image: Any, path: Path) -> None:
    """Refuse an image whose voxels are not real numbers, or are too many."""
    if image.get_data_dtype().kind not in "fiu":
        raise FabisearchError("its voxels are complex or colours; give a magnitude image", path)
    if min(image.shape, default=0) < 1 or math.prod(image.shape[:3]) > MAX_VOXELS:
        problem = f"its grid {image.shape} is empty or past the limit of {MAX_VOXELS} voxels"
        raise FabisearchError(f"{problem}; resample it", path)


def is_cifti(image: Any) -> bool:
    """Return whether a NIfTI image has a CIFTI extension."""
    return any(ext.get_code() == 32 for ext in getattr(image.header, "extensions", []))


def stream_columns(image: Any, path: Path, n_rows: int) -> Iterator[np.ndarray]:
    """Yield an image as a matrix of `n_rows` rows, a few columns at a time, in one pass."""
    source = image.dataobj
    n_columns = math.prod(image.shape) // n_rows
    layout = ((n_rows, n_columns), source.dtype, source.offset, source.slope, source.inter)
    step = max(1, _CHUNK_VALUES // n_rows)
    name = image.file_map["image"].filename
    opener: Any = gzip.open if name.lower().endswith(".gz") else ImageOpener
    with reading(path), opener(name) as file:
        matrix = ArrayProxy(file, layout, mmap=False)
        for start in range(0, n_columns, step):
            try:
                chunk = matrix[:, start : start + step]
            except ValueError:
                raise EOFError("fewer voxels than its header promises") from None
            except gzip_error as error:  # type: ignore[misc]
                raise OSError(error) from None
            yield chunk
        # Only at its end does gzip compare the checksum.
        file.read(1)
