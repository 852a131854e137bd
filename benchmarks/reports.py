"""CPU time and size of a run's report, and of a study's report with its PDFs.

Usage: python -m benchmarks.reports
"""

import time
from collections.abc import Callable, Mapping

import numpy as np

from benchmarks.common import print_table
from fabisearch_cli import detect, group
from fabisearch_cli.report.run.run_page import run_page
from fabisearch_cli.report.study.study_page import report_files
from fabisearch_cli.report.study.study_summary import sections_of
from fabisearch_cli.simulation.designs import abrupt, autoregressive, clustered

_N_SEGMENTS, _STUDY_SIZES = 5, (20, 1000)
Report = Callable[[], Mapping[str, str | bytes]]


def _runs(n_runs: int, n_rois: int, n_segments: int) -> list[np.ndarray]:
    random = np.random.default_rng(0)
    states = [clustered(random.integers(5, size=n_rois), 0.1) for _ in range(n_segments)]
    return [abrupt(states, [60] * n_segments, autoregressive(random)).values for _ in range(n_runs)]


def _run_report() -> tuple[str, Report]:
    analysis = detect(_runs(1, 333, _N_SEGMENTS)[0], method="scan", rank=6)
    name = f"A run of {len(analysis.segments)} segments and 333 ROIs"
    return name, lambda: {"report.html": run_page(analysis, "run")}


def _study_report(n_runs: int) -> tuple[str, Report]:
    overview = group(_runs(n_runs, 40, 3), tr=2)._overview

    def report() -> Mapping[str, str | bytes]:
        files = report_files(overview, sections_of(overview), "study", True)
        return {file.name: file.content for file in files}

    return f"A study of {n_runs} runs and 40 ROIs", report


def _cost(report: Report) -> tuple[str, str, str]:
    report()  # so that imports do not count
    began = time.process_time()
    sizes = {name: len(content) / 1e6 for name, content in report().items()}
    seconds, page = time.process_time() - began, sizes.pop("report.html")
    return f"{seconds:.1f}", f"{page:.2f}", f"{sum(sizes.values()):.2f}" if sizes else ""


def main() -> None:
    reports = [_run_report(), *map(_study_report, _STUDY_SIZES)]
    print_table(
        ["Report", "CPU seconds", "Page, MB", "Other files, MB"],
        ((name, *_cost(report)) for name, report in reports),
    )


if __name__ == "__main__":
    main()
