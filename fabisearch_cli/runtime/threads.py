"""Runs a computation on a pool of threads, with its progress reports and checkpoints."""

import hashlib
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Self, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

Value = TypeVar("Value")
_SCHEDULER_ALLOWANCES = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NSLOTS",
    "NCPUS",
    "PBS_NUM_PPN",
)
Item = TypeVar("Item")

_WAKE_SECONDS = 0.2


class Progress:
    """Receives progress reports. This base class stays silent."""

    def stage(self, name: str, total: float) -> None:
        """Begin a stage that has about `total` units of work."""

    def advance(self, amount: float = 1) -> None:
        """Count finished units of work, from any thread."""

    def tell(self, notes: Sequence[str], warnings: Sequence[str]) -> None:
        """Report how a run was read, before the long work begins."""

    def note(self, text: str) -> None:
        """Show a line to the user who is waiting."""

    def alert(self, warning: str) -> None:
        """Warn at once of something that concerns the whole command, not one run."""


def digest(values: np.ndarray) -> str:
    """Return an array's SHA-256, for use in a checkpoint's key."""
    return hashlib.sha256(repr(values.shape).encode() + values.tobytes()).hexdigest()


class Checkpoints:
    """Keeps the results of finished stages. This base class keeps nothing."""

    def remember(
        self, stage: str, depends_on: Mapping[str, Any], work: Callable[[], Value]
    ) -> Value:
        """Return the stored or fresh result of `work`, made of plain lists, dicts and numbers."""
        return work()


def available_cores() -> int:
    """Count the cores this process may use, by its affinity, container and batch scheduler."""
    from joblib import cpu_count

    stated = [os.environ.get(name, "") for name in _SCHEDULER_ALLOWANCES]
    return min([int(cpu_count()), *(int(n) for n in stated if n.isdecimal() and int(n) > 0)])


class Runtime:
    """Holds a pool of threads, as a context manager. Leaving it abandons unfinished fits."""

    def __init__(
        self,
        jobs: int | None = None,
        progress: Progress | None = None,
        checkpoints: Checkpoints | None = None,
    ) -> None:
        self.jobs = jobs or available_cores()
        self.progress = progress or Progress()
        self.checkpoints = checkpoints or Checkpoints()
        # An array, so that compiled code can watch it without the GIL.
        self.cancelled = np.zeros(1, dtype=np.bool_)
        self._pool = ThreadPoolExecutor(self.jobs)

    def __enter__(self) -> Self:
        # SciPy brings a BLAS of its own, and only libraries already loaded can be limited.
        import scipy.linalg  # noqa: F401

        # Threads inside BLAS would fight ours, and make the last bits depend on the core count.
        self._limits = threadpool_limits(1)
        return self

    def __exit__(self, *exception: object) -> None:
        self.cancelled[0] = True
        self._pool.shutdown(cancel_futures=True)
        self._limits.restore_original_limits()

    def submit(self, work: Callable[..., Value], *arguments: Any) -> Future[Value]:
        """Start one piece of work on the pool."""
        return self._pool.submit(work, *arguments)

    def map(self, work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """Do `work` on all cores; each item counts as one unit of progress."""

        def counted(item: Item) -> Value:
            value = work(item)
            self.progress.advance()
            return value

        return _map(self._pool, counted, items)

    def side_by_side(self, branch: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """Run branches that themselves submit work, so that one fills the other's pauses."""
        coordinators = ThreadPoolExecutor(self.jobs)
        try:
            return _map(coordinators, branch, items)
        finally:
            coordinators.shutdown(wait=False, cancel_futures=True)


def _map(
    pool: ThreadPoolExecutor, work: Callable[[Item], Value], items: Iterable[Item]
) -> list[Value]:
    """Do as `pool.map` does, but wake often: on Windows, Ctrl-C does not interrupt a wait."""
    futures = [pool.submit(work, item) for item in items]
    try:
        results = []
        for future in futures:
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(_WAKE_SECONDS)
            results.append(future.result())
        return results
    finally:
        for future in futures:
            future.cancel()
