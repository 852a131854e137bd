"""Run tasks one after another here, or on a Dask cluster. One that fails does not stop the rest."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from threadpoolctl import threadpool_limits

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.experiment.tasks import Done, Failed, Task, attempt
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings.plan import Plan

_QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster"}
_CONNECT_SECONDS = 15


def execute(
    tasks: Sequence[Task], plan: Plan, watch: Callable[[str], Progress]
) -> Iterator[Done | Failed]:
    """`watch` gives the progress display for a task of that name."""
    if plan.scheduler or plan.cluster:
        yield from _on_cluster(tasks, plan)
    else:
        yield from (attempt(task, plan.jobs, watch(task.name)) for task in tasks)


def _on_worker(task: Task, jobs: int) -> Done | Failed:
    import scipy.linalg  # noqa: F401

    # For good: a task that ends would otherwise lift the limit under those still running.
    threadpool_limits(1)
    return attempt(task, jobs, Progress())


def _on_cluster(tasks: Sequence[Task], plan: Plan) -> Iterator[Done | Failed]:
    with ExitStack() as stack:
        try:
            from distributed import Client, as_completed

            target: Any = plan.scheduler
            if plan.cluster and not target:
                target = stack.enter_context(batch_cluster(plan.cluster))
                target.adapt(minimum_jobs=0, maximum_jobs=_n_queue_jobs(plan.cluster))
            client = stack.enter_context(Client(target, timeout=_CONNECT_SECONDS))
        except ImportError:
            raise FabisearchError(
                "clusters need Dask; in the fabisearch folder, run pip install '.[cluster]'"
            ) from None
        except FabisearchError:
            raise
        except (OSError, ValueError) as error:
            raise FabisearchError(
                f"cannot reach the Dask scheduler ({error}); check that it is running at that "
                "address"
            ) from None
        # Each of a worker's threads takes a run, so one thread is a run's share.
        futures = {client.submit(_on_worker, t, plan.jobs or 1, pure=False): t for t in tasks}
        for future in as_completed(futures):
            name = futures.pop(future).name
            try:
                yield future.result()
            except Exception as error:
                yield Failed(
                    name,
                    f"{name}: the cluster lost this run ({type(error).__name__}); check the "
                    "workers' "
                    "memory and that fabisearch is installed there, then run the same command "
                    "again",
                    traceback.format_exc(),
                )


def _n_queue_jobs(block: dict[str, Any]) -> int:
    if not str(count := block.get("max_jobs", 1)).isdecimal() or int(count) < 1:
        raise FabisearchError(
            f"cluster: max_jobs must be a whole number of 1 or more, not '{count}'"
        )
    return int(count)


def batch_cluster(block: dict[str, Any]) -> Any:
    """A dask-jobqueue cluster that has not yet submitted any job."""
    import dask_jobqueue

    kind = str(block.get("type", "")).lower()
    if kind not in _QUEUES:
        raise FabisearchError(f"cluster: type must be {', '.join(_QUEUES)}, not '{kind}'")
    options = {
        key: _typed(value) for key, value in block.items() if key not in ("type", "max_jobs")
    }
    try:
        return getattr(dask_jobqueue, _QUEUES[kind])(**options)
    except (TypeError, ValueError, RuntimeError) as error:
        raise FabisearchError(
            f"cluster: dask-jobqueue refuses these options ({error}); correct them"
        ) from None


def _typed(value: Any) -> Any:
    """Plain counts and booleans only: YAML would read a wall time of 12:00:00 as a number too."""
    if isinstance(value, dict):
        return {key: _typed(item) for key, item in value.items()}
    is_plain = isinstance(value, str) and (value.isdecimal() or value.lower() in ("true", "false"))
    return (int(value) if value.isdecimal() else value.lower() == "true") if is_plain else value
