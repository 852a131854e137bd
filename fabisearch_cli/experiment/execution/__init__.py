"""Run tasks one after another here, or on a Dask cluster. One that fails does not stop the rest."""

import signal
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from importlib.util import find_spec
from itertools import takewhile

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.experiment.tasks import Done, Failed, Task, attempt
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings.plan import Plan


def execute(
    tasks: Sequence[Task], plan: Plan, watch: Callable[[str], Progress]
) -> Generator[Done | Failed, None, None]:
    """Yield each task's outcome. `watch` gives the progress display for a task of that name."""
    here = tasks
    if plan.scheduler or plan.cluster:
        # Checking reads each input, so workers take over at the first run that needs one.
        here = list(takewhile(_is_current, tasks))
    yield from (attempt(task, plan.jobs, watch(task.name)) for task in here)
    if not (elsewhere := tasks[len(here) :]):
        return
    if plan.scheduler:
        _require("distributed")
        from fabisearch_cli.experiment.execution.dispatch import on_scheduler

        yield from on_scheduler(elsewhere, plan, watch("scheduler"))
    else:
        _require("distributed", "dask_jobqueue", "cryptography")
        on_ctrl_c = signal.getsignal(signal.SIGINT)
        from fabisearch_cli.experiment.execution.queue_scheduler import on_queue

        # Importing dask-jobqueue makes Ctrl-C exit with status 0, as if all had gone well.
        if signal.getsignal(signal.SIGINT) is not on_ctrl_c:
            signal.signal(signal.SIGINT, on_ctrl_c)
        yield from on_queue(elsewhere, plan, watch("cluster"))


def _is_current(task: Task) -> bool:
    # A run that cannot be checked fails under its own name when it is attempted.
    with suppress(Exception):
        return task.is_current()
    return False


def _require(*modules: str) -> None:
    if missing := [module for module in modules if not find_spec(module)]:
        raise FabisearchError(
            f"clusters need {missing[0]}; in the fabisearch folder, run pip install '.[cluster]'"
        )
