"""Provide Dask's servers without their web pages, which ask for no credentials even under TLS."""

from typing import Any

from distributed import Scheduler, Worker
from distributed.comm import get_address_host, unparse_host_port
from distributed.utils import get_ip


class SchedulerWithoutWeb(Scheduler):
    """Schedules as Dask does, but serves no HTTP."""

    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        """Start nothing: Dask would serve logs and task names even with the dashboard off."""


class QueueWorker(Worker):
    """Listens only on the address that faces the scheduler, and serves no HTTP."""

    def __init__(self, scheduler_ip: str, **options: Any) -> None:
        if not (options.get("host") or options.get("interface")):
            # Dask announces the address that faces the scheduler, but would listen on them all.
            options["host"] = unparse_host_port(get_ip(get_address_host(scheduler_ip)))
        options["dashboard"] = False
        super().__init__(scheduler_ip, **options)
        # It has nothing to spill, so a worker that paused for lack of memory would never resume.
        self.memory_manager.memory_pause_fraction = False

    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        """Start nothing: Dask would listen on every interface."""
