"""How time and memory grow with the ROIs and the volumes.

Usage: python -m benchmarks.scaling
"""

import json
import math
import resource
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from benchmarks.common import print_table
from fabisearch_cli import detect
from fabisearch_cli.simulation.designs import abrupt, autoregressive, clustered
from fabisearch_cli.simulation.filtering import band_passed

# The cost is in proportion to the starts, so few of them show how it grows.
_OPTIONS: dict[str, dict[str, Any]] = {
    "fabisearch": {"rank": 6, "n_runs": 4, "n_reps": 8, "network_runs": 8},
    "scan": {"method": "scan", "networks": False},
}
_SEGMENT = 100


def _measure(method: str, n_volumes: int, n_rois: int) -> list[float]:
    """CPU seconds, the process's peak MB, and for scan the MB that it allocates."""
    random = np.random.default_rng(0)
    lengths = [len(part) for part in np.array_split(range(n_volumes), round(n_volumes / _SEGMENT))]
    states = [clustered(random.integers(4, size=n_rois), 0.1) for _ in lengths]
    run = band_passed(abrupt(states, lengths, autoregressive(random)).values)
    del states
    options = _OPTIONS[method] | {"jobs": 1}
    detect(run[:80, :30], **options)
    began = time.process_time()
    detect(run, **options)
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    tracemalloc.start()
    if method == "scan":
        detect(run, **options)
    return [
        seconds,
        peak / (1e6 if sys.platform == "darwin" else 1e3),
        tracemalloc.get_traced_memory()[1] / 1e6,
    ]


def rows(method: str, sizes: Sequence[tuple[int, int]]) -> Iterator[Sequence[object]]:
    first = None
    for size in sizes:
        command = [sys.executable, "-m", "benchmarks.scaling", method, *map(str, size)]
        seconds, peak, allocated = json.loads(subprocess.check_output(command))
        first = first or seconds
        memory = [f"{peak:.0f}", f"{allocated:.1f}"] if method == "scan" else [f"{peak:.0f}"]
        yield "{} × {}".format(*size), f"{seconds:.2f}", f"{seconds / first:.1f}", *memory


def main() -> None:
    columns = ["CPU seconds", "Times the first", "Peak MB"]
    print_table(
        ["FaBiSearch", *columns], rows("fabisearch", [(200, 333), (200, 3330), (2000, 333)])
    )
    print(f"T log T grows {10 * math.log(2000) / math.log(200):.1f} times from 200 to 2000.")
    for sizes in ([(197, 333), (1970, 333)], [(1017, 157), (10170, 157)]):
        print_table(["scan", *columns, "Allocated MB"], rows("scan", sizes))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(_measure(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))))
    else:
        main()
