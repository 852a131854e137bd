"""Measures how well known changes are found in real runs: task switches, and the onset of a drug.

It also counts what the report says of real change points and unrelated events.

Usage: python -m benchmarks.real_changes DATA OUT. A run that was stopped resumes.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.common import SWITCHES, print_table, runs_in
from fabisearch_cli import extract
from fabisearch_cli.analysis.findings import Findings
from fabisearch_cli.analysis.pipeline import analyze
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.inputs.atlas import gordon_labels
from fabisearch_cli.report.common.roi_labels import main_communities
from fabisearch_cli.report.run.run_summary import against_events
from fabisearch_cli.results.store import FileCheckpoints
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.study.clock import f1, n_matched

_STRETCH, _SWITCH_AT, _MARGIN = 200, (75, 120), 20
_TR = 1.5
_N_DESIGNS = 100
_ONSET = range(220, 291)
# The search only adds candidates to the scan's points, and at full effort it takes minutes.
_LIGHT_SEARCH = {"rank": 6, "n_runs": 2, "n_reps": 2}

Stretch = tuple[np.ndarray, int]


@dataclass(frozen=True)
class Detector:
    runtime: Runtime

    def __call__(self, run: np.ndarray, **options: Any) -> Findings:
        return analyze(extract(run, networks=False, **options), self.runtime)

    def scan(self, run: np.ndarray, **options: Any) -> list[int]:
        return self(run, method="scan", **options).change_points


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
    damped = [detect.scan(part, damping=2) for part, _ in every]
    yield _stretch_row("The same with --damping 2", damped, every)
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


def event_rows(runs: Sequence[np.ndarray], detect: Detector) -> Iterator[Sequence[object]]:
    """Yield how often the runs' change points are said to lie near events, by TR and design."""
    random = np.random.default_rng(0)

    def is_near(analysis: Findings, onsets: np.ndarray, tr: float) -> bool:
        events = tuple(Event(onset, 0, "") for onset in onsets)
        timeline = replace(analysis.series.timeline, tr=tr)
        series = replace(analysis.series, events=events, timeline=timeline)
        test = against_events(replace(analysis, series=series))
        return test is not None and test.p_value <= LEVEL

    designs = {
        "3 at random": lambda: random.random(3),
        "120 at random": lambda: random.random(120),
        "5 or 12 blocks": lambda: np.arange(random.random(), n := random.choice([5, 12])) / n,
        "Blocks as long as the task's": lambda: (random.random() + np.arange(8)) / 8,
    }
    analyses, trs = [detect(run, method="scan") for run in runs], (0.5, _TR, 3)
    for name, shares in designs.items():
        said = [
            [is_near(one, shares() * len(runs[0]) * tr, tr) for one in analyses * _N_DESIGNS]
            for tr in trs
        ]
        yield name, *(f"{np.mean(own):.1%}" for own in said)
    found = sum(is_near(one, _TR * np.array(SWITCHES), _TR) for one in analyses)
    yield "The true switches", "", f"{found} of {len(runs)}", ""


def community_rows() -> Iterator[Sequence[object]]:
    """Yield how often a community is singled out among ROIs that were drawn at random."""
    rois, random = gordon_labels().rois, np.random.default_rng(0)
    for count in (5, 20, 100):
        chosen = (random.permutation(len(rois))[:count] for _ in range(1000))
        yield count, f"{np.mean([bool(main_communities(rois, some)) for some in chosen]):.1%}"


def main(data: str, out: str) -> None:
    runs = runs_in(Path(data, "multitask"), "*.netts")
    with Runtime(checkpoints=FileCheckpoints(Path(out))) as runtime:
        detect = Detector(runtime)
        print_table(
            ["By scan", "A point in volumes 220–290", "Other points a run"],
            drug_rows(Path(data, "drug"), detect),
        )
        print_table(["Events", "TR 0.5 s", "1.5 s", "3 s"], event_rows(runs, detect))
        print_table(["ROIs", "A community is named"], community_rows())
        print_table(["Stretches", "Switch found", "Other points"], stretch_rows(runs, detect))
        print_table(
            ["Whole runs", "TR", "F1 ±30 s", "F1 ±15 s", "Points", "CPU seconds"],
            whole_rows(runs, detect),
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
