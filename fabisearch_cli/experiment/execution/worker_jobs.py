"""Submit and cancel the queue's jobs that hold Dask workers."""

import shlex
import subprocess
import sys
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from distributed import Worker
from distributed.comm import get_address_host, unparse_host_port
from distributed.utils import get_ip

from fabisearch_cli.experiment.execution.queues import (
    RECEIPT,
    JobState,
    Phase,
    Queue,
    QueueError,
    ask,
    cancel_abandoned,
    job_in,
)
from fabisearch_cli.results.atomic import write_atomically

_LINES_OF_LOG = 5
# Its input ends when the command does.
_GUARD = f"""import sys; sys.stdin.read()
from {cancel_abandoned.__module__} import cancel_abandoned; cancel_abandoned(*sys.argv[1:])"""
_SUBMITTED = JobState(Phase.PENDING, "just submitted")


@dataclass(eq=False)
class WorkerJob:
    """Tracks one submitted job."""

    name: str  # its workers are called this, or this and -0, -1, ...
    number: str  # the queue's
    script: Path
    state: JobState = _SUBMITTED
    last_seen: float = field(default_factory=time.monotonic)
    has_connected: bool = False

    @property
    def log(self) -> Path:
        """Return the path of the job's log."""
        return self.script.with_suffix(".log")

    def describe_log(self, with_last_lines: bool = False) -> str:
        """Say where the job's log is, and optionally how it ends."""
        try:
            lines = self.log.read_text(encoding="utf-8", errors="replace").strip().splitlines()
        except OSError:
            return f"It left no log at {self.log}; its script is {self.script}"
        if not (with_last_lines and lines):
            return f"Its log is {self.log}"
        return "\n  ".join([f"Its log {self.log} ends:", *lines[-_LINES_OF_LOG:]])


class Submitter:
    """Submits the scripts that dask-jobqueue writes, since dask-jobqueue never checks on a job."""

    def __init__(
        self, cluster: Any, queue: Queue, folder: Path, threads: int, arguments: Sequence[str]
    ) -> None:
        """Prepare jobs whose runs take `threads` each, and whose workers get `arguments`."""
        self._cluster, self._queue, self.folder = cluster, queue, folder
        self._names = (f"job{n}" for n in count(1))
        self._where: list[str] = []
        self._sample = sample = self._described("sample")
        runs_per_process = max(1, sample.worker_process_threads // threads)
        self.runs_per_job: int = sample.worker_processes * runs_per_process
        self._arguments = [
            *arguments,
            *("--worker-class", f"{QueueWorker.__module__}.{QueueWorker.__name__}"),
            *(("--nthreads", str(runs_per_process)) if threads > 1 else ()),
        ]

    def submit(self) -> WorkerJob:
        """Write a job's script and submit it, or raise QueueError."""
        name = next(self._names)
        job = WorkerJob(name, "", self.folder / f"{name}.sh")
        described = self._described(name)
        # First, so that a directive of the user's own wins.
        described.job_header = f"{self._queue.log_directive(job.log)}\n{described.job_header}"
        write_atomically(
            job.script, f"{described.job_script().rstrip()} {shlex.join(self._arguments)}\n"
        )
        receipt = job.script.with_suffix(RECEIPT)
        try:
            answer = ask([*shlex.split(described.submit_command), str(job.script)], receipt)
            if not (found := job_in(answer)):
                raise QueueError(f"no job number in its answer, {answer.strip()!r}")
        except QueueError as error:
            receipt.unlink()
            raise QueueError(f"{error}. The job's script is {job.script}") from None
        job.number, self._where = found
        return job

    def cancel(self, jobs: Collection[WorkerJob]) -> None:
        """Remove these jobs from the queue."""
        if jobs:
            command = [*shlex.split(self._sample.cancel_command), *self._where]
            # Some may have ended already.
            with suppress(QueueError):
                ask([*command, *(job.number for job in jobs)])
        for job in jobs:
            job.script.with_suffix(RECEIPT).unlink(missing_ok=True)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Keep a process waiting that cancels whichever jobs this one leaves, however it ends.

        Ctrl-C leaves a second to tidy up and `kill -9` none, and a queue may take a minute.
        """
        cancel = shlex.split(self._sample.cancel_command)
        guard = subprocess.Popen(
            [sys.executable, "-c", _GUARD, str(self.folder), *cancel],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        assert guard.stdin, "it was given a pipe"
        with guard.stdin:
            try:
                yield
            finally:
                if not any(self.folder.glob(f"*{RECEIPT}")):
                    guard.kill()
                    guard.wait()

    def states(self) -> dict[str, JobState]:
        """Ask the queue for the states of the user's jobs, by job number."""
        return self._queue.states(self._where)

    def _described(self, name: str) -> Any:
        scheduler = self._cluster.scheduler
        # dask-jobqueue would not quote the credentials' paths.
        options = self._cluster.new_spec["options"] | {"name": name, "security": None}
        return self._cluster.job_cls(scheduler.contact_address or scheduler.address, **options)


def job_of(worker_name: object) -> str:
    """Return the name of the job that holds a worker."""
    return str(worker_name).partition("-")[0]


class QueueWorker(Worker):
    """Listens only on the address that faces the scheduler, and serves no HTTP."""

    def __init__(self, scheduler_ip: str, **options: Any) -> None:
        if not (options.get("host") or options.get("interface")):
            # Dask announces the address that faces the scheduler, but would listen on them all.
            options["host"] = unparse_host_port(get_ip(get_address_host(scheduler_ip)))
        options["dashboard"] = False
        super().__init__(scheduler_ip, **options)
        # It has nothing to spill, so a worker that paused for lack of memory would never resume.
        self.memory_manager.memory_pause_fraction = False

    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        """Start nothing: Dask would listen on every interface."""
