"""A piece of work, and what comes of it."""

import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from fabisearch_cli.errors import explain
from fabisearch_cli.runtime import Progress


@dataclass(frozen=True)
class Done:
    name: str
    summary: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    skipped: bool = False
    record: Path | None = None  # of the finished run


@dataclass(frozen=True)
class Failed:
    name: str
    message: str
    details: str = ""


class Task(Protocol):
    @property
    def name(self) -> str: ...

    def is_current(self) -> bool: ...

    def run(self, jobs: int | None, progress: Progress) -> Done: ...


def attempt(task: Task, jobs: int | None, progress: Progress) -> Done | Failed:
    try:
        return task.run(jobs, progress)
    except Exception as error:
        return Failed(task.name, explain(error, task.name), traceback.format_exc())
