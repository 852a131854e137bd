"""Name the other file of formats that keep one image in two."""

import os
import re
from pathlib import Path

from fabisearch_cli.inputs.files import base_name, extension

_HEMISPHERE = re.compile(r"(?<![A-Za-z0-9])([LR]|[lr]h|[LR]H|[Ll]eft|[Rr]ight)(?=[._-])")
_SIDES = {"L": "R", "lh": "rh", "LH": "RH", "left": "right", "Left": "Right"}
_OPPOSITE = _SIDES | {right: left for left, right in _SIDES.items()}


def header_or_image(path: Path) -> Path:
    """Return the .img of a .hdr, or the reverse."""
    other = ".img" if extension(path) == ".hdr" else ".hdr"
    return path.with_name(base_name(path) + other + ".gz" * (path.suffix == ".gz"))


def head_or_brik(path: Path) -> Path:
    """Return the .BRIK of a .HEAD, or the reverse."""
    endings = (".BRIK", ".BRIK.gz", ".BRIK.bz2") if extension(path) == ".head" else (".HEAD",)
    names = [path.with_name(base_name(path) + ending) for ending in endings]
    return next(filter(os.path.lexists, names), names[0])


def hemisphere_in_name(path: Path) -> str | None:
    """Return L or R, where a name has hemi-L, lh., HCP's .L. or the like."""
    marks = _HEMISPHERE.findall(path.name)
    return marks[-1][0].upper() if marks else None


def other_hemisphere(path: Path) -> Path | None:
    """Return the file of the other hemisphere, if it exists."""
    if not (marks := list(_HEMISPHERE.finditer(path.name))):
        return None
    start, stop = marks[-1].span()
    other = path.with_name(path.name[:start] + _OPPOSITE[marks[-1][0]] + path.name[stop:])
    return other if os.path.lexists(other) else None
