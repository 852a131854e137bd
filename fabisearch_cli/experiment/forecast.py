"""Forecasts, for --dry-run, what would be done and roughly how long it would take."""

from fabisearch_cli.analysis.pipeline import expected_seconds
from fabisearch_cli.analysis.requirements import check_detectable
from fabisearch_cli.errors import FabisearchError, explain
from fabisearch_cli.experiment.job import Job
from fabisearch_cli.experiment.simulation_study import Dataset
from fabisearch_cli.experiment.tasks import Done, Failed
from fabisearch_cli.runtime import Runtime, available_cores
from fabisearch_cli.wording import duration

_OVERHEAD_SECONDS = 2
_REPORT_SECONDS = 2
# To read, clean and write one value of the series.
_SECONDS_PER_VALUE = 2e-6


class _SizeKnownError(Exception):
    """Stops loading once the header has given the size."""


class Forecast:
    """Estimates the time of each run, and keeps the total."""

    def __init__(self, jobs: int | None) -> None:
        self._jobs = jobs or available_cores()
        self._seconds: list[float] = []

    def of(self, task: Job | Dataset) -> Done | Failed:
        """Check a run as the real command would, and describe its size and expected time."""
        try:
            if task.is_current():
                return Done(task.name, ("up to date",), skipped=True)
            task.check()
            with Runtime(1) as runtime:
                n_volumes, n_rois = _size(task, runtime)
                seconds = expected_seconds(n_volumes, n_rois, task.settings, self._jobs)
        except FabisearchError as error:
            return Failed(task.name, explain(error, task.name))
        seconds += _OVERHEAD_SECONDS + _SECONDS_PER_VALUE * n_volumes * n_rois
        seconds += _REPORT_SECONDS * (task.settings.report and isinstance(task, Job))
        self._seconds.append(seconds)
        return Done(
            task.name,
            (f"would run, {n_volumes} volumes × {n_rois} ROIs, about {duration(seconds)}",),
        )

    def total(self) -> str:
        """Describe the expected time of all the runs so far."""
        return (
            f"{len(self._seconds)} to run: an estimated {duration(sum(self._seconds))} on "
            f"{self._jobs} of this machine's cores, to within a factor of three."
        )


def _size(task: Job | Dataset, runtime: Runtime) -> tuple[int, int]:
    def stop_at_size(n_volumes: int, n_rois: int, is_table: bool) -> None:
        check_detectable(task.settings, n_volumes, n_rois, is_table)
        raise _SizeKnownError(n_volumes, n_rois)

    try:
        return task.load(runtime, stop_at_size).values.shape
    except _SizeKnownError as known:
        return known.args
