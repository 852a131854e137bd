"""Hold this process to a limit on its memory."""

import os
import resource
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

_SECONDS_BETWEEN_LOOKS = 0.05
_BYTES_PER_MB = 2**20


def megabytes_held() -> float:
    """On Linux, resident now and not backed by a file. Elsewhere, the resident peak so far."""
    try:
        _, resident, of_files, *_ = map(int, Path("/proc/self/statm").read_text().split())
    except OSError:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak * (1 if sys.platform == "darwin" else 1024) / _BYTES_PER_MB
    return (resident - of_files) * resource.getpagesize() / _BYTES_PER_MB


@contextmanager
def memory_limit(megabytes: float, last_words: Callable[[float], None]) -> Iterator[None]:
    """Ends the process with status 1 once it holds more. `last_words` is told how much.

    The system's own limits count reserved addresses, of which threads take many times what they
    use, and compiled libraries abort without a message when they meet one.
    """
    done = threading.Event()

    def watch() -> None:
        while (held := megabytes_held()) <= megabytes:
            if done.wait(_SECONDS_BETWEEN_LOOKS):
                return
        try:
            last_words(held)
        finally:
            os._exit(1)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
