"""Times one whole search and permutation test here and in R, with the same settings.

Usage: python -m benchmarks.beside_r [gordfmri.csv]. It needs R's package NMF (Debian: r-cran-nmf).
"""

import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import logged_fits, print_table, reference_run, scratch
from fabisearch_cli import detect

# Little effort, so that R takes minutes. The order is that of the R script's arguments.
_EFFORT: dict[str, Any] = {"rank": 7, "min_dist": 35, "n_runs": 2, "n_reps": 2}


def in_r(run: np.ndarray) -> tuple[float, int, Sequence[int]]:
    """Return the CPU seconds, the number of fits and the candidates."""
    with scratch() as folder:
        np.savetxt(table := Path(folder, "run.txt"), run + 100)
        command = ["Rscript", Path(__file__).with_name("fabisearch.R"), table, *_EFFORT.values()]
        seconds, n_fits, *found = subprocess.check_output(list(map(str, command))).split()
    return float(seconds), int(n_fits), list(map(int, found))


def here(run: np.ndarray, stepping: str) -> tuple[float, int, Sequence[int]]:
    """Return the same. The time includes the surrogate test, which R does not make."""
    options: dict[str, Any] = {
        **_EFFORT,
        "as_published": True,
        "stepping": stepping,
        "networks": False,
        "jobs": 1,
    }
    detect(run[:80, :20], **options)  # loads the libraries, as the R script does before it times
    with logged_fits() as fits:
        began = time.process_time()
        found = [candidate.change_point for candidate in detect(run, **options).candidates]
        return time.process_time() - began, sum(map(len, fits.values())), found


def main() -> None:
    run = reference_run(sys.argv[1:])
    measured = {"R": in_r(run), "Exact": here(run, "exact"), "Long steps": here(run, "long")}
    print_table(
        [str(_EFFORT), "CPU seconds", "Times as fast", "Fits", "Candidates"],
        [
            (name, f"{seconds:.2f}", f"{measured['R'][0] / seconds:.0f}", n_fits, found)
            for name, (seconds, n_fits, found) in measured.items()
        ],
    )


if __name__ == "__main__":
    main()
