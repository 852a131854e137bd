"""Pick the reader for a file. A new format is a reader, and a line in `_FORMATS`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import atlas_image, given_labels
from fabisearch_cli.inputs.files import (
    extension,
    head_or_brik,
    header_or_image,
    numbered_like,
    other_hemisphere,
    require_file,
)
from fabisearch_cli.inputs.labels import Labels
from fabisearch_cli.inputs.recording import Recording, Voxels
from fabisearch_cli.inputs.tables.layout import ParsedTable
from fabisearch_cli.settings import DEFAULT_ATLAS, Settings


@dataclass(frozen=True)
class _Format:
    reader: str  # by name, so that a table does not wait for the libraries that images need
    is_image: bool = False
    other_half: Callable[[Path], Path | None] = lambda _: None
    run_lister: str | None = None  # for a format that may hold a stack of runs


# By the last part of the extension.
_FORMATS = {
    "nii": _Format("images.volume_files:read_nifti", True),
    "hdr": _Format("images.volume_files:read_nifti", True, header_or_image),
    "img": _Format("images.volume_files:read_nifti", True, header_or_image),
    "head": _Format("images.volume_files:read_brik", True, head_or_brik),
    "brik": _Format("images.volume_files:read_brik", True, head_or_brik),
    "gii": _Format("images.surfaces:read_gifti", True, other_hemisphere),
    **dict.fromkeys(("mgz", "mgh", "mnc", "bz2"), _Format("images.volume_files:read_whole", True)),
    "netts": _Format("tables.layout:read_netts"),
    "npy": _Format("tables.binary:read_npy", run_lister="tables.binary:npy_runs"),
    "mat": _Format("tables.matlab:read", run_lister="tables.matlab:runs"),
    "xlsx": _Format("tables.binary:read_xlsx"),
    "xlsm": _Format("tables.binary:read_xlsx"),
}
# Fewer numbered images than this are contrasts or tissue maps.
_FEWEST_FILES = 10
_TEXT = _Format("tables.layout:read_text_table")


def _format_of(path: Path) -> _Format:
    return _FORMATS.get(extension(path).rpartition(".")[2], _TEXT)


def _imported(function: str) -> Any:
    return resolve_name(f"fabisearch_cli.inputs.{function}")


def is_image(path: Path) -> bool:
    """Return whether a file's extension is that of a volume or surface format."""
    return _format_of(path).is_image


def other_half(path: Path) -> Path | None:
    """Return the second file, where the format keeps one image in two."""
    return _format_of(path).other_half(path)


def volume_files(path: Path) -> list[Path]:
    """List a run's files from `path` on, where it is kept as SPM does: a 3D image for each volume.

    The list is empty for any other file.
    """
    if extension(path) not in (".nii", ".hdr", ".img") or not _is_3d(path):
        return []
    files = list(numbered_like(path))
    return files[files.index(path) :] if len(files) >= _FEWEST_FILES and path in files else []


def _is_3d(path: Path) -> bool:
    try:
        shape = _imported("images.nifti:open_image")(path).shape
    except FabisearchError:
        return False
    return len(shape) > 2 and min(shape[:3]) > 1 and math.prod(shape[3:]) == 1


def runs_in(path: Path, settings: Settings, remarks: Remarks | None = None) -> list[str]:
    """Return the values of `sheet` that select each run in a stack of runs.

    The list is empty for a file of one run, where `sheet` picks one already, and for a file that
    cannot be read: reading it then says why.
    """
    if (lister := _format_of(path).run_lister) is None:
        return []
    try:
        require_file(path)
        runs = _imported(lister)(path, settings, remarks or Remarks())
    except FabisearchError:
        return []
    return [run.address for run in runs] if len(runs) > 1 else []


def read_file(path: Path, settings: Settings, remarks: Remarks) -> ParsedTable | Voxels | Recording:
    """Open a file of any format. Of an image, only the header is read yet."""
    require_file(path)
    content: ParsedTable | Voxels | Recording = _imported(_format_of(path).reader)(
        path, settings, remarks
    )
    return content


def read_table(path: Path, settings: Settings, remarks: Remarks) -> ParsedTable:
    """Read a table of numbers in any format, and refuse an image."""
    content = None if is_image(path) else read_file(path, settings, remarks)
    if not isinstance(content, ParsedTable):
        raise FabisearchError("this is an image; give a table here", path)
    return content


def atlas_labels(settings: Settings, remarks: Remarks) -> Labels:
    """Return the ROIs that `--labels` or an `--atlas` of any format describe, or else Gordon's."""
    if settings.atlas == DEFAULT_ATLAS:
        return given_labels(settings, remarks)
    kind = extension(atlas_image(settings))
    reader = "surfaces" if kind.endswith((".dlabel.nii", "gii")) else "volumetric"
    labels: Labels = _imported(f"images.{reader}:atlas_labels")(settings, remarks)
    return labels
