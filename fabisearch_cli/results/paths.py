"""Where files lie, as a record states it, and whether a folder can be written to."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from fabisearch_cli.errors import FabisearchError


def located(path: Path) -> Path:
    """Make a path absolute, but keep a final link: git-annex links all point into one store."""
    # Unlike Path.resolve, realpath does not raise at a loop of links.
    return Path(os.path.realpath(path.parent), path.name)


def relative_to(folder: Path, path: Path) -> str:
    """Return a path as seen from the results, so that a project can move as a whole."""
    try:
        return Path(os.path.relpath(located(path), folder.resolve())).as_posix()
    except ValueError:
        return located(path).as_posix()


def files_below(folder: Path, on_closed: Callable[[OSError], None] | None = None) -> Iterator[Path]:
    """Yield the files in `folder` and below it, through links too, each folder once.

    Hidden folders are passed over: they hold working files, snapshots and version control.
    `on_closed` is called for a folder that cannot be listed.
    """
    seen, waiting = set(), [folder]
    # Links wait their turn, so that a folder which is also here under its own name keeps that.
    while waiting:
        for parent, folders, files in os.walk(waiting.pop(0), onerror=on_closed):
            if (real := Path(parent).resolve()) in seen:
                folders.clear()
                continue
            seen.add(real)
            folders[:] = sorted(name for name in folders if not name.startswith("."))
            links = (path for name in folders if (path := Path(parent, name)).is_symlink())
            waiting += [link for link in links if not real.is_relative_to(os.path.realpath(link))]
            yield from (Path(parent, name) for name in files if not name.startswith("."))


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to."""
    nearest = next(
        place for place in (folder, *folder.absolute().parents) if os.path.lexists(place)
    )
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        cause = "it is read-only" if nearest.is_dir() else "it is not a folder"
        raise FabisearchError(f"cannot write here, as {cause}; choose another --out", nearest)
