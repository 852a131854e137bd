"""Run a study on a real SLURM, by Dask and by job array, with jobs cancelled and timed out.

    python -m benchmarks.real_queue FOLDER

The nodes must share FOLDER. Choose a partition or an account with SBATCH_PARTITION and
SBATCH_ACCOUNT. A job is frozen before it is ended, so that it is sure to be in the middle of a run.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import numpy as np

from benchmarks.common import FABISEARCH, print_table
from fabisearch_cli.results.names import WORK_FOLDER
from fabisearch_cli.simulation.saving import generate

Found = TypeVar("Found")

N_RUNS, N_PARTS = 8, 4
ARRAY_SCRIPT = Path(__file__).resolve().parent.parent / "configs/array.sbatch"
EXPERIMENT = """\
inputs: data/sub-*.npy
report: no
detection: {rank: 3, n_runs: 10, n_reps: 30}
networks: {clusters: 2, network_runs: 10}
"""
CLUSTER = "cluster:\n  type: slurm\n  max_jobs: 2\n  cores: 2\n  memory: 2GB\n  walltime: 20\n"
ON_LOOPBACK = "  scheduler_options: {host: 127.0.0.1}\n"
_PATIENCE_SECONDS = 1800
_ENDED = {"COMPLETED", "CANCELLED", "TIMEOUT", "FAILED", "OUT_OF_MEMORY", "NODE_FAIL"}


def output_of(*command: object) -> str:
    return subprocess.check_output(list(map(str, command)), text=True).strip()


def wait_for(find: Callable[[], Found], what: str, seconds_between: float = 0.1) -> Found:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not (found := find()):
        if time.monotonic() > deadline:
            sys.exit(f"Gave up waiting for {what}")
        time.sleep(seconds_between)
    return found


def jobs(name: str) -> dict[str, str]:
    """Return the states of the jobs of that name, by number."""
    listing = output_of(
        "squeue", "-h", "--array", "--states=all", f"--name={name}", "--format=%i %T"
    )
    return dict(line.split() for line in listing.splitlines())


def running(name: str, n: int) -> list[str]:
    numbers = sorted(number for number, state in jobs(name).items() if state == "RUNNING")
    return numbers if len(numbers) >= n else []


def disturb(name: str, out: Path) -> None:
    """Once stages are being finished, cancel one job and let another reach its time limit."""
    wait_for(lambda: any((out / WORK_FOLDER).glob("stages/*.json")), "a checkpoint")
    cancelled, timed_out, *_ = wait_for(lambda: running(name, 2), "two jobs to run at once", 1)
    output_of("scancel", "--full", "--signal=STOP", cancelled, timed_out)
    # A signal that arrives after the cancellation leaves the job listed as stopped for good.
    wait_for(lambda: list(jobs(name).values()).count("STOPPED") == 2, "the jobs to freeze", 1)
    output_of("scancel", cancelled)
    output_of("scontrol", "update", f"JobId={timed_out}", "TimeLimit=1")


def final_states(name: str) -> dict[str, str]:
    wait_for(lambda: set(jobs(name).values()) <= _ENDED, "the jobs to end", 2)
    return jobs(name)


@contextmanager
def job_name(folder: Path, way: str) -> Iterator[str]:
    name = f"{folder.name}-{way}"
    try:
        yield name
    finally:
        output_of("scancel", f"--name={name}")


def by_dask(folder: Path) -> dict[str, str]:
    is_private = set(output_of("sinfo", "-h", "--format=%o").split()) == {"127.0.0.1"}
    with job_name(folder, "dask") as name:
        experiment = folder / "dask.yaml"
        block = f"{CLUSTER}  job_name: {name}\n{ON_LOOPBACK if is_private else ''}"
        experiment.write_text(f"{EXPERIMENT}out: dask\n{block}", "utf-8")
        with subprocess.Popen([*FABISEARCH, "run", experiment], stdout=subprocess.DEVNULL) as run:
            try:
                disturb(name, folder / "dask")
                if run.wait(_PATIENCE_SECONDS):
                    sys.exit("The run by Dask failed")
            finally:
                run.terminate()
        return final_states(name)


def by_array(folder: Path) -> dict[str, str]:
    experiment = folder / "array.yaml"
    experiment.write_text(f"{EXPERIMENT}out: array\n", "utf-8")
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with job_name(folder, "array") as name:
        sbatch = ["sbatch", f"--job-name={name}", "--cpus-per-task=1", f"--chdir={folder}"]
        output_of(*sbatch, f"--array=1-{N_PARTS}", ARRAY_SCRIPT, experiment, N_PARTS)
        disturb(name, folder / "array")
        failed = [job for job, state in final_states(name).items() if state != "COMPLETED"]
        again = ",".join(re.sub(r".*_", "", job) for job in failed)
        output_of(*sbatch, f"--array={again}", ARRAY_SCRIPT, experiment, N_PARTS)
        states = final_states(name)
    # This call would also do whatever the array had missed.
    if output_of(*FABISEARCH, "run", experiment, "-q").count("Up to date") != N_RUNS:
        sys.exit("The array left runs undone")
    return states


def tables(out: Path) -> dict[Path, bytes]:
    return {path.relative_to(out): path.read_bytes() for path in out.rglob("*.[ct]sv")}


def main(parent: Path) -> int:
    if not shutil.which("sbatch"):
        print("Skipped: there is no sbatch here. benchmarks/one_node_slurm.sh starts a SLURM.")
        return 0
    parent.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="study-", dir=parent)).resolve()
    (folder / "data").mkdir()
    for n in range(N_RUNS):
        np.save(folder / f"data/sub-{n + 1}.npy", generate("sim2", n).values[:, ::4])
    (folder / "local.yaml").write_text(f"{EXPERIMENT}out: local\n", "utf-8")
    output_of(*FABISEARCH, "run", folder / "local.yaml", "-q")
    expected, rows, holds = tables(folder / "local"), [], True
    for way, run in (("dask", by_dask), ("array", by_array)):
        states = list(run(folder).values())
        written = tables(folder / way)
        n_same = sum(written.get(name) == content for name, content in expected.items())
        holds &= written == expected and {"CANCELLED", "TIMEOUT"} <= set(states)
        endings = ", ".join(f"{states.count(state)} {state}" for state in sorted(set(states)))
        rows.append((way, endings, f"{n_same} of {len(expected)}"))
    print(f"{output_of('sbatch', '--version')}, {N_RUNS} runs, in {folder}")
    print_table(("Way", "Jobs", "Tables with a local run's bytes"), rows)
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
