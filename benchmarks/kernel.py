"""Times the kernel beside scikit-learn and matrix multiplication, on two cores, and its waits.

Usage: python -m benchmarks.kernel [gordfmri.csv]
"""

import signal
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from sklearn.decomposition import NMF

from benchmarks.common import (
    FABISEARCH,
    fastest,
    hardware,
    measured,
    print_table,
    reference_run,
    scratch,
)
from fabisearch_cli.nmf.fit import random_start, shifted
from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.nmf.kl import KLBlock
from fabisearch_cli.runtime import Runtime

_RANKS = (3, 5, 7, 11, 20)
_NEVER_CANCELLED = np.zeros(1, dtype=bool)
_ITERATIONS = 300


def by_rank(values: np.ndarray) -> Iterator[Sequence[object]]:
    """Yield for each rank the compile time, and how an exact iteration compares."""
    square, block = np.ones((1024, 1024), dtype=np.float32), KLBlock(values, long_steps=False)

    def row(rank: int) -> Sequence[object]:
        w, h = random_start(values, rank, np.random.default_rng(0))
        compiling = fastest(lambda: block.solve(w, h, _NEVER_CANCELLED, 1), 1)
        iterations = block.solve(w, h, _NEVER_CANCELLED).iterations
        own = fastest(lambda: block.solve(w, h, _NEVER_CANCELLED), 7) / iterations
        # Measured beside each rank, because a shared machine's speed drifts.
        peak = 2 * 1024**3 / fastest(lambda: square @ square, 7)
        share, ratio = 8 * values.size * rank / own / peak, _scikit_learn(values, w, h) / own
        return rank, f"{compiling:.2f}", f"{own * 1e6:.0f}", f"{share:.0%}", f"{ratio:.1f}"

    return map(row, _RANKS)


def _scikit_learn(values: np.ndarray, w: np.ndarray, h: np.ndarray) -> float:
    model = NMF(len(h), init="custom", solver="mu", beta_loss=1, max_iter=_ITERATIONS, tol=0)
    with warnings.catch_warnings(action="ignore"):
        return fastest(lambda: model.fit(values.astype(float), W=+w, H=+h)) / _ITERATIONS


def on_two_cores(values: np.ndarray) -> float:
    """Return how many times as fast many starts in long steps are on two threads."""

    def many_starts(jobs: int) -> None:
        with Runtime(jobs) as runtime:
            fitter = Fitter("kl", 0, runtime)
            fitter.fit_many(fitter.prepare(values), 7, 300, "benchmark")

    return fastest(lambda: many_starts(1)) / fastest(lambda: many_starts(2))


def seconds_to_stop() -> float:
    """Return the time from Ctrl-C in a search to the command's exit."""
    with scratch() as folder:
        measured(*FABISEARCH, "simulate", "sim4", "-o", run := Path(folder, "run.npy"))
        command = [*FABISEARCH, "detect", str(run), "--rank", "11", "-o", folder]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            next(line for line in process.stderr or () if "Searching" in line)
            time.sleep(1)
            began = time.perf_counter()
            process.send_signal(signal.SIGINT)
            process.communicate()
        return time.perf_counter() - began


def main() -> None:
    block = shifted(reference_run(sys.argv[1:]), 100)[:70]
    print(f"Machine: {hardware()}")
    columns = ["Seconds to compile", "µs an iteration", "Of sgemm's rate", "Times scikit-learn"]
    with Runtime(1):
        print_table(["Rank, on 70 × 333", *columns], by_rank(block))
    print(f"Two cores are {on_two_cores(block):.2f} times as fast as one.")
    print(f"--help takes {min(measured(*FABISEARCH, '--help')[0] for _ in range(5)):.2f} s.")
    print(f"Ctrl-C ends a search in {seconds_to_stop():.2f} s.")


if __name__ == "__main__":
    main()
