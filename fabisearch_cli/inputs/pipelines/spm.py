"""Recognise runs that SPM keeps as one numbered file for each volume."""

import glob
import re
import shlex
from pathlib import Path

from fabisearch_cli.inputs.files import base_name

# The last number in a name. SPM's DICOM import writes two counters, and then the echo.
_COUNTER = re.compile(r"(\d{5}-\d{6}(?=(-\d\d?)?$)|\d+(?=\D*$))")


def volume_pattern(path: Path) -> Path | None:
    """Return a pattern that matches this file and the others of its numbered series."""
    base = base_name(path)
    if not (counter := _COUNTER.search(base)):
        return None
    before, after = base[: counter.start()], path.name[counter.end() :]
    return path.with_name(f"{glob.escape(before)}[0-9]*{glob.escape(after)}")


def how_to_merge(path: Path) -> str | None:
    """Return advice on merging a 3D image with its numbered siblings, if it has any."""
    pattern = volume_pattern(path)
    names = [file.name for file in path.parent.glob(pattern.name)] if pattern else []
    if pattern is None or len(names) < 2:
        return None
    before, _, after = (part and shlex.quote(part) for part in str(pattern).partition("[0-9]*"))
    files = f"{before}[0-9]*{after}"
    # A shell would put volume 10 before volume 2.
    files = files if len(set(map(len, names))) == 1 else f"$(ls -v {files})"
    return (
        f"this is one of {len(names)} numbered 3D images; if they are a run's volumes, merge them "
        f"with `fslmerge -t run.nii.gz {files}` or SPM's 3D to 4D conversion, and give that with "
        "--tr"
    )
