"""Hand tasks to Dask's workers, and hand out again those that a dying worker took with it."""

import logging
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue

from distributed import Client, Future, KilledWorker, Security
from distributed.utils import silence_logging_cmgr
from threadpoolctl import threadpool_limits

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.experiment.tasks import Done, Failed, Task, attempt
from fabisearch_cli.results.names import WORK_FOLDER
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings.plan import Plan

MAX_LOSSES_IN_VAIN = 3
_CONNECT_SECONDS = 15
_SECONDS_BETWEEN_TENDING = 0.5


class Dispatch:
    def __init__(self, client: Client, tasks: Sequence[Task], plan: Plan) -> None:
        self._client, self._tasks, self._plan = client, tasks, plan
        self._futures: dict[int, Future] = {}
        self._arrivals: SimpleQueue[tuple[int, Done | Failed | Exception]] = SimpleQueue()
        self._losses: dict[int, list[int]] = {number: [] for number in range(len(tasks))}

    @property
    def n_left(self) -> int:
        return len(self._futures)

    def headway(self) -> int:
        """Changes whenever any worker finishes a run or a stage of one."""
        checkpoints = Path(self._plan.out, WORK_FOLDER).glob("stages/*.json")
        return len(self._tasks) - self.n_left + sum(1 for _ in checkpoints)

    def outcomes(self, tend: Callable[[], None] = lambda: None) -> Iterator[Done | Failed]:
        """Each as it comes. Meanwhile `tend` is called about twice a second."""
        for number in range(len(self._tasks)):
            self._submit(number)
        next_tending = 0.0
        while self._futures:
            if time.monotonic() >= next_tending:
                tend()
                next_tending = time.monotonic() + _SECONDS_BETWEEN_TENDING
            try:
                number, arrived = self._arrivals.get(timeout=_SECONDS_BETWEEN_TENDING)
            except Empty:
                continue
            if isinstance(arrived, CancelledError):
                raise FabisearchError(
                    "the Dask scheduler has gone, or cancelled the runs; the same command picks "
                    "up from here"
                )
            if isinstance(arrived, KilledWorker) and self._deserves_another_try(number):
                self._submit(number)
                continue
            del self._futures[number]
            name = self._tasks[number].name
            yield _lost(name, arrived) if isinstance(arrived, Exception) else arrived

    def _submit(self, number: int) -> None:
        self._futures[number] = future = self._client.submit(
            _on_worker,
            self._tasks[number],
            self._plan.jobs or 1,
            pure=False,
            # A run that may be what kills the workers waits until the others are done.
            priority=-len(self._losses[number]),
        )
        future.add_done_callback(partial(self._fetch, number))

    def _fetch(self, number: int, future: Future) -> None:
        """On Dask's thread: if the worker has just died, this waits for its replacement."""
        try:
            self._arrivals.put((number, future.result()))
        except Exception as error:
            self._arrivals.put((number, error))

    def _deserves_another_try(self, number: int) -> bool:
        """A long run may outlast any number of jobs, as long as they bring the work forward."""
        self._losses[number].append(headway := self.headway())
        return self._losses[number].count(headway) < MAX_LOSSES_IN_VAIN


def _on_worker(task: Task, jobs: int) -> Done | Failed:
    import scipy.linalg  # noqa: F401

    # For good: a task that ends would otherwise lift the limit under those still running.
    threadpool_limits(1)
    return attempt(task, jobs, Progress())


def _lost(name: str, error: Exception) -> Failed:
    problem = (
        f"its worker died {MAX_LOSSES_IN_VAIN} times without finishing a stage; give the workers "
        "more memory or a longer wall time"
        if isinstance(error, KilledWorker)
        else f"a worker could not take this run ({type(error).__name__}: {error}); check that "
        "the same fabisearch is installed there"
    )
    details = "".join(traceback.format_exception(error))
    return Failed(name, f"{name}: {problem}, then run the same command again", details)


def on_scheduler(tasks: Sequence[Task], plan: Plan, progress: Progress) -> Iterator[Done | Failed]:
    """On a scheduler that someone else runs."""
    address = str(plan.scheduler)
    if address.startswith("tls://") and not Security().get_connection_args("client")["ssl_context"]:
        raise FabisearchError(
            "a tls:// scheduler needs credentials; name them under distributed.comm.tls in "
            "Dask's configuration"
        )
    # Dask would log a traceback when the scheduler goes.
    with silence_logging_cmgr(logging.CRITICAL), _connected(address) as client:
        if not client.nthreads():
            progress.note("The scheduler has no workers yet; waiting for one.")
        yield from Dispatch(client, tasks, plan).outcomes()


def _connected(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise FabisearchError(
            f"cannot reach the Dask scheduler ({error}); check that it is running at that address"
        ) from None
