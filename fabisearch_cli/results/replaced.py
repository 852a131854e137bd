"""Keep copies of replaced files that the user may have edited, where the user can see them."""

import os
from contextlib import suppress
from itertools import count
from pathlib import Path

from fabisearch_cli.results.atomic import write_atomically
from fabisearch_cli.results.names import WORK_FOLDER

REPLACED_FOLDER = "replaced_files"
_HIDDEN_FOLDER = Path(WORK_FOLDER, "replaced")  # where release 2 put them


def keep_copy(out: Path, name: str | Path, content: bytes) -> None:
    """Store `content` as `name` among the replaced files, numbered if another copy has the name."""
    first = out / REPLACED_FOLDER / name
    for number in count(1):
        path = first if number == 1 else first.with_stem(f"{first.stem}_{number}")
        if not os.path.lexists(path):
            write_atomically(path, content)
        if path.is_file() and path.read_bytes() == content:
            return


def move_hidden_copies(out: Path) -> None:
    """Move copies out of the working folder, which users may delete."""
    hidden = out / _HIDDEN_FOLDER
    for parent, _, files in os.walk(hidden, topdown=False):
        # What is open in another program stays until the next time.
        with suppress(OSError):
            for path in (Path(parent, name) for name in files):
                keep_copy(out, path.relative_to(hidden), path.read_bytes())
                path.unlink()
            Path(parent).rmdir()
