"""Imitate sbatch, squeue and scancel as shell scripts. A job is a process group on this machine."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fabisearch_cli.experiment.tasks import Done

_SCRIPTS = {
    "sbatch": r"""
        [ -e $jobs/refusal ] && { cat $jobs/refusal >&2; exit 1; }
        n=$(( $(ls $jobs | grep -c sh$) + 1 ))
        cp "$1" $jobs/$n.sh
        echo "Submitted batch job $n"
        [ -e $jobs/full ] && { echo "$n|PENDING|Resources" > $jobs/$n.state; exit; }
        echo "$n|RUNNING|None" > $jobs/$n.state
        eval "log=$(sed -n 's/^#SBATCH -o //p' "$1")"
        set -m
        ( SLURM_JOB_ID=$n bash $jobs/$n.sh; echo "$n|FAILED|NonZeroExitCode" > $jobs/$n.state ) \
            </dev/null >"$log" 2>&1 &
        echo $! > $jobs/$n.pid
    """,
    "squeue": "cat $jobs/*.state",
    "scancel": r"""
        for n; do
            grep -q 'PENDING\|RUNNING' $jobs/$n.state || continue
            echo "$n|${END_AS:-CANCELLED}|None" > $jobs/$n.state
            [ ! -e $jobs/$n.pid ] || kill -KILL -- -$(cat $jobs/$n.pid)
        done
    """,
}


class StandIn:
    def __init__(self, folder):
        self.jobs, self.bin = folder / "jobs", folder / "bin"
        self.jobs.mkdir()
        self.bin.mkdir()
        for name, text in _SCRIPTS.items():
            self.command(name, text)

    def command(self, name, text):
        (self.bin / name).write_text(f"#!/usr/bin/env bash\njobs={self.jobs}\n{text}\n")
        (self.bin / name).chmod(0o755)

    def states(self):
        return [path.read_text().split("|")[1] for path in sorted(self.jobs.glob("*.state"))]

    def close(self):
        for pid in self.jobs.glob("*.pid"):
            if "RUNNING" in pid.with_suffix(".state").read_text():
                with suppress(ProcessLookupError):
                    os.killpg(int(pid.read_text()), signal.SIGKILL)


@dataclass(frozen=True)
class Mishap:
    """A task whose job ends under it, in each of these states in turn."""

    folder: Path
    endings: tuple[str, ...]
    name: str = "mishap"

    def is_current(self):
        return False

    def run(self, jobs, progress):
        import psutil

        for number, ending in enumerate(self.endings):
            if not (self.folder / f"ending-{number}").exists():
                (self.folder / f"ending-{number}").touch()
                cancel = ["scancel", os.environ["SLURM_JOB_ID"]]
                subprocess.run(cancel, env=os.environ | {"END_AS": ending})
                sys.exit("the job should have ended")
        own = psutil.Process()
        sockets = [*own.net_connections(), *own.parent().net_connections()]
        return Done(self.name, tuple(s.laddr.ip for s in sockets if s.status == "LISTEN"))
