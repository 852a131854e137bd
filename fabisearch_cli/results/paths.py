"""Where files lie, as a record states it, and whether a folder can be written to."""

import os
from collections.abc import Iterator
from pathlib import Path

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.bids import entities


def located(path: Path) -> Path:
    """Absolute, but still the link if it is one: git-annex links all point into one store."""
    return path.parent.resolve() / path.name


def relative_to(folder: Path, path: Path) -> str:
    """Seen from the results, so that a project folder can move as a whole."""
    try:
        return Path(os.path.relpath(located(path), folder.resolve())).as_posix()
    except ValueError:
        return located(path).as_posix()


def entities_along(source: Path) -> dict[str, str]:
    """From an input's name, or else from the folders that it lies in."""
    folders = (part.partition("-") for part in source.parts[-4:-1])
    named = {key: value for key, _, value in folders if key in ("sub", "ses") and value}
    return named | entities(source)


def files_below(folder: Path) -> Iterator[Path]:
    """Hidden folders are passed over: they hold working files, snapshots and version control."""
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        yield from (Path(parent, name) for name in files if not name.startswith("."))


def check_writable(folder: Path) -> None:
    nearest = next(
        place for place in (folder, *folder.absolute().parents) if os.path.lexists(place)
    )
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        cause = "it is read-only" if nearest.is_dir() else "it is not a folder"
        raise FabisearchError(f"cannot write here, as {cause}; choose another --out", nearest)
