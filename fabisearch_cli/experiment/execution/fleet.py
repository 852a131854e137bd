"""Keep as many jobs in the queue as the work needs, and know when to stop trying."""

import math
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.experiment.execution.dispatch import MAX_FRUITLESS_LOSSES
from fabisearch_cli.experiment.execution.queues import JobState, Phase, QueueError, advice_on
from fabisearch_cli.experiment.execution.worker_jobs import Submitter, WorkerJob, job_of
from fabisearch_cli.runtime import Progress
from fabisearch_cli.wording import counted

# More than one run's losses, so that a run which kills its jobs fails alone.
_MAX_FRUITLESS_ROUNDS = MAX_FRUITLESS_LOSSES + 1
_SECONDS_BETWEEN_QUERIES = (1, 30)
_SECONDS_UNLISTED = 10
_SECONDS_AFTER_REFUSAL = 60
_SECONDS_WITHOUT_ANSWER = 900
_UNLISTED = JobState(Phase.ENDED, "no longer in the queue")


@dataclass(frozen=True)
class _Start:
    """Records how things stood when a job was submitted."""

    n_checkpoints: int
    fruitless_rounds: int


class Fleet:
    """Submits, replaces and releases jobs. `n_checkpoints` shows whether they achieve anything."""

    def __init__(
        self,
        submitter: Submitter,
        max_jobs: int,
        n_checkpoints: Callable[[], int],
        progress: Progress,
    ) -> None:
        self._submitter, self._max_jobs = submitter, max_jobs
        self._n_checkpoints, self._progress = n_checkpoints, progress
        self._jobs: dict[WorkerJob, _Start] = {}
        self._ended: list[WorkerJob] = []
        self._has_had_workers = False
        # Jobs that end together, as when all are cancelled, count as one round.
        self._fruitless_rounds = 0
        self._fatal_error = self._status = ""
        self._last_change = self._last_answer = time.monotonic()
        self._last_query = self._last_refusal = -math.inf

    def update(self, n_runs_left: int, busy: Mapping[str, bool]) -> None:
        """Match the jobs in the queue to the work left, or raise an error if that is hopeless.

        `busy` tells, by name, of each job with a connected worker whether it holds a run.
        """
        for job in self._jobs:
            if job.name in busy:
                job.state = JobState(Phase.RUNNING, "running")
                job.last_seen = self._last_answer = time.monotonic()
                if not self._has_had_workers:
                    self._fatal_error = ""
                job.has_connected = self._has_had_workers = True
        if absent := [job for job in self._jobs if job.name not in busy]:
            self._look_up(absent)
        if self._fatal_error and not self._in(Phase.RUNNING):
            raise FabisearchError(self._fatal_error)
        wanted = min(self._max_jobs, math.ceil(n_runs_left / self._submitter.runs_per_job))
        self._release(len(self._jobs) - wanted, busy)
        self._fill(wanted)
        self._tell_status(busy)

    def explain_loss(self, workers: Collection[str]) -> str:
        """Say why the workers of these names died, by the states in which their jobs ended."""
        names = set(map(job_of, workers))
        states = {job.number: job.state for job in (*self._ended, *self._jobs) if job.name in names}
        # The last worker has only just died.
        with suppress(QueueError):
            states |= {n: state for n, state in self._submitter.states().items() if n in states}
        return advice_on(states.values())

    def close(self) -> None:
        """Cancel all the jobs that are left."""
        self._submitter.cancel(self._jobs)
        self._jobs.clear()

    def _in(self, phase: Phase) -> list[WorkerJob]:
        return [job for job in self._jobs if job.state.phase is phase]

    def _look_up(self, absent: list[WorkerJob]) -> None:
        # The queue's controller serves everyone, so ask less often the longer nothing happens.
        now, (least, most) = time.monotonic(), _SECONDS_BETWEEN_QUERIES
        if now - self._last_query < min(max(least, (now - self._last_change) / 5), most):
            return
        self._last_query = now
        try:
            states = self._submitter.states()
        except QueueError as error:
            self._progress.alert(f"cluster: the queue does not report its jobs' states: {error}")
            if now - self._last_answer > _SECONDS_WITHOUT_ANSWER:
                raise FabisearchError(
                    f"cluster: no worker is connected, and the queue does not answer ({error}); "
                    "when it does, the same command picks up from here"
                ) from None
            # Without word from the queue, only a job whose workers have left counts as ended.
            states = {job.number: job.state for job in absent if not job.has_connected}
        else:
            self._last_answer = now
        for job in absent:
            if job.number in states:
                job.state, job.last_seen = states[job.number], now
            elif now - job.last_seen > _SECONDS_UNLISTED:
                job.state = _UNLISTED
            if job.state.phase in (Phase.ENDED, Phase.TAKEN_AWAY):
                self._handle_ended(job)

    def _handle_ended(self, job: WorkerJob) -> None:
        start = self._jobs.pop(job)
        self._ended.append(job)
        # SGE keeps a job in error, and SLURM may hold one, until it is deleted.
        self._submitter.cancel([job])
        ended = f"job {job.number} ended ({job.state})"
        if job.has_connected and self._n_checkpoints() != start.n_checkpoints:
            self._fruitless_rounds, self._fatal_error = 0, ""
        else:
            self._fruitless_rounds = max(self._fruitless_rounds, start.fruitless_rounds + 1)
        never_worked = (
            not self._has_had_workers and job.state.phase is Phase.ENDED and job.log.exists()
        )
        if never_worked or self._fruitless_rounds >= _MAX_FRUITLESS_ROUNDS:
            self._fatal_error = f"cluster: {ended} {_diagnosis(job)}. {job.describe_log(True)}"
        else:
            self._progress.note(f"The queue's {ended}. {job.describe_log()}")

    def _release(self, n_surplus: int, busy: Mapping[str, bool]) -> None:
        idle = [job for job in self._jobs if busy.get(job.name) is False]
        starting = [job for job in self._in(Phase.RUNNING) if job.name not in busy]
        surplus = [*reversed(self._in(Phase.PENDING)), *starting, *idle][: max(n_surplus, 0)]
        self._submitter.cancel(surplus)
        for job in surplus:
            del self._jobs[job]

    def _fill(self, wanted: int) -> None:
        resting = time.monotonic() - self._last_refusal < _SECONDS_AFTER_REFUSAL
        if len(self._jobs) >= wanted or self._fatal_error or (resting and self._jobs):
            return
        start = _Start(self._n_checkpoints(), self._fruitless_rounds)
        try:
            while len(self._jobs) < wanted:
                self._jobs[self._submitter.submit()] = start
        except QueueError as error:
            if not self._jobs:
                raise FabisearchError(f"cluster: the queue refused the job: {error}") from None
            # Most likely the site's limit on jobs per user.
            if self._last_refusal == -math.inf:
                going_on = f"going on with {counted(len(self._jobs), 'job')}"
                self._progress.alert(f"cluster: {going_on}, as the queue refused another: {error}")
            self._last_refusal = time.monotonic()

    def _tell_status(self, busy: Mapping[str, bool]) -> None:
        pending = self._in(Phase.PENDING)
        n_working = sum(job.name in busy for job in self._jobs)
        reasons = ", ".join(sorted({job.state.reason for job in pending} - {""}))
        counts = {
            "working": n_working,
            "starting or ending": len(self._jobs) - n_working - len(pending),
            f"pending ({reasons})" if reasons else "pending": len(pending),
        }
        status = ", ".join(f"{n} {label}" for label, n in counts.items() if n)
        if status and status != self._status:
            self._status, self._last_change = status, time.monotonic()
            self._progress.note(f"Jobs in the queue: {status}.")


def _diagnosis(job: WorkerJob) -> str:
    if job.has_connected:
        return (
            f"and is the last of {_MAX_FRUITLESS_ROUNDS} in a row that reached no checkpoint; "
            f"{advice_on([job.state])}"
        )
    never_started = f"and is the last of {_MAX_FRUITLESS_ROUNDS} in a row that started no worker"
    if job.state.phase is Phase.TAKEN_AWAY:
        return f"{never_started}; {advice_on([job.state])}"
    if not job.log.exists():
        return (
            f"{never_started}; check that the queue runs your jobs, and that its nodes can write "
            "to the log's folder"
        )
    return (
        "before a worker connected; check the block's shell lines, that the nodes have this "
        "Python with fabisearch, and that they can reach this machine (see `interface`)"
    )
