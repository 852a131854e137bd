"""Allow one writer at a time in a folder, also on a file system without locks."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, SoftFileLease

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
# Twice the time for which NFS may show another host an outdated file.
_LEASE_SECONDS = 120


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
