"""What differs between batch queues: naming a job's log, and asking what became of the job."""

import os
import re
import shlex
import subprocess
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

_COMMAND_SECONDS = 120


class QueueError(Exception):
    """A queue's command failed. The message is what it said."""


class Phase(Enum):
    PENDING = auto()
    RUNNING = auto()
    ENDED = auto()
    TAKEN_AWAY = auto()  # ended through no fault of its own


@dataclass(frozen=True)
class State:
    phase: Phase
    name: str  # these two in the queue's own words
    reason: str = ""

    def __str__(self) -> str:
        return f"{self.name}, {self.reason}" if self.reason else self.name


@dataclass(frozen=True)
class Queue:
    cluster_class: str  # in dask-jobqueue
    log_directive: Callable[[Path], str]
    # Of the jobs that it lists, by their numbers. Takes further flags for its command.
    states: Callable[[Sequence[str]], dict[str, State]]


def ask(command: Sequence[str]) -> str:
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
        )
    except OSError as error:
        raise QueueError(f"cannot run {command[0]}: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise QueueError(f"{command[0]} gave no answer in {_COMMAND_SECONDS} s") from None
    if done.returncode:
        said = " ".join((done.stderr.strip() or done.stdout).split())
        raise QueueError(said or f"{command[0]} exited with status {done.returncode}")
    return done.stdout


def _phases(pending: str, ended: str, taken_away: str = "") -> dict[str, Phase]:
    words = {Phase.PENDING: pending, Phase.ENDED: ended, Phase.TAKEN_AWAY: taken_away}
    return {word: phase for phase, listed in words.items() for word in listed.split()}


_SLURM_PHASES = _phases(
    pending="PENDING CONFIGURING REQUEUED REQUEUE_HOLD RESV_DEL_HOLD",
    ended="COMPLETED FAILED TIMEOUT OUT_OF_MEMORY DEADLINE SPECIAL_EXIT",
    taken_away="CANCELLED PREEMPTED NODE_FAIL BOOT_FAIL",
)
# PBS's letters, then SGE's.
_QSTAT_PHASES = _phases(pending="Q H W T qw hqw hRwq Rq", ended="C F X Eqw Ehqw EhRqw")


def _slurm_states(where: Sequence[str]) -> dict[str, State]:
    # By user, because squeue fails on the number of a job that it has forgotten.
    flags = ["--noheader", "--all", "--states=all", f"--user={os.getuid()}", "--format=%i|%T|%r"]
    return {
        number: State(
            _SLURM_PHASES.get(state, Phase.RUNNING), state, "" if reason == "None" else reason
        )
        for number, state, reason in re.findall(
            r"(?m)^(\d+)\|(\w+)\|(.*)$", ask(["squeue", *flags, *where])
        )
    }


def _qstat_states(where: Sequence[str]) -> dict[str, State]:
    """In PBS and SGE alike, a job's line starts with its number and has the state fifth."""
    listing = ask(["qstat", *where])
    return {
        number: State(_QSTAT_PHASES.get(state, Phase.RUNNING), f"state {state}")
        for number, state in re.findall(r"(?m)^ *(\d+)\S*(?: +\S+){3} +(\w+)", listing)
    }


def _quoted(path: Path) -> str:
    return shlex.quote(str(path))


QUEUES = {
    "slurm": Queue(
        "SLURMCluster", lambda log: f"#SBATCH -o {_quoted(log).replace('%', '%%')}", _slurm_states
    ),
    "pbs": Queue("PBSCluster", lambda log: f"#PBS -j oe\n#PBS -o {_quoted(log)}", _qstat_states),
    "sge": Queue("SGECluster", lambda log: f"#$ -o {_quoted(log)}", _qstat_states),
}
