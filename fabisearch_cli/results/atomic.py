"""Files that appear whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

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
