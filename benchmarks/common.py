"""What the benchmarks share: their data, their clocks and their tables."""

import math
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import fabisearch_cli
from fabisearch_cli.nmf.fit import Block, Fit
from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.runtime import available_cores
from fabisearch_cli.simulation.designs import band_passed
from fabisearch_cli.simulation.saving import generate

# The middles of the instructions between the multitask blocks (Gonzalez-Castillo et al., 2015).
SWITCHES = (124, 252, 380, 508, 636, 764, 892)
FABISEARCH = (sys.executable, "-m", "fabisearch_cli")
MB_PER_UNIT = 1e-6 if sys.platform == "darwin" else 1.024e-3
# A child starts with its parent's peak memory, so a small process starts the one measured.
_MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def reference_run(arguments: Sequence[str]) -> np.ndarray:
    """The z-scored run named on the command line, or else a synthetic one of its size."""
    if arguments:
        print(f"Data: {Path(arguments[0]).name}")
        return fabisearch_cli.extract(arguments[0]).values
    print("Data: the band-passed demo, as no GORDFMRI= was given")
    return fabisearch_cli.extract(generate("demo", 0, band_pass=True).values[:197]).values


def runs_in(folder: Path, pattern: str) -> list[np.ndarray]:
    paths = sorted(folder.glob(pattern))
    if not paths:
        sys.exit(f"{folder}: no {pattern}; docs/results.md says what DATA=FOLDER must hold")
    return [fabisearch_cli.extract(path).values for path in paths]


def changing_run(n_volumes: int, n_rois: int) -> np.ndarray:
    """Return a band-passed run whose four clusters are drawn anew about every hundred volumes."""
    random = np.random.default_rng(0)
    parts = []
    for rows in np.array_split(range(n_volumes), round(n_volumes / 100)):
        shared = random.standard_normal((len(rows), 4))[:, random.integers(4, size=n_rois)]
        parts.append(shared + 0.6 * random.standard_normal(shared.shape))
    return band_passed(np.vstack(parts))


def peak_megabytes() -> float:
    """Return this process's peak memory, or NaN on Windows."""
    if sys.platform == "win32":
        return math.nan
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * MB_PER_UNIT


def hardware() -> str:
    description = Path("/proc/cpuinfo")
    found = description.exists() and re.search(r"model name\s*: (.*)", description.read_text())
    return f"{found[1] if found else platform.machine()}, {available_cores()} cores"


def fastest(work: Callable[[], object], repeats: int = 3) -> float:
    """Seconds. Other load only ever adds time, so the least is the best estimate."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def measured(*command: object, environment: Mapping[str, str] | None = None) -> tuple[float, float]:
    """A command's seconds and peak megabytes."""
    arguments = [sys.executable, "-c", _MEASURE, *map(str, command)]
    output = subprocess.check_output(arguments, env={**os.environ, **(environment or {})})
    seconds, peak = map(float, output.split())
    return seconds, peak * MB_PER_UNIT


@contextmanager
def logged_fits() -> Iterator[dict[tuple[Any, ...], list[int]]]:
    """The iterations of each fit made meanwhile, by rows, rank, stage and block."""
    fits, original = defaultdict(list), Fitter.fit

    def logged(self: Fitter, block: Block, rank: int, *identity: str | int, **limit: int) -> Fit:
        fit = original(self, block, rank, *identity, **limit)
        fits[len(block.values), rank, *identity[:-1]].append(fit.iterations)
        return fit

    with patch.object(Fitter, "fit", logged):
        yield fits


def unpack_commit(commit: str, folder: str | Path) -> None:
    """Write the files of one of this clone's commits into `folder`."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="fabisearch-")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
