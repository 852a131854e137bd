"""Describe the batch queues, their jobs' states, and the `cluster:` block that chooses one."""

import getpass
import os
import re
import shlex
import subprocess
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from fabisearch_cli.errors import FabisearchError

_COMMAND_SECONDS = 120
# Ends the name of a file with the answer to a submission, which stays until the job is cancelled.
RECEIPT = ".queued"
_COUNTS = ("max_jobs", "cores", "processes", "job_cpu")
_SWITCHES = ("security", "nanny")
_YES_NO = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)
_LISTS = (
    *("job_script_prologue", "job_extra_directives", "job_directives_skip", "worker_extra_args"),
    *("env_extra", "job_extra", "header_skip", "extra"),  # dask-jobqueue's older names for them
)
# These never reach a job's script.
_FOR_THE_SCHEDULER = ("scheduler_options", "silence_logs")


class QueueError(Exception):
    """A queue's command failed. The message is what it said."""


class Phase(Enum):
    """Sorts the states of all queues into the four that matter here."""

    PENDING = auto()
    RUNNING = auto()
    ENDED = auto()
    TAKEN_AWAY = auto()  # ended through no fault of its own


@dataclass(frozen=True)
class JobState:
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
    states: Callable[[Sequence[str]], dict[str, JobState]]


def ask(command: Sequence[str], receipt: Path | None = None) -> str:
    """Run one of the queue's commands and return its output, or raise QueueError.

    The command outlives Ctrl-C, and its output is then still to be had in `receipt`.
    """
    with receipt.open("w+b") if receipt else TemporaryFile() as out, TemporaryFile() as err:
        try:
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True
            )
            status = process.wait(_COMMAND_SECONDS)
        except OSError as error:
            raise QueueError(f"cannot run {command[0]}: {error.strerror}") from None
        except subprocess.TimeoutExpired:
            process.kill()
            raise QueueError(f"{command[0]} gave no answer in {_COMMAND_SECONDS} s") from None
        out.seek(0)
        err.seek(0)
        answer, complaint = (file.read().decode(errors="replace") for file in (out, err))
    if status:
        said = " ".join((complaint.strip() or answer).split())
        raise QueueError(said or f"{command[0]} exited with status {status}")
    return answer


def job_in(answer: str) -> tuple[str, list[str]] | None:
    """Return the job's number in the answer to a submission, and the flags that reach its queue."""
    # A site's wrapper may print a notice, with numbers of its own, before the job's.
    found = re.search(r"(?im)(?:^|job(?:-array)? )(\d+)\b(?![ -]\d)", answer)
    elsewhere = re.findall(r"batch job \d+ on cluster (\S+)", answer)
    return (found[1], [f"--clusters={name}" for name in elsewhere]) if found else None


def cancel_abandoned(folder: str, *command: str) -> None:
    """Cancel each job whose receipt is in `folder`, waiting for a submission that is under way."""
    deadline = time.monotonic() + _COMMAND_SECONDS
    while (receipts := list(Path(folder).glob(f"*{RECEIPT}"))) and time.monotonic() < deadline:
        for receipt in receipts:
            if job := job_in(receipt.read_text("utf-8", "replace")):
                with suppress(QueueError):
                    ask([*command, *job[1], job[0]])
                receipt.unlink()
        time.sleep(0.2)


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


def _slurm_states(where: Sequence[str]) -> dict[str, JobState]:
    # By user, because squeue fails on the number of a job that it has forgotten.
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    flags = ["--noheader", "--all", "--states=all", f"--user={user}", "--format=%i|%T|%r"]
    return {
        number: JobState(
            _SLURM_PHASES.get(state, Phase.RUNNING), state, "" if reason == "None" else reason
        )
        for number, state, reason in re.findall(
            r"(?m)^(\d+)\|(\w+)\|(.*)$", ask(["squeue", *flags, *where])
        )
    }


def _qstat_states(where: Sequence[str]) -> dict[str, JobState]:
    """Read `qstat`: in PBS and SGE alike, a job's number comes first and its state fifth."""
    listing = ask(["qstat", *where])
    return {
        number: JobState(_QSTAT_PHASES.get(state, Phase.RUNNING), f"state {state}")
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


def advice_on(endings: Iterable[JobState]) -> str:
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


@dataclass(frozen=True)
class ClusterBlock:
    """Holds the checked settings of a `cluster:` block."""

    queue: Queue
    max_jobs: int
    is_secure: bool
    log_folder: Path | None
    shared_folder: Path | None
    options: dict[str, Any]  # for dask-jobqueue


def read_block(block: Mapping[str, Any]) -> ClusterBlock:
    """Check the block, and separate our keys from those of dask-jobqueue."""
    kind = str(block.get("type") or "").lower()
    if kind not in QUEUES:
        raise FabisearchError(f"cluster: type must be {', '.join(QUEUES)}, not '{kind}'")
    options = {
        key: _converted(key, value)
        for key, value in block.items()
        # The work decides how many workers there are.
        if value is not None and key not in ("type", "n_workers")
    }
    return ClusterBlock(
        QUEUES[kind],
        options.pop("max_jobs", 1),
        options.pop("security", True),
        _folder(options.pop("log_directory", None)),
        _folder(options.pop("shared_temp_directory", None)),
        options,
    )


def _converted(key: str, value: Any) -> Any:
    """Convert a value by its key, never by its form: 0123 may be an account."""
    allowed = None
    if key in _COUNTS:
        if str(value).isdecimal() and int(value) > 0:
            return int(value)
        allowed = "a whole number of 1 or more"
    elif key in _SWITCHES:
        if str(value).lower() in _YES_NO:
            return _YES_NO[str(value).lower()]
        allowed = "yes or no"
    elif key in _LISTS:
        lines = [line for line in (value if isinstance(value, list) else [value]) if line]
        if all(isinstance(line, str) for line in lines):
            return lines
        allowed = "a list of lines, in quotes where they hold a colon"
    elif key in _FOR_THE_SCHEDULER:
        return _inferred(value)
    elif isinstance(value, str):
        return value
    raise FabisearchError(
        f"cluster: {key} must be {allowed or 'one value'}, not {str(value)[:60]!r}"
    )


def _inferred(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _inferred(item) for key, item in value.items()}
    if isinstance(value, str):
        return int(value) if value.isdecimal() else _YES_NO.get(value.lower(), value)
    return value


def _folder(typed: str | None) -> Path | None:
    return Path(os.path.expandvars(typed)).expanduser().absolute() if typed else None
