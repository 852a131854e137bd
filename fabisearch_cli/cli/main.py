"""Define the program. Commands import their work when they run, so that --help stays quick."""

import os
import signal
import sys
import threading
from types import FrameType

import click

from fabisearch_cli.cli import experiments, single_runs, tools
from fabisearch_cli.cli.encoding import configure_streams
from fabisearch_cli.version import __version__

_SECONDS_TO_UNWIND = 1.2
# Accelerate, the BLAS of macOS, can be limited in no other way.
_BLAS_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_SHOW_CURSOR = b"\x1b[?25h"


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="fabisearch")
def fabisearch() -> None:
    """Find when the brain's network structure changes.

    \b
    Try it:
      fabisearch simulate demo -o sub-01.nii.gz
      fabisearch detect sub-01.nii.gz --method scan

    `fabisearch COMMAND --help` gives a command's options, with examples.
    """


for command in (
    single_runs.detect,
    single_runs.extract,
    single_runs.rank,
    single_runs.networks,
    experiments.run,
    experiments.bids,
    experiments.group,
    tools.plot,
    tools.simulate,
):
    fabisearch.add_command(command)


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


def main() -> None:
    """Set up the process's threads, streams and Ctrl-C, then run the command line."""
    # Starting BLAS threads that are never used costs time on a large node.
    for variable in _BLAS_THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    configure_streams()
    signal.signal(signal.SIGINT, _interrupt)
    try:
        fabisearch(prog_name="fabisearch")
    except _Interrupted:
        _exit_interrupted()
        sys.exit(128 + signal.SIGINT)
