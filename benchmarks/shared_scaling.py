"""How do the time and memory of the shared analysis grow with the study?

Usage: python -m benchmarks.shared_scaling OUT

Each study has 333 ROIs and one change, and is analysed in a process of its own. Finished sizes are
kept in the folder OUT. The time to draw the series is not counted.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.common import hardware, peak_megabytes, print_table
from fabisearch_cli.intersubject.cohort import Cohort, PooledContrast, PooledRun
from fabisearch_cli.intersubject.pooled_test import analyse
from fabisearch_cli.results.store import FileCheckpoints
from fabisearch_cli.runtime import Progress
from fabisearch_cli.stats.design import Design
from fabisearch_cli.stats.permutation import PermutationTest

SIZES = (100, 400), (1000, 400)
N_ROIS = 333


def measured(n_subjects: int, n_volumes: int) -> tuple[float, float, list[int]]:
    """Return the CPU seconds, peak megabytes and change points of one study."""
    drawing = []

    def series(subject: int) -> np.ndarray:
        began, random = time.process_time(), np.random.default_rng(subject)
        values = random.random((n_volumes, N_ROIS), dtype=np.float32)
        values[n_volumes // 2 :, :40] += random.random((n_volumes // 2, 1), dtype=np.float32) - 0.5
        drawing.append(time.process_time() - began)
        return values

    began, random = time.process_time(), np.random.default_rng(0)
    runs = [PooledRun(n, partial(series, n), np.arange(n_volumes), 2.0) for n in range(n_subjects)]
    communities = [str(roi // 26) for roi in range(N_ROIS)]
    cohort = Cohort(runs, 2.0)
    contrast = PooledContrast(cohort, PermutationTest(Design.one_sample(n_subjects), random))
    (findings,) = analyse(cohort, [contrast], communities, None, random, Progress())
    assert findings
    return (
        time.process_time() - began - sum(drawing),
        peak_megabytes(),
        [point.change_point for point in findings.points],
    )


def _in_own_process(size: tuple[int, int]) -> tuple[float, float, list[int]]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measured, *size).result()


def main(out: str) -> None:
    stages = FileCheckpoints(Path(out))
    results = [stages.remember("scaling", {"size": s}, partial(_in_own_process, s)) for s in SIZES]
    print(hardware())
    print_table(
        ["Subjects × volumes", "CPU seconds", "Times the first", "Peak MB", "Change points"],
        (
            [
                f"{n} × {length}",
                f"{seconds:.1f}",
                f"{seconds / results[0][0]:.1f}",
                round(mb),
                found,
            ]
            for (n, length), (seconds, mb, found) in zip(SIZES, results, strict=True)
        ),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
