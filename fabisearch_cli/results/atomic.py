"""Write files so that they appear whole or not at all, singly or as a set, one writer at a time."""

import errno
import os
import shutil
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLease

from fabisearch_cli.errors import FabisearchError

Content = str | bytes
# A file and its new content, or None to remove it.
Replacement = tuple[Path, Content | None]

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Windows denies access to a file that is open elsewhere; its shares, mounted on Unix, say "busy".
_IN_USE = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY)
# Virus scanners and search indexers hold a new file for a moment.
_SECONDS_BEFORE_RETRIES = (0.02, 0.1, 0.4)
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
# Twice the time for which NFS may show another host an outdated file.
_LEASE_SECONDS = 120


def as_bytes(content: Content) -> bytes:
    """Encode text as UTF-8, with its line ends unchanged on every platform."""
    return content.encode(errors="replace") if isinstance(content, str) else content


@contextmanager
def writing_to(place: Path) -> Iterator[None]:
    """Turn a failed write into an error that names `place` and the fix."""
    try:
        yield
    except OSError as error:
        fix = "free some space" if error.errno in _NO_SPACE else "check the path and permissions,"
        raise FabisearchError(
            f"cannot write here ({error.strerror or error}); {fix} or choose another "
            "place with --out, then run the same command again",
            place,
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[None]:
    """Turn denied access to an existing file into an error that says to close it."""
    try:
        yield
    except OSError as error:
        if error.errno not in _IN_USE or not path.is_file():
            raise
        raise FabisearchError(
            f"cannot replace this file ({error.strerror or error}); if it is open in Excel or "
            "another program, close it, or else check its permissions; then run the same command "
            "again",
            path,
        ) from None


def partial_in(folder: Path) -> Path:
    """Return an unused, hidden name in `folder` for something that is still being written."""
    return folder / f".{uuid.uuid4().hex}.partial"


def write_atomically(path: Path, content: Content) -> None:
    """Write one file beside its place, then rename it into place."""
    partial = partial_in(path.parent)
    with writing_to(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            _write_durably(partial, content)
            with replacing(path):
                _move(partial, path)
        finally:
            with suppress(OSError):
                partial.unlink()


def change_together(changes: Sequence[Replacement], staging: Path) -> None:
    """Make the changes in order, and if one fails, undo the earlier ones in reverse order.

    The files therefore pass only through states that the order of `changes` allows, even if the
    process is killed. `staging` is a scratch folder on the same file system, and is removed.
    """
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir(parents=True, exist_ok=True)
    made: list[tuple[Path, Path | None]] = []
    try:
        for target, new, backup in _stage(changes, staging):
            with replacing(target):
                _put(new, target)
            made.append((target, backup))
    except Exception:
        # Going on past a failure would restore a record without its files.
        with suppress(OSError):
            for target, backup in reversed(made):
                _put(backup, target)
        raise
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _stage(
    changes: Sequence[Replacement], staging: Path
) -> list[tuple[Path, Path | None, Path | None]]:
    """Return each target with its staged content and its backup, None standing for no file."""
    steps = []
    latest = {target: target if os.path.lexists(target) else None for target, _ in changes}
    for target, content in changes:
        new = backup = None
        if previous := latest[target]:
            with replacing(target):
                _copy(previous, backup := partial_in(staging))
        if content is not None:
            target.parent.mkdir(parents=True, exist_ok=True)
            _write_durably(new := partial_in(staging), content)
        latest[target] = new
        steps.append((target, new, backup))
    return steps


def _copy(source: Path, copy: Path) -> None:
    shutil.copyfile(source, copy, follow_symlinks=False)
    # Some network file systems refuse to set times and permissions.
    with suppress(OSError):
        shutil.copystat(source, copy, follow_symlinks=False)


def _put(source: Path | None, target: Path) -> None:
    if source:
        _move(source, target)
    else:
        target.unlink(missing_ok=True)


def _move(source: Path, target: Path) -> None:
    for seconds in _SECONDS_BEFORE_RETRIES:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(seconds)
    source.replace(target)


def _write_durably(path: Path, content: Content) -> None:
    with path.open("wb") as file:
        file.write(as_bytes(content))
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def exclusively(work: Path) -> Iterator[None]:
    """Hold the lock in the folder `work`, or a lease where the file system has no locks.

    A lease is a file that its holder keeps fresh, so one left by a killed process runs out.
    """
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(work / "lock", fallback_to_soft=False))
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            held.enter_context(SoftFileLease(work / "lease", lease_duration=_LEASE_SECONDS))
        yield
