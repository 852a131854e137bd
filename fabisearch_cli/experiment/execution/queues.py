"""Describe what differs between batch queues: naming a job's log, and asking for its state."""

import getpass
import os
import re
import shlex
import subprocess
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

_COMMAND_SECONDS = 120


class QueueError(Exception):
    """A queue's command failed. The message is what it said."""


class Phase(Enum):
    """Sorts the states of all queues into the four that matter here."""

    PENDING = auto()
    RUNNING = auto()
    ENDED = auto()
    TAKEN_AWAY = auto()  # ended through no fault of its own


@dataclass(frozen=True)
class State:
    """Holds a job's state as the queue reports it."""

    phase: Phase
    name: str  # these two in the queue's own words
    reason: str = ""

    def __str__(self) -> str:
        return f"{self.name}, {self.reason}" if self.reason else self.name


@dataclass(frozen=True)
class Queue:
    """Describes one kind of batch queue."""

    cluster_class: str  # in dask-jobqueue
    log_directive: Callable[[Path], str]
    # Of the jobs that it lists, by their numbers. Takes further flags for its command.
    states: Callable[[Sequence[str]], dict[str, State]]


def ask(command: Sequence[str]) -> str:
    """Run one of the queue's commands and return its output, or raise QueueError."""
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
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
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    flags = ["--noheader", "--all", "--states=all", f"--user={user}", "--format=%i|%T|%r"]
    return {
        number: State(
            _SLURM_PHASES.get(state, Phase.RUNNING), state, "" if reason == "None" else reason
        )
        for number, state, reason in re.findall(
            r"(?m)^(\d+)\|(\w+)\|(.*)$", ask(["squeue", *flags, *where])
        )
    }


def _qstat_states(where: Sequence[str]) -> dict[str, State]:
    """Read `qstat`: in PBS and SGE alike, a job's number comes first and its state fifth."""
    listing = ask(["qstat", *where])
    return {
        number: State(_QSTAT_PHASES.get(state, Phase.RUNNING), f"state {state}")
        for number, state in re.findall(r"(?m)^ *(\d+)\S*(?: +\S+){3} +(\w+)", listing)
    }


_NODE_FAILURE = "the nodes failed; tell the cluster's administrators"
_ADVICE = {
    "CANCELLED": "the jobs were cancelled; `sacct -j JOB -o state%30` tells by whom",
    "PREEMPTED": "the jobs were preempted; choose a partition or QOS that does not preempt",
    "NODE_FAIL": _NODE_FAILURE,
    "BOOT_FAIL": _NODE_FAILURE,
    "TIMEOUT": "the jobs reached their time limit; ask for a longer walltime",
    "OUT_OF_MEMORY": "the jobs ran out of memory; ask for more memory",
}
_UNKNOWN_CAUSE = "the workers' logs may show whether they were stopped or lacked memory or time"


def advice_on(endings: Iterable[State]) -> str:
    """Say why jobs that ended in these states did so, and what to do about it."""
    known = dict.fromkeys(_ADVICE[state.name] for state in endings if state.name in _ADVICE)
    return "; ".join(known) or _UNKNOWN_CAUSE


def _quoted(path: Path) -> str:
    return shlex.quote(str(path))


QUEUES = {
    "slurm": Queue(
        "SLURMCluster", lambda log: f"#SBATCH -o {_quoted(log).replace('%', '%%')}", _slurm_states
    ),
    "pbs": Queue("PBSCluster", lambda log: f"#PBS -j oe\n#PBS -o {_quoted(log)}", _qstat_states),
    "sge": Queue("SGECluster", lambda log: f"#$ -o {_quoted(log)}", _qstat_states),
}
