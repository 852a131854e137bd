"""Measures whole commands on one core, beside an earlier commit of this clone.

Usage: python -m benchmarks.beside_commit DATA COMMIT
"""

import gzip
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import chdir
from pathlib import Path

import numpy as np

from benchmarks.common import FABISEARCH, measured, print_table, runs_in, scratch, unpack_commit
from fabisearch_cli.simulation.saving import painted

_HERE = Path(__file__).parents[1]
_BRIEF = ("--n-runs", 3, "--n-reps", 3, "--network-runs", 3)
# Fills the caches of byte code, and of the kernels where a commit keeps them on disk.
_WARM_UP = """
import numpy, fabisearch_cli
for rank in ("auto", *range(2, 9)):
    run = numpy.random.default_rng(0).normal(size=(80, 20))
    fabisearch_cli.detect(run, rank=rank, n_runs=2, n_reps=2, networks=False)
"""


class Version:
    """The code in a folder, which writes its results and caches into `work`."""

    def __init__(self, tree: Path, work: Path) -> None:
        self._tree, self.out = tree, work / "out"
        self._environment = {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": ""}
        self._environment |= {"PYTHONPYCACHEPREFIX": str(work), "NUMBA_CACHE_DIR": str(work)}

    def run(self, *command: object) -> tuple[float, float]:
        """Return a command's CPU seconds and peak megabytes."""
        began = sum(os.times()[2:4])
        with chdir(self._tree):
            _, peak = measured(*command, environment=self._environment)
        return sum(os.times()[2:4]) - began, peak

    def detect(self, *arguments: object) -> tuple[float, float]:
        """Return the same for `fabisearch detect`."""
        return self.run(*FABISEARCH, "detect", *arguments, "-qj1", "--force", "-o", self.out)


def rows(versions: Sequence[Version], data: Path, folder: Path) -> Iterator[Sequence[object]]:
    """Yield the table's rows: the default on a table and on an image, and the scan."""
    table, image = data / "fabisearch-r/gordfmri.csv", folder / "sub-01.nii.gz"
    # Every third volume of a run at 0.72 s is about what a TR of 2 s gives.
    (rest,) = runs_in(data / "rest", "hcp_100206.npy")
    image.write_bytes(gzip.compress(painted(np.array(rest[::3][:350, :333]), seed=0), 1))
    for version in versions:
        version.run(sys.executable, "-c", _WARM_UP)
        version.detect(image, *_BRIEF)
    commands: dict[str, list[object]] = {
        "`gordfmri.csv`": [table],
        "A NIfTI run of 350 volumes": [image],
        "The same by `--method scan`": [image, "--method", "scan"],
    }
    for name, arguments in commands.items():
        (old, old_peak), (new, new_peak) = (version.detect(*arguments) for version in versions)
        yield name, *(f"{x:.1f}" for x in (old, new, old / new)), f"{old_peak:.0f}, {new_peak:.0f}"


def main(data: str, commit: str) -> None:
    with scratch() as name:
        (earlier := Path(name, "earlier")).mkdir()
        unpack_commit(commit, earlier)
        versions = [Version(earlier, Path(name, "old")), Version(_HERE, Path(name, "new"))]
        print_table(
            ["CPU seconds, with the report", commit, "Now", "Times as fast", "Peak MB"],
            rows(versions, Path(data).resolve(), Path(name)),
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
