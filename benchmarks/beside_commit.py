"""Measures processor time beside an earlier commit of this clone, each call in turn.

Usage: python -m benchmarks.beside_commit DATA COMMIT
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import FABISEARCH, changing_run, print_table, runs_in, scratch, unpack_commit

_HERE = Path(__file__).parents[1]
_SCAN = {"method": "scan", "networks": False}
# The time is in proportion to the starts and repetitions, so a fifth of them shows it.
_DEFAULT = {"rank": 7, "n_runs": 10, "n_reps": 20}
# The first call loads the libraries and compiles.
_DETECT = """
import json, sys, time, numpy, fabisearch_cli
run, options = numpy.load(sys.argv[1]), json.loads(sys.argv[2]) | {"jobs": 1}
fabisearch_cli.detect(run[:80, :20], **options | {"n_runs": 2, "n_reps": 2})
began = time.process_time()
found = fabisearch_cli.detect(run, **options).candidates
published = [point.change_point for point in found if point.accepted_by_permutation]
print(json.dumps([time.process_time() - began, published]))
"""


class Versions:
    """The commit's code and the present code. Each method returns a result for both."""

    def __init__(self, folder: Path, commit: str) -> None:
        unpack_commit(commit, folder)
        self._trees, self._file = (folder, _HERE), folder / "run.npy"

    def detect(self, run: np.ndarray, **options: Any) -> list[Any]:
        """Return the seconds, and the points that the original FaBiSearch test accepts."""
        np.save(self._file, run)
        command = [sys.executable, "-c", _DETECT, str(self._file), json.dumps(options)]
        return [json.loads(_output(tree, command)) for tree in self._trees]

    def report(self, run: np.ndarray) -> list[float]:
        """Return the seconds that the report adds to a command, its imports included."""
        np.save(self._file, run)

        def seconds(tree: Path, flag: str) -> float:
            with scratch() as out:
                began = sum(os.times()[2:4])
                flags = ["-q", "-j", "1", "--method", "scan", flag]
                _output(tree, [*FABISEARCH, "detect", str(self._file), "-o", out, *flags])
                return sum(os.times()[2:4]) - began

        for tree in self._trees:
            seconds(tree, "--no-report")  # compiles
        return [seconds(tree, "--report") - seconds(tree, "--no-report") for tree in self._trees]


def _output(tree: Path, command: Sequence[str]) -> bytes:
    return subprocess.check_output(command, cwd=tree, env=os.environ | {"PYTHONPATH": str(tree)})


def _row(name: str, old: float, new: float) -> Sequence[object]:
    return name, f"{old:.2f}", f"{new:.2f}", f"{old / new:.1f}"


def rows(versions: Versions, data: Path) -> Iterator[Sequence[object]]:
    """Yield the table's rows: the scan, the report and the default method."""
    films = [versions.detect(run, **_SCAN) for run in runs_in(data / "movie", "*.npy")]
    old, new = (float(np.mean([film[version][0] for film in films])) for version in (0, 1))
    yield _row(f"--method scan, mean of {len(films)} film runs", old, new)
    yield _row("The report on 5 segments of 333 ROIs", *versions.report(changing_run(500, 333)))
    (run,) = runs_in(data / "fabisearch-r", "gordfmri.csv")
    (old, old_points), (new, new_points) = versions.detect(run, **_DEFAULT)
    yield _row("The default on gordfmri", old, new)
    yield "Its points by the original test", old_points, new_points, ""


def main(data: str, commit: str) -> None:
    """Print the table."""
    with scratch() as folder:
        measured = rows(Versions(Path(folder), commit), Path(data))
        print_table(["CPU seconds", commit, "Now", "Times as fast"], measured)


if __name__ == "__main__":
    main(*sys.argv[1:])
