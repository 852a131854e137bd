"""Measures how processor time and memory grow with the ROIs and the volumes.

Usage: python -m benchmarks.scaling
"""

import json
import math
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from typing import Any

from benchmarks.common import changing_run, logged_fits, peak_megabytes, print_table
from fabisearch_cli import detect

# The cost is in proportion to the starts, so few of them show how it grows.
_OPTIONS: dict[str, dict[str, Any]] = {
    "fabisearch": {"rank": 6, "n_runs": 10, "n_reps": 20, "network_runs": 20},
    "scan": {"method": "scan", "networks": False},
}


def _measure(method: str, n_volumes: int, n_rois: int) -> list[float]:
    """Return seconds, peak MB, and the arithmetic of the fits or the MB that a scan allocates."""
    run = changing_run(n_volumes, n_rois)
    options: dict[str, Any] = _OPTIONS[method] | {"jobs": 1}
    detect(run[:80, :30], **options)
    with logged_fits() as fits:
        began = time.process_time()
        detect(run, **options)
        seconds = time.process_time() - began
    peak = peak_megabytes()
    if method != "scan":
        row_ranks = sum(key[0] * key[1] * sum(iterations) for key, iterations in fits.items())
        return [seconds, peak, 8 * n_rois * row_ranks / 1e9]
    tracemalloc.start()
    detect(run, **options)
    return [seconds, peak, tracemalloc.get_traced_memory()[1] / 1e6]


def rows(method: str, sizes: Sequence[tuple[int, int]]) -> Iterator[Sequence[object]]:
    """Yield a row for each size, measured in a process of its own."""
    first = None
    for size in sizes:
        command = [sys.executable, "-m", "benchmarks.scaling", method, *map(str, size)]
        seconds, peak, extra = measures = json.loads(subprocess.check_output(command))
        first = first or measures
        yield (
            "{} × {}".format(*size),
            f"{seconds:.2f} ({seconds / first[0]:.1f}×)",
            f"{peak:.0f}",
            f"{extra:.0f} ({extra / first[2]:.1f}×)",
        )


def main() -> None:
    columns = ["CPU seconds", "Peak MB"]
    print_table(
        ["FaBiSearch", *columns, "Work of the fits"],
        rows("fabisearch", [(200, 333), (200, 3330), (2000, 333)]),
    )
    print(f"T log T grows {10 * math.log(2000) / math.log(200):.1f} times from 200 to 2000.")
    for sizes in ([(197, 333), (1970, 333)], [(1017, 157), (10170, 157)]):
        print_table(["scan", *columns, "MB allocated"], rows("scan", sizes))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(_measure(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))))
    else:
        main()
