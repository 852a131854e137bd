"""Hand tasks to Dask's workers, and hand out again those that a dying worker took with it."""

import logging
import time
import traceback
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import NamedTuple

from distributed import Client, Future, KilledWorker, Security
from distributed.utils import silence_logging_cmgr
from threadpoolctl import threadpool_limits

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.experiment.execution.queues import advice_on
from fabisearch_cli.experiment.tasks import Done, Failed, Task, attempt
from fabisearch_cli.results.names import WORK_FOLDER
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings.plan import Plan

MAX_FRUITLESS_LOSSES = 3
_CONNECT_SECONDS = 15
_POLL_SECONDS = 0.5


class _Loss(NamedTuple):
    worker: str
    n_checkpoints: int  # of the whole study, when the worker died


class Dispatch:
    """Runs tasks through a Dask client."""

    def __init__(self, client: Client, tasks: Sequence[Task], plan: Plan) -> None:
        self._client, self._tasks, self._plan = client, tasks, plan
        self._futures: dict[int, Future] = {}
        self._arrivals: SimpleQueue[tuple[int, Done | Failed | Exception]] = SimpleQueue()
        self._losses: dict[int, list[_Loss]] = {number: [] for number in range(len(tasks))}

    @property
    def n_left(self) -> int:
        """Count the tasks that have no outcome yet."""
        return len(self._futures)

    def n_checkpoints(self) -> int:
        """Count the runs, and the stages of runs, that the workers have finished."""
        checkpoints = Path(self._plan.out, WORK_FOLDER).glob("stages/*.json")
        return len(self._tasks) - self.n_left + sum(1 for _ in checkpoints)

    def outcomes(
        self,
        poll: Callable[[], None] = lambda: None,
        explain_loss: Callable[[Collection[str]], str] = lambda workers: advice_on([]),
    ) -> Iterator[Done | Failed]:
        """Yield each outcome as it comes, and meanwhile call `poll` about twice a second.

        `explain_loss` says why the workers of these names died.
        """
        for number in range(len(self._tasks)):
            self._submit(number)
        next_poll = 0.0
        while self._futures:
            if time.monotonic() >= next_poll:
                poll()
                next_poll = time.monotonic() + _POLL_SECONDS
            try:
                number, arrived = self._arrivals.get(timeout=_POLL_SECONDS)
            except Empty:
                continue
            if isinstance(arrived, CancelledError):
                raise FabisearchError(
                    "the Dask scheduler has gone, or cancelled the runs; the same command picks "
                    "up from here"
                )
            name = self._tasks[number].name
            if isinstance(arrived, KilledWorker):
                if self._deserves_another_try(number, str(arrived.last_worker.name)):
                    self._submit(number)
                    continue
                cause = explain_loss([loss.worker for loss in self._losses[number]])
                problem = f"its worker died {MAX_FRUITLESS_LOSSES} times before a checkpoint"
                arrived = _failure(name, f"{problem}; {cause}", arrived)
            elif isinstance(arrived, Exception):
                problem = (
                    f"a worker could not take this run ({type(arrived).__name__}: {arrived}); "
                    "check that the same fabisearch is installed there"
                )
                arrived = _failure(name, problem, arrived)
            del self._futures[number]
            yield arrived

    def _submit(self, number: int) -> None:
        self._futures[number] = future = self._client.submit(
            _on_worker,
            self._tasks[number],
            self._plan.jobs or 1,
            pure=False,
            # A run that may be what kills the workers waits until the others are done.
            priority=-len(self._losses[number]),
        )
        assert self._client.loop, "a connected client has a loop"
        self._client.loop.add_callback(self._fetch, number, future)

    async def _fetch(self, number: int, future: Future) -> None:
        """Await a result on the client's event loop, so that the wait ends with the client.

        A done-callback would wait on a thread of Dask's, which Python joins at exit: for ever, if
        the client has closed meanwhile.
        """
        try:
            self._arrivals.put((number, await future))
        except Exception as error:
            self._arrivals.put((number, error))

    def _deserves_another_try(self, number: int, worker: str) -> bool:
        """Record a loss. A long run may outlast any number of jobs that reach checkpoints."""
        losses, now = self._losses[number], self.n_checkpoints()
        losses.append(_Loss(worker, now))
        return sum(loss.n_checkpoints == now for loss in losses) < MAX_FRUITLESS_LOSSES


def _on_worker(task: Task, jobs: int) -> Done | Failed:
    import scipy.linalg  # noqa: F401

    # For good: a task that ends would otherwise lift the limit under those still running.
    threadpool_limits(1)
    return attempt(task, jobs, Progress())


def _failure(name: str, problem: str, error: Exception) -> Failed:
    details = "".join(traceback.format_exception(error))
    return Failed(name, f"{name}: {problem}. The same command picks up from here", details)


def on_scheduler(tasks: Sequence[Task], plan: Plan, progress: Progress) -> Iterator[Done | Failed]:
    """Run the tasks on a Dask scheduler that someone else has started."""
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
