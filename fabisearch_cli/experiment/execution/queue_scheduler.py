"""Run tasks on a batch queue, through a scheduler and a TLS key that last for one command."""

import glob
import logging
import os
import shlex
import shutil
import signal
import socket
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import dask
import dask_jobqueue
import psutil
from distributed import Client, Scheduler, Security

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.experiment.execution.dispatch import Dispatch
from fabisearch_cli.experiment.execution.fleet import Fleet
from fabisearch_cli.experiment.execution.queues import ClusterBlock, read_block
from fabisearch_cli.experiment.execution.worker_jobs import Submitter, job_of
from fabisearch_cli.experiment.tasks import Done, Failed, Task
from fabisearch_cli.results.names import WORK_FOLDER
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings.plan import Plan


def on_queue(tasks: Sequence[Task], plan: Plan, progress: Progress) -> Iterator[Done | Failed]:
    """Run the tasks in jobs that are submitted as the plan's `cluster:` block describes."""
    block = read_block(plan.cluster or {})
    work = Path(plan.out, WORK_FOLDER, "queue")
    label = f"queue-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"
    # Logs cannot be made again, so they stay out of the working folder, which users may delete.
    logs = (block.log_folder or Path(plan.out, "logs")) / label
    threads = plan.jobs or 1
    with ExitStack() as stack:
        stack.enter_context(_unwinding_when_terminated())
        key = stack.enter_context(ExitStack())
        security = None
        if block.is_secure:
            security = key.enter_context(_credentials(block.shared_folder or work))
        else:
            progress.alert(
                "cluster: with security off, anyone who reaches the scheduler can run code as you."
            )
        cluster = stack.enter_context(_cluster(block, security, threads))
        client = stack.enter_context(Client(cluster, security=security, set_as_default=False))
        dispatch = Dispatch(client, tasks, plan)
        arguments = _worker_arguments(security) if security else []
        submitter = Submitter(cluster, block.queue, logs, threads, arguments)
        fleet = Fleet(submitter, block.max_jobs, dispatch.n_checkpoints, progress)
        stack.enter_context(submitter.guarded())
        stack.enter_context(closing(fleet))
        # The key goes first, since Ctrl-C may not leave time for the queue and the scheduler.
        stack.push(key)
        progress.note(f"The jobs' scripts and logs go to {logs}")
        if cluster.dashboard_link:
            progress.note(f"The dashboard, which has no password, is at {cluster.dashboard_link}")
        yield from dispatch.outcomes(
            lambda: fleet.update(dispatch.n_left, client.run_on_scheduler(_busy_jobs)),
            fleet.explain_loss,
        )


def _cluster(block: ClusterBlock, security: Security | None, threads: int) -> Any:
    """Start a dask-jobqueue cluster with a scheduler and no jobs."""
    kind = getattr(dask_jobqueue, block.queue.cluster_class)
    site = dask.config.get(f"jobqueue.{block.options.get('config_name', kind.job_cls.config_name)}")
    options: dict[str, Any] = {"silence_logs": logging.CRITICAL, "protocol": "tcp"} | block.options
    try:
        if not site.get("python"):
            options.setdefault("python", shlex.quote(sys.executable))
        if threads > 1 and "cores" in options:
            options.setdefault("processes", max(1, options["cores"] // threads))
        scheduler = dict(options.get("scheduler_options") or site.get("scheduler-options") or {})
        wants_web = scheduler.get("dashboard", scheduler.get("dashboard_address"))
        defaults = {"dashboard_address": "127.0.0.1:8787" if wants_web else None}
        # Dispatch decides whether a run whose worker died is tried again.
        options["scheduler_options"] = defaults | scheduler | {"allowed_failures": 0}
        if security:
            for group in (options, options["scheduler_options"]):
                group.update(_over_tls(group))
        # A worker takes no run ahead of time, which a job that starts later could do sooner.
        with dask.config.set({"distributed.scheduler.worker-saturation": 1.0}):
            return kind(
                security=security,
                scheduler_cls=Scheduler if wants_web else SchedulerWithoutWeb,
                **options,
            )
    except (TypeError, ValueError, RuntimeError) as error:
        # What follows would list every option, with dask-jobqueue's own.
        reason = str(error).partition(" Very likely")[0]
        raise FabisearchError(
            f"cluster: dask-jobqueue refuses these options ({reason}); correct them"
        ) from None


def _over_tls(options: dict[str, Any]) -> dict[str, str]:
    changed = {
        key: f"tls://{options[key].rpartition('://')[2]}"
        for key in ("host", "contact_address")
        if options.get(key)
    }
    if protocol := options.get("protocol"):
        if protocol.removesuffix("://") not in ("tcp", "tls"):
            raise ValueError(f"protocol {protocol} has no TLS, and needs `security: no`")
        changed["protocol"] = "tls"
    return changed


def _busy_jobs(dask_scheduler: Scheduler) -> dict[str, bool]:
    busy: dict[str, bool] = {}
    for worker in dask_scheduler.workers.values():
        job = job_of(worker.name)
        busy[job] = busy.get(job, False) or bool(worker.processing)
    return busy


@contextmanager
def _unwinding_when_terminated() -> Iterator[None]:
    """Exit in order on `kill` or a closed terminal, leaving no job queued. `nohup` still works."""
    with ExitStack() as handlers:
        # Windows has no SIGHUP.
        for number in {signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)}:
            is_ours = threading.current_thread() is threading.main_thread()
            if is_ours and signal.getsignal(number) is signal.SIG_DFL:
                signal.signal(number, lambda number, frame: sys.exit(128 + number))
                handlers.callback(signal.signal, number, signal.SIG_DFL)
        yield


@contextmanager
def _credentials(shared_folder: Path) -> Iterator[Security]:
    """Provide fresh TLS credentials in `shared_folder`, and delete them afterwards."""
    made = Security.temporary().get_tls_config_for_role("worker")
    shared_folder.mkdir(parents=True, exist_ok=True)
    prefix = f"credentials-{socket.gethostname()}+"
    # Those of a command that was killed.
    for left in shared_folder.glob(f"{glob.escape(prefix)}*+*"):
        if (owner := left.name.split("+")[1]).isdigit() and not psutil.pid_exists(int(owner)):
            shutil.rmtree(left, ignore_errors=True)
    with tempfile.TemporaryDirectory(
        prefix=f"{prefix}{os.getpid()}+", dir=shared_folder, ignore_cleanup_errors=True
    ) as folder:
        files = {
            part: _private(Path(folder, f"{part}.pem"), made[part]) for part in ("cert", "key")
        }
        yield Security(
            require_encryption=True,
            tls_ca_file=files["cert"],
            **{
                f"tls_{role}_{part}": path
                for role in ("client", "scheduler", "worker")
                for part, path in files.items()
            },
        )


def _private(path: Path, text: str) -> str:
    path.touch(mode=0o600)
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise FabisearchError(
            "this file system cannot hide the TLS key from other users; set the cluster's "
            "shared_temp_directory to a shared folder that can, such as your home",
            path.parent.parent,
        )
    path.write_text(text, encoding="ascii")
    return str(path)


def _worker_arguments(security: Security) -> list[str]:
    """Return a worker's TLS flags. They hold only paths, as anyone can read a command line."""
    files = security.get_tls_config_for_role("worker")
    return [
        word
        for part in ("ca_file", "cert", "key")
        for word in (f"--tls-{part.replace('_', '-')}", str(files[part]))
    ]


class SchedulerWithoutWeb(Scheduler):
    """Schedules as Dask does, but serves no HTTP."""

    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        """Start nothing: Dask would serve logs and task names even with the dashboard off."""
