"""Files that appear whole or not at all."""

import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fabisearch_cli.errors import FabisearchError


@contextmanager
def writing_to(place: Path) -> Iterator[None]:
    """Turn a failed write into a clear error."""
    try:
        yield
    except OSError as error:
        raise FabisearchError(
            f"cannot write here ({error.strerror or error}); free some space or choose another "
            "place with --out, then run the same command again",
            place,
        ) from None


def write_durably(path: Path, content: str | bytes) -> None:
    with path.open("wb") as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


def write_atomically(path: Path, content: str | bytes) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    with writing_to(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_durably(partial, content)
            partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()


def replace_files(
    folder: Path, files: Mapping[str, str], record_name: str, record: dict[str, Any]
) -> None:
    """Write a set of files, remove those that only the last set had, and write its record last."""
    earlier: list[str] = []
    with suppress(OSError, ValueError, KeyError, TypeError):
        earlier = list(json.loads((folder / record_name).read_bytes())["files"])
    for name, text in files.items():
        write_atomically(folder / name, text)
    with writing_to(folder):
        for name in {Path(name).name for name in earlier} - files.keys():
            (folder / name).unlink(missing_ok=True)
    write_atomically(
        folder / record_name, json.dumps(record | {"files": list(files)}, indent=2) + "\n"
    )
