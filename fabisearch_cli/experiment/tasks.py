"""Define a command's call, its tasks (runs or simulated data sets), and their outcomes."""

import traceback
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import explain
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.plan import Plan


@dataclass(frozen=True)
class Done:
    """The outcome of a task that succeeded or was skipped."""

    name: str
    summary: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    skipped: bool = False
    record: Path | None = None  # of the finished run
    finding: str = ""  # what stands for the summary among many runs
    change_points: Sequence[int] | None = None


@dataclass(frozen=True)
class Failed:
    """The outcome of a task that raised an error; `details` holds the traceback."""

    name: str
    message: str
    details: str = ""


class Task(Protocol):
    """A piece of work that can run here or on a cluster's worker."""

    @property
    def name(self) -> str: ...

    def is_current(self) -> bool: ...

    def run(self, jobs: int | None, progress: Progress) -> Done: ...


class Monitor(Progress):
    """Follows a command's tasks, and takes its result. This base class stays silent."""

    def expect(self, names: Sequence[str]) -> None:
        """Learn which tasks are to be done."""

    def watch(self, name: str) -> Progress:
        """Return the receiver of the named task's progress."""
        return self

    def finish(self, outcome: Done | Failed) -> None:
        """Take a task's outcome."""

    def result(self, lines: Iterable[str]) -> None:
        """Take lines of the command's result."""


@dataclass(frozen=True)
class Call:
    """Holds what one call of a command asks for, and where it reports."""

    plan: Plan
    settings: Settings
    monitor: Monitor
    force: bool
    remarks: Remarks  # about the call as a whole; printed at its end


def attempt(task: Task, jobs: int | None, progress: Progress) -> Done | Failed:
    """Run a task, and turn any error into a `Failed`, so that the other tasks go on."""
    try:
        return task.run(jobs, progress)
    except Exception as error:
        return Failed(task.name, explain(error, task.name), traceback.format_exc())
