"""Make studies.tar.xz. It was made with release 3 (commit 761147b); never renew it.

Usage: python make.py FABISEARCH, in an empty folder. The archive has the runs' results, so that the
group step alone is tested, and for each of `STUDIES` its tables, summary and methods text.
"""

import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np

N_ROIS, N_SUBJECTS = 12, 12
STUDIES = {
    "paired": "--task drug,placebo --compare task:drug,placebo",
    "two-groups": "--task drug --compare group:patient,control --covariates age "
    "--participants runs/participants.tsv",
    "plain": "--task film",
}


def series(random, states, lengths):
    """Two communities, whose members depend on the state."""
    index = np.arange(N_ROIS)
    members = [index * 2 // N_ROIS, index % 2, index // 3 % 2]
    parts = [
        random.normal(size=(n, 2))[:, members[s]] for s, n in zip(states, lengths, strict=True)
    ]
    return np.vstack(parts) + 0.6 * random.normal(size=(sum(lengths), N_ROIS))


def write_inputs():
    random, people = np.random.default_rng(0), ["participant_id\tgroup\tage"]
    for n in range(1, N_SUBJECTS + 1):
        is_patient, shift = n % 2, int(random.integers(-2, 3))
        people.append(f"sub-{n:02}\t{'patient' if is_patient else 'control'}\t{20 + n * 7 % 23}")
        runs = {
            "task-drug": ([0, 1, 2 if is_patient else 1], [35 + shift, 35 - shift, 30]),
            "task-placebo": ([0], [100]),
        }
        for session in "12" * (n <= 6):
            runs[f"ses-{session}_task-film"] = [0, 1, 0], [30 + shift, 40, 30 - shift]
        for name, design in runs.items():
            np.save(f"sub-{n:02}_{name}.npy", series(random, *design))
    rois = [f"r{n},{'ABC'[n // 4]},{10 * n - 55},0,0" for n in range(N_ROIS)]
    Path("labels.csv").write_text("\n".join(["name,community,x,y,z", *rois]))
    Path("events.tsv").write_text("onset\tduration\ttrial_type\n0\t55\tcalm\n55\t80\tchase\n")
    Path("runs").mkdir()
    Path("runs/participants.tsv").write_text("\n".join(people) + "\n")


def main(command):
    def run(line):
        words = [command, *line.split(), "-q"]
        return subprocess.run(words, check=True, capture_output=True, text=True).stdout

    write_inputs()
    run(
        "detect sub-*.npy -o runs --method scan --rank 3 --min-dist 20 --network-runs 10 "
        "--clusters 2 --tr 2 --labels labels.csv --events events.tsv --no-report -j 1"
    )
    shutil.rmtree("runs/.fabisearch")
    for name, options in STUDIES.items():
        summary = run(f"group runs -o {name} --no-report {options}")
        Path(name, "summary.txt").write_text(summary)
        shutil.rmtree(Path(name, ".fabisearch"))
        Path(name, "group.json").unlink()
    with tarfile.open("studies.tar.xz", "w:xz") as archive:
        for name in ("runs", *STUDIES):
            archive.add(name)


if __name__ == "__main__":
    main(sys.argv[1])
