"""Hold this process to a limit on its memory."""

import mmap
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

_POLL_SECONDS = 0.05
_BYTES_PER_MB = 2**20


def megabytes_held() -> float:
    """Return this process's resident memory; on Linux, without pages that a file backs."""
    try:
        _, resident, of_files, *_ = map(int, Path("/proc/self/statm").read_bytes().split())
    except OSError:
        import psutil

        return float(psutil.Process().memory_info().rss / _BYTES_PER_MB)
    return (resident - of_files) * mmap.PAGESIZE / _BYTES_PER_MB


@contextmanager
def memory_limit(megabytes: float, on_excess: Callable[[float], None]) -> Iterator[None]:
    """End the process with status 1 once it uses more, after telling `on_excess` how much.

    The system's own limits count reserved addresses, of which threads take many times what they
    use, and compiled libraries abort without a message when they meet one.
    """
    done = threading.Event()

    def watch() -> None:
        while (held := megabytes_held()) <= megabytes:
            if done.wait(_POLL_SECONDS):
                return
        try:
            on_excess(held)
        finally:
            os._exit(1)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
