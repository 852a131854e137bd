"""What a computation needs besides its data: threads, progress, and memory of finished stages."""

import hashlib
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Value = TypeVar("Value")

_SCHEDULER_ALLOWANCES = ("SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "PBS_NUM_PPN")


def available_cores() -> int:
    """The cores this process may use, by its affinity, its container and its batch scheduler."""
    from joblib import cpu_count

    stated = [os.environ.get(name, "") for name in _SCHEDULER_ALLOWANCES]
    return min([int(cpu_count()), *(int(n) for n in stated if n.isdigit() and int(n) > 0)])


def digest(values: np.ndarray) -> str:
    """Stands for an array among the things that a checkpoint depends on."""
    return hashlib.sha256(repr(values.shape).encode() + values.tobytes()).hexdigest()


class Progress:
    """Hears how far the work is. This base class stays silent."""

    def stage(self, name: str, total: float) -> None:
        """A stage begins that has about `total` units of work."""

    def advance(self, amount: float = 1) -> None:
        """Called from any thread."""

    def tell(self, notes: Sequence[str], warnings: Sequence[str]) -> None:
        """How the input was understood, before the long work begins."""


class Checkpoints:
    """Keeps the results of finished stages. This base class keeps nothing."""

    def remember(
        self, stage: str, depends_on: Mapping[str, Any], work: Callable[[], Value]
    ) -> Value:
        """The result of `work`, which is made of plain lists, dicts and numbers."""
        return work()


class Runtime:
    """A pool of threads, used as a context manager. Leaving it abandons unfinished fits."""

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
        return self._pool.submit(work, *arguments)

    def map(self, work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """Do `work` on all cores; each item counts as one unit of progress."""

        def counted(item: Item) -> Value:
            value = work(item)
            self.progress.advance()
            return value

        return list(self._pool.map(counted, items))

    def side_by_side(self, branch: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """Run branches that themselves submit work, so that one fills the other's pauses."""
        coordinators = ThreadPoolExecutor(self.jobs)
        try:
            return list(coordinators.map(branch, items))
        finally:
            coordinators.shutdown(wait=False, cancel_futures=True)
