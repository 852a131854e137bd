"""Real task switches: scan beside ruptures and changeforest.

Usage: python -m benchmarks.multitask FOLDER, which holds the study's .netts files.
"""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import ruptures
from changeforest import Control, changeforest

from benchmarks.common import SWITCHES, print_table, runs_in
from fabisearch_cli import detect
from fabisearch_cli.study.clock import f1, n_matched

_MIN_DIST = 35


def _changeforest(run: np.ndarray) -> list[int]:
    control = Control(minimal_relative_segment_length=_MIN_DIST / len(run), seed=0)
    return list(changeforest(run, "random_forest", "bs", control).split_points())


_DETECTORS: dict[str, Callable[[np.ndarray], list[int]]] = {
    "scan": lambda run: detect(run, method="scan", networks=False).change_points,
    "ruptures (RBF kernel, told there are seven)": lambda run: ruptures.KernelCPD(
        "rbf", min_size=_MIN_DIST
    ).fit_predict(run, n_bkps=len(SWITCHES))[:-1],
    "changeforest": _changeforest,
}


def rows(runs: Sequence[np.ndarray]) -> Iterator[Sequence[object]]:
    for name, detector in _DETECTORS.items():
        began = time.process_time()
        found = [detector(run) for run in runs]
        seconds = (time.process_time() - began) / len(runs)
        scores = [
            np.mean([f1(points, SWITCHES, margin) or 0 for points in found]) for margin in (20, 10)
        ]
        hits = sum(n_matched(points, SWITCHES, 20) for points in found) / len(runs)
        yield (
            name,
            *(f"{score:.2f}" for score in scores),
            f"{hits:.1f}",
            f"{np.mean(list(map(len, found))):.1f}",
            f"{seconds:.1f}",
        )


def main(folder: str) -> None:
    runs = runs_in(Path(folder), "*.netts")
    print_table(
        [
            f"{len(runs)} runs",
            "F1 ±20",
            "F1 ±10",
            "Switches found, of 7",
            "Detections",
            "CPU seconds",
        ],
        rows(runs),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
