"""A dry run: what would be done, and roughly how long it would take."""

import math
import time
from functools import cache

import numpy as np

from fabisearch_cli.analysis.requirements import check_detectable
from fabisearch_cli.errors import FabisearchError, explain
from fabisearch_cli.experiment.job import Job
from fabisearch_cli.experiment.study import Dataset
from fabisearch_cli.experiment.tasks import Done, Failed
from fabisearch_cli.nmf.fit import MAX_ITERATIONS
from fabisearch_cli.runtime import Runtime, available_cores
from fabisearch_cli.settings import Settings

_TYPICAL_RANK = 9
_SHARE_OF_MATRIX_MULTIPLY = 0.7
_OTHER_SOLVERS_SLOWER = 10
_OVERHEAD_SECONDS = 5


class _SizeKnownError(Exception):
    """Stops loading once the header has given the size."""


class Forecast:
    def __init__(self, jobs: int | None) -> None:
        self._jobs = jobs or available_cores()
        self._seconds: list[float] = []

    def of(self, task: Job | Dataset) -> Done | Failed:
        try:
            if task.is_current():
                return Done(task.name, ("up to date",), skipped=True)
            with Runtime(1) as runtime:
                n_volumes, n_rois = _size(task, runtime)
                seconds = (
                    _OVERHEAD_SECONDS + _core_seconds(n_volumes, n_rois, task.settings) / self._jobs
                )
        except FabisearchError as error:
            return Failed(task.name, explain(error, task.name))
        self._seconds.append(seconds)
        return Done(
            task.name,
            (f"would run, {n_volumes} volumes × {n_rois} ROIs, about {_duration(seconds)}",),
        )

    def total(self) -> str:
        return (
            f"{len(self._seconds)} to run: an estimated {_duration(sum(self._seconds))} on "
            f"{self._jobs} of this machine's cores, give or take a factor of three."
        )


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _size(task: Job | Dataset, runtime: Runtime) -> tuple[int, int]:
    def stop_at_size(n_volumes: int, n_rois: int, is_table: bool) -> None:
        check_detectable(task.settings, n_volumes, n_rois, is_table)
        raise _SizeKnownError(n_volumes, n_rois)

    try:
        return task.load(runtime, stop_at_size).values.shape
    except _SizeKnownError as known:
        return known.args


def _core_seconds(n_volumes: int, n_rois: int, settings: Settings) -> float:
    rank = _TYPICAL_RANK if settings.rank == "auto" else settings.rank
    # Rows fitted, summed over all starts.
    rows = float(settings.networks * settings.network_runs * n_volumes)
    seconds = n_volumes / 500
    if settings.method == "fabisearch":
        levels = math.log2(n_volumes / settings.min_dist)
        rows += (settings.rank == "auto") * settings.n_runs * n_volumes * rank
        rows += settings.n_runs * n_volumes * (2 * levels + 6) + 2.5 * settings.n_reps * n_volumes
    elif settings.method == "ncpd":
        seconds += (n_volumes + settings.n_reps) * n_volumes / 10_000
    slower = 1 if settings.algorithm == "kl" else _OTHER_SOLVERS_SLOWER
    return seconds + slower * rows * 8 * n_rois * rank * MAX_ITERATIONS / _operations_per_second()


@cache
def _operations_per_second() -> float:
    matrix = np.ones((512, 512), dtype=np.float32)
    times = []
    for _ in range(5):
        began = time.perf_counter()
        np.matmul(matrix, matrix)
        times.append(time.perf_counter() - began)
    return _SHARE_OF_MATRIX_MULTIPLY * 2 * 512**3 / min(times)
