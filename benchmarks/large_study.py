"""CPU time and memory of `group` on 1000 runs, beside an earlier commit if one is given.

Usage: python -m benchmarks.large_study [COMMIT]
"""

import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

# --write runs this file on an earlier commit's modules, which may lack the newer names.
from benchmarks import common
from benchmarks.common import FABISEARCH, MB_PER_UNIT, print_table, scratch
from benchmarks.made_up_results import write_run
from fabisearch_cli.inputs.atlas import gordon_labels
from fabisearch_cli.results import names

_N_RUNS, _N_VOLUMES, _N_SEGMENTS = 1000, 300, 5
_DISTINCT_NETWORKS, _VOLUMES_PER_STATE = 20, 5000
_HERE = Path(__file__).parents[1]
# A child starts with its parent's peak memory, so a small process starts the one measured.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


def write_study(out: Path) -> None:
    """Write 500 subjects × 2 sessions, which share one change. Most networks are hard links."""
    random, rois = np.random.default_rng(0), gordon_labels().rois
    states = random.integers(7, size=(6, len(rois)))
    for number in range(_DISTINCT_NETWORKS):
        clusters = states[random.integers(len(states), size=_N_SEGMENTS)]
        strays = random.random(clusters.shape) < 0.2
        clusters[strays] = random.integers(7, size=strays.sum())
        networks = [(c[:, None] == c) - np.eye(len(c)) for c in clusters]
        points = np.arange(1, _N_SEGMENTS) * 60 + random.integers(-9, 9, _N_SEGMENTS - 1)
        write_run(out, f"{_stem(number)}.csv", rois, _N_VOLUMES, points.tolist(), networks)

    before, after = (_volumes_as_text(state, random) for state in states[:2])
    for number in reversed(range(_N_RUNS)):
        stem, source = _stem(number), _stem(number % _DISTINCT_NETWORKS)
        record = json.loads((out / (source + names.RECORDS["detect"])).read_text())
        for name in record["files"].keys() - {names.TIMESERIES} if stem != source else ():
            os.link(out / (source + name), out / (stem + name))
        drawn = [random.choice(pool, _N_VOLUMES // 2, replace=False) for pool in (before, after)]
        series = "\n".join(["\t".join(rois.names), *drawn[0], *drawn[1], ""]).encode()
        (out / (stem + names.TIMESERIES)).write_bytes(series)
        record["files"][names.TIMESERIES] = hashlib.sha256(series).hexdigest()
        record |= {"input": {"path": f"{stem}.csv", "sha256": stem}, "signature": stem}
        (out / (stem + names.RECORDS["detect"])).write_text(json.dumps(record))


def _stem(number: int) -> str:
    return f"sub-{number // 2}_ses-{number % 2}"


def _volumes_as_text(clusters: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Formatting is the slow part of writing a study, so runs draw their rows from a pool."""
    values = random.standard_normal((_VOLUMES_PER_STATE, 7))[:, clusters]
    values += 2 * random.standard_normal(values.shape)
    return np.array(["\t".join(f"{v:.10g}" for v in row) for row in values], dtype=object)


def _python_in(tree: Path, *arguments: object) -> bytes:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.check_output(command, cwd=tree, env=os.environ | {"PYTHONPATH": str(tree)})


def main(commit: str = "") -> None:
    with scratch() as folder:
        trees, out = {"This checkout": _HERE}, Path(folder, "results")
        if commit:
            common.unpack_commit(commit, folder)
            trees = {commit: Path(folder)} | trees
        # The earlier code writes the runs, since only the later can read both formats.
        _python_in(next(iter(trees.values())), __file__, "--write", out)
        used = {
            name: _python_in(tree, "-c", _MEASURE, *FABISEARCH, "group", out).split()
            for name, tree in trees.items()
        }
    first = float(next(iter(used.values()))[0])
    print_table(
        [f"`group` on {_N_RUNS} runs", "CPU seconds", "Ratio", "Peak MB"],
        (
            (name, round(float(s)), f"{float(s) / first:.2f}", round(int(peak) * MB_PER_UNIT))
            for name, (s, peak) in used.items()
        ),
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        write_study(Path(sys.argv[2]))
    else:
        main(*sys.argv[1:])
