"""Set up the process: its threads, streams and Ctrl-C. Nothing slow is imported before that."""

import io
import os
import signal
import sys
import threading
from types import FrameType

from fabisearch_cli.wording import SPELL_IN_ASCII

_SECONDS_TO_UNWIND = 1.2
# Accelerate, the BLAS of macOS, can be limited in no other way.
_BLAS_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_SHOW_CURSOR = b"\x1b[?25h"


class _Interrupted(BaseException):
    """Signals Ctrl-C. Click would turn a KeyboardInterrupt into an ordinary exit."""


def _exit_interrupted() -> None:
    os.write(
        2, _SHOW_CURSOR * os.isatty(2) + b"\nInterrupted. The same command picks up from here.\n"
    )
    if sys.platform == "win32":
        # There os.kill would exit with the signal's number, 2, which means a usage error.
        os._exit(128 + signal.SIGINT)
    # Only death by the signal itself makes a shell loop stop too.
    os.kill(os.getpid(), signal.SIGINT)


def _interrupt(number: int, frame: FrameType | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Compiling cannot be stopped from Python.
    deadline = threading.Timer(_SECONDS_TO_UNWIND, _exit_interrupted)
    deadline.daemon = True
    deadline.start()
    raise _Interrupted


def _stop_at_once(number: int, frame: FrameType | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    _exit_interrupted()


def main() -> None:
    """Set up the process, then run the command line."""
    signal.signal(signal.SIGINT, _stop_at_once)
    # Starting BLAS threads that are never used costs time on a large node.
    for variable in _BLAS_THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    # Pipes and files get UTF-8, and a terminal gets in ASCII what it cannot show.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors=SPELL_IN_ASCII)
    from fabisearch_cli.cli.program import fabisearch

    try:
        signal.signal(signal.SIGINT, _interrupt)
        fabisearch(prog_name="fabisearch")
    except _Interrupted:
        _exit_interrupted()
        sys.exit(128 + signal.SIGINT)
