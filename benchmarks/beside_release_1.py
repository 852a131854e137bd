"""Processor time and ranks, beside release 1 as it lies in this clone's history.

Usage: python -m benchmarks.beside_release_1 DATA [N_SEEDS]
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import print_table, runs_in, scratch

_RELEASE_1 = "222b181"
_HERE = Path(__file__).parents[1]
_LONG = 1486
_SCAN = {"method": "scan", "networks": False, "jobs": 1}
# The first call loads the libraries and compiles.
_CALL = """
import json, sys, time, numpy, fabisearch_cli
run, options = numpy.load(sys.argv[2]), json.loads(sys.argv[3])
fabisearch_cli.detect(run[:80, :20], **options | {"rank": 2, "n_runs": 2, "n_reps": 2})
began = time.process_time()
found = getattr(fabisearch_cli, sys.argv[1])(run, **options)
print(json.dumps([time.process_time() - began, found.rank]))
"""


class Versions:
    def __init__(self, folder: Path) -> None:
        archive = subprocess.check_output(["git", "archive", _RELEASE_1], cwd=_HERE)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        self._trees, self._file = (folder, _HERE), folder / "run.npy"

    def call(self, function: str, run: np.ndarray, **options: Any) -> list[Any]:
        """Seconds and rank: of release 1, and of the present code."""
        np.save(self._file, run)
        command = [sys.executable, "-c", _CALL, function, str(self._file), json.dumps(options)]
        return [
            json.loads(
                subprocess.check_output(
                    command, cwd=tree, env=os.environ | {"PYTHONPATH": str(tree)}
                )
            )
            for tree in self._trees
        ]


def _row(name: str, calls: Sequence[list[Any]]) -> Sequence[object]:
    old, new = (sum(call[version][0] for call in calls) / len(calls) for version in (0, 1))
    return name, f"{old:.1f}", f"{new:.1f}", f"{new / old:.0%}"


def rows(versions: Versions, data: Path, n_seeds: int) -> Iterator[Sequence[object]]:
    # No unfiltered run is this long, so each is joined from three.
    resting = runs_in(data / "retest", "*.npy")
    joined = [np.vstack(resting[first : first + 3])[:_LONG] for first in range(0, 12, 3)]
    yield _row(f"scan, {_LONG} × 200", [versions.call("detect", run, **_SCAN) for run in joined])
    tasks = runs_in(data / "multitask", "*.netts")[:4]
    yield _row("scan, 1017 × 157", [versions.call("detect", run, **_SCAN) for run in tasks])

    (run,) = runs_in(data / "fabisearch-r", "gordfmri.csv")
    whole = versions.call("detect", run)
    yield _row("The default on gordfmri", [whole])
    ranks = [versions.call("estimate_rank", run, seed=seed) for seed in range(1, n_seeds)]
    yield _row("Its rank search alone", ranks)
    by_version = ([call[version][1] for call in (whole, *ranks)] for version in (0, 1))
    yield f"Its rank, seeds 0 to {n_seeds - 1}", *(" ".join(map(str, r)) for r in by_version), ""


def main(data: str, n_seeds: str = "5") -> None:
    with scratch() as folder:
        measured = rows(Versions(Path(folder)), Path(data), int(n_seeds))
        print_table(["CPU seconds", "Release 1", "Now", "Share"], measured)


if __name__ == "__main__":
    main(*sys.argv[1:])
