"""Time a run's networks and its report, beside release 2 as it lies in this clone's history.

Usage: python -m benchmarks.run_report DATA. docs/results.md says what DATA holds.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.common import SWITCHES, hardware, print_table, scratch, unpack_commit

_RELEASE_2 = "9bd376e"
_HERE = Path(__file__).parents[1]
# Both get the same boundaries. The report's time includes its imports, Matplotlib among them.
_CALL = """
import importlib, json, sys, time
from fabisearch_cli import estimate_network, extract
from fabisearch_cli.analysis.pipeline import analyze_segments
from fabisearch_cli.results.contents import segment_files
from fabisearch_cli.runtime import Runtime

module, (path, points, options) = sys.argv[1], json.loads(sys.argv[2])
series = extract(path, method="scan", **options)
estimate_network(series.values[:80, :20], [40], network_runs=2, jobs=1)
began = time.process_time()
with Runtime(1) as runtime:
    analysis = analyze_segments(series, points, runtime)
segment_files(analysis)
between = time.process_time()
importlib.import_module(f"fabisearch_cli.report.{module}").run_page(analysis, "run")
print(json.dumps([between - began, time.process_time() - between]))
"""


def cpu_seconds(tree: Path, module: str, case: object) -> list[float]:
    """Return the CPU seconds of the networks and of the report, in a fresh process."""
    command = [sys.executable, "-c", _CALL, module, json.dumps(case)]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return list(json.loads(subprocess.check_output(command, cwd=tree, env=environment)))


def main(data: str) -> None:
    """Print both releases' times on a film run, and on a task run with brain figures."""
    film, tasks = (
        str(min(Path(data).resolve().glob(name))) for name in ("movie/*.npy", "multitask/*.netts")
    )
    cases: dict[str, object] = {
        f"Film, 1465 × 200, {n} segments": (film, [1465 * k // n for k in range(1, n)], {"tr": 1})
        for n in (1, 4, 8)
    }
    placed = {"tr": 1.5, "labels": str(Path(tasks).with_name("coordinates.csv"))}
    cases["Multitask, 1017 × 157, 8 segments, with brains"] = (tasks, SWITCHES, placed)
    print(hardware())
    rows = []
    with scratch() as folder:
        unpack_commit(_RELEASE_2, folder)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
        for name, case in cases.items():
            old = cpu_seconds(Path(folder), "run_page", case)
            new = cpu_seconds(_HERE, "run.page", case)
            cells = (f"{a:.1f} → {b:.1f} ({a / b:.1f}×)" for a, b in zip(old, new, strict=True))
            rows.append([name, *cells])
    print_table(["CPU seconds, release 2 → now", "Networks", "Report"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
