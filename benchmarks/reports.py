"""Time and size of a run's report, and time and memory of a large group.

Usage: python -m benchmarks.reports
"""

import json
import os
import time
from pathlib import Path

import numpy as np

from benchmarks.common import FABISEARCH, measured, print_table, scratch
from benchmarks.made_up_results import write_run
from fabisearch_cli import detect
from fabisearch_cli.inputs.atlas import gordon_labels
from fabisearch_cli.results import names
from fabisearch_cli.simulation.designs import abrupt, autoregressive, clustered

_N_RUNS, _DISTINCT_RUNS, _N_SEGMENTS = 1000, 20, 5


def report_cost() -> tuple[int, float, float]:
    random = np.random.default_rng(0)
    states = [clustered(random.integers(5, size=333), 0.1) for _ in range(_N_SEGMENTS)]
    analysis = detect(
        abrupt(states, [60] * _N_SEGMENTS, autoregressive(random)).values, method="scan", rank=6
    )
    began = time.perf_counter()
    from fabisearch_cli.report.run.page import run_page

    page = run_page(analysis, "run")
    return len(analysis.segments), time.perf_counter() - began, len(page.encode()) / 1e6


def write_group(out: Path) -> None:
    """A few distinct runs, linked under many names; each is still read and compared."""
    random, rois = np.random.default_rng(0), gordon_labels().rois
    states = random.integers(7, size=(6, len(rois)))
    for number in range(_N_RUNS):
        stem, source = (f"sub-{n // 2}_ses-{n % 2}" for n in (number, number % _DISTINCT_RUNS))
        if number < _DISTINCT_RUNS:
            clusters = states[random.integers(6, size=_N_SEGMENTS)]
            clusters = np.where(
                random.random(clusters.shape) < 0.2,
                random.integers(7, size=clusters.shape),
                clusters,
            )
            networks = [(c[:, None] == c) - np.eye(len(c)) for c in clusters]
            points = (
                np.arange(1, _N_SEGMENTS) * 60 + random.integers(-9, 9, _N_SEGMENTS - 1)
            ).tolist()
            write_run(out, f"{stem}.csv", rois, 300, points, networks)
            continue
        record = json.loads((out / (source + names.RECORDS["detect"])).read_text())
        for name in record["files"]:
            os.link(out / (source + name), out / (stem + name))
        record |= {"input": {"path": f"{stem}.csv", "sha256": stem}, "signature": stem}
        (out / (stem + names.RECORDS["detect"])).write_text(json.dumps(record))


def main() -> None:
    n_segments, seconds, size = report_cost()
    with scratch() as folder:
        write_group(Path(folder))
        group_seconds, peak = measured(*FABISEARCH, "group", folder)
    print_table(
        ["333 ROIs", "Seconds", "MB"],
        [
            (
                f"A run's report of {n_segments} segments, imports included",
                f"{seconds:.1f}",
                f"{size:.1f} (file)",
            ),
            (
                f"`group` on {_N_RUNS} runs of {_N_SEGMENTS} segments",
                f"{group_seconds:.0f}",
                f"{peak:.0f} (peak memory)",
            ),
        ],
    )


if __name__ == "__main__":
    main()
