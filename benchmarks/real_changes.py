"""Measures how well known changes are found in real runs: task switches, and the onset of a drug.

Usage: python -m benchmarks.real_changes DATA OUT. A run that was stopped resumes.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.common import SWITCHES, print_table, runs_in
from fabisearch_cli import extract
from fabisearch_cli.analysis.findings import Analysis
from fabisearch_cli.analysis.pipeline import analyze
from fabisearch_cli.results.store import FileCheckpoints
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.study.clock import f1, n_matched

_STRETCH, _SWITCH_AT, _MARGIN = 200, (75, 120), 20
_TR = 1.5
_ONSET = range(220, 291)
# The search only adds candidates to the scan's points, and at full effort it takes minutes.
_LIGHT_SEARCH = {"rank": 6, "n_runs": 2, "n_reps": 2}

Stretch = tuple[np.ndarray, int]


@dataclass(frozen=True)
class Detector:
    runtime: Runtime

    def __call__(self, run: np.ndarray, **options: Any) -> Analysis:
        return analyze(extract(run, networks=False, **options), self.runtime)

    def scan(self, run: np.ndarray) -> list[int]:
        return self(run, method="scan").change_points


def _stretch(run: np.ndarray, switch: int, at: int) -> Stretch:
    return run[switch - at : switch - at + _STRETCH], at


def _stretch_row(name: str, found: Sequence[list[int]], of: Sequence[Stretch]) -> Sequence[object]:
    hits = sum(n_matched(points, [at], _MARGIN) for points, (_, at) in zip(found, of, strict=True))
    others = (sum(map(len, found)) - hits) / len(of)
    return name, f"{hits} of {len(of)} ({hits / len(of):.0%})", f"{others:.2f}"


def stretch_rows(runs: Sequence[np.ndarray], detect: Detector) -> Iterator[Sequence[object]]:
    """Yield how often the one switch in a short stretch is found."""
    every = [_stretch(*choice) for choice in product(runs, SWITCHES, _SWITCH_AT)]
    yield _stretch_row("--method scan, on all", [detect.scan(part) for part, _ in every], every)
    # Two for each person, going round the switches.
    some = [
        _stretch(runs[n // 2], SWITCHES[n % len(SWITCHES)], _SWITCH_AT[n % 2])
        for n in range(2 * len(runs))
    ]
    yield _stretch_row("--method scan", [detect.scan(part) for part, _ in some], some)
    published = [detect(part, stationary_check=False).change_points for part, _ in some]
    yield _stretch_row("The original FaBiSearch test", published, some)


def whole_rows(runs: Sequence[np.ndarray], detect: Detector) -> Iterator[Sequence[object]]:
    """Yield the F1 scores of whole runs, interpolated to 1, 2 and 4 times their sampling rate."""
    methods: dict[str, Any] = {"--method scan": {"method": "scan"}, "The default": _LIGHT_SEARCH}
    for (name, options), times in product(methods.items(), (1, 2, 4)):
        began = time.process_time()
        found = [detect(_upsampled(run, times), **options).change_points for run in runs]
        seconds = (time.process_time() - began) / len(runs)
        truth = [switch * times for switch in SWITCHES]
        scores = (
            np.mean([f1(p, truth, margin * times) or 0 for p in found]) for margin in (20, 10)
        )
        n_found = np.mean(list(map(len, found)))
        yield name, _TR / times, *(f"{s:.2f}" for s in scores), n_found, f"{seconds:.1f}"


def _upsampled(run: np.ndarray, times: int) -> np.ndarray:
    spline = CubicSpline(np.arange(len(run)), run)
    return np.asarray(spline(np.arange((len(run) - 1) * times + 1) / times))


def drug_rows(folder: Path, detect: Detector) -> Iterator[Sequence[object]]:
    """Yield how often a point lies at the injection, under the drug and under placebo."""
    for session in ("dmt", "placebo"):
        found = [detect.scan(run) for run in runs_in(folder, f"*_task-{session}.npy")]
        at_onset = sum(any(point in _ONSET for point in points) for points in found)
        elsewhere = np.mean([sum(point not in _ONSET for point in points) for points in found])
        yield session, f"{at_onset} of {len(found)}", f"{elsewhere:.1f}"


def main(data: str, out: str) -> None:
    runs = runs_in(Path(data, "multitask"), "*.netts")
    with Runtime(checkpoints=FileCheckpoints(Path(out))) as runtime:
        detect = Detector(runtime)
        print_table(
            ["By scan", "A point in volumes 220–290", "Other points a run"],
            drug_rows(Path(data, "drug"), detect),
        )
        print_table(["Stretches", "Switch found", "Other points"], stretch_rows(runs, detect))
        print_table(
            ["Whole runs", "TR", "F1 ±30 s", "F1 ±15 s", "Points", "CPU seconds"],
            whole_rows(runs, detect),
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
