"""Waiting that is not analysis: --help, compiling, and Ctrl-C.

Usage: python -m benchmarks.start_up
"""

import signal
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.common import FABISEARCH, measured, print_table, scratch

_COMPILE = """
import numpy as np
from fabisearch_cli.nmf.kernel import KLBlock
for rank in range(1, 13):
    x = np.ones((20, 20), np.float32)
    KLBlock(x).solve(x[:, :rank], x[:rank], np.zeros(1, bool), 1)
"""


def _seconds_to_stop(folder: str) -> float:
    run = Path(folder, "run.npy")
    measured(*FABISEARCH, "simulate", "sim4", "-o", run)
    command = [*FABISEARCH, "detect", str(run), "--rank", "11", "-o", folder]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr or () if "Searching" in line)
        time.sleep(3)
        began = time.perf_counter()
        process.send_signal(signal.SIGINT)
        process.communicate()
    return time.perf_counter() - began


def main() -> None:
    with scratch() as folder:
        cache = {"NUMBA_CACHE_DIR": folder}
        cold, warm = (
            measured(sys.executable, "-c", _COMPILE, environment=cache)[0] for _ in range(2)
        )
        seconds = {
            "`fabisearch --help`": min(measured(*FABISEARCH, "--help")[0] for _ in range(5)),
            "Compiling ranks 1 to 12, once": cold - warm,
            "From Ctrl-C to exit": _seconds_to_stop(folder),
        }
    print_table(["Wait", "Seconds"], [(name, f"{value:.2f}") for name, value in seconds.items()])


if __name__ == "__main__":
    main()
