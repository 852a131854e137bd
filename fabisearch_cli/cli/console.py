"""Results to standard output; progress, warnings and errors to standard error."""

import re
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from fabisearch_cli.experiment.tasks import Done, Failed
from fabisearch_cli.runtime import Progress

_SECONDS_BETWEEN_LINES = 20


class Console(Progress):
    def __init__(self, quiet: bool, verbose: bool) -> None:
        self._quiet, self.verbose = quiet, verbose
        self._bar = _start_bar() if sys.stderr.isatty() and not quiet else None
        self._lock = threading.Lock()
        self._name = self._stage = ""
        self._total = self._done = self._began = self._last_line = 0.0
        self._warned: dict[str, set[str]] = defaultdict(set)

    def watch(self, name: str) -> Progress:
        self._name = name
        return self

    def stage(self, name: str, total: float) -> None:
        with self._lock:
            self._stage, self._total, self._done = name, total, 0.0
            self._began = self._last_line = time.monotonic()
        if self._bar:
            self._clear_bar()
            self._bar.add_task(name, total=total or None)
        else:
            self.note(f"{name} ...")

    def advance(self, amount: float = 1) -> None:
        with self._lock:
            self._done += amount
            now, share = time.monotonic(), min(self._done / max(self._total, 1), 1)
            if self._bar:
                for task in self._bar.task_ids:
                    self._bar.update(task, completed=self._done)
            elif now - self._last_line > _SECONDS_BETWEEN_LINES and share < 1:
                self._last_line = now
                left = (now - self._began) * (1 - share) / share
                self.note(f"{self._stage}: {share:.0%}, about {left:.0f} s left")

    def tell(self, notes: Sequence[str], warnings: Sequence[str]) -> None:
        if notes:
            self.note(f"{self._name}: {' '.join(notes)}")
        self.warn(self._name, warnings)

    def note(self, text: str) -> None:
        if not self._quiet:
            self._print(text, err=True)

    def warn(self, name: str, warnings: Iterable[str]) -> None:
        """A warning that many runs share is printed for the first of them."""
        for warning in warnings:
            if not self._warned[warning]:
                self._print(
                    f"Warning: {name}: {warning}" if name else f"Warning: {warning}", err=True
                )
            self._warned[warning].add(name)

    def error(self, message: str, details: str = "") -> None:
        self._print(f"{details if self.verbose else ''}Error: {message}", err=True)

    def result(self, lines: Iterable[str]) -> None:
        for line in lines:
            self._print(line, err=False)

    def report(self, outcomes: Iterable[Done | Failed]) -> list[Failed]:
        """Print each outcome as it comes, and list the failures again at the end."""
        failures, n_runs = [], 0
        for outcome in outcomes:
            n_runs += 1
            self._clear_bar()
            if isinstance(outcome, Failed):
                failures.append(outcome)
                self.error(outcome.message, outcome.details)
            else:
                self.warn(outcome.name, outcome.warnings)
                first, *rest = outcome.summary
                self.result([f"{outcome.name}: {first}", *(f"  {line}" for line in rest)])
        if shared := sum(len(names) > 1 for names in self._warned.values()):
            self._print(
                f"Warning: {shared} of the warnings apply to further runs too; see each run's "
                "JSON.",
                err=True,
            )
        if failures and n_runs > 1:
            listing = "".join(f"\n  {failure.name}" for failure in failures)
            self._print(f"{len(failures)} of {n_runs} runs failed:{listing}", err=True)
        return failures

    def close(self) -> None:
        if self._bar:
            self._bar.stop()

    def _clear_bar(self) -> None:
        if self._bar:
            with self._lock:
                for task in self._bar.task_ids:
                    self._bar.remove_task(task)
            self._bar.refresh()

    def _print(self, text: str, err: bool) -> None:
        # Paths are absolute inside, for workers elsewhere; people read them from where they are.
        with suppress(OSError):
            if len(here := str(Path.cwd())) > 1:
                text = re.sub(rf"(?<!\S){re.escape(here)}[/\\]", "", text)
        # Names from files must not steer the terminal, nor fail on its encoding.
        stream = sys.stderr if err else sys.stdout
        encoding = getattr(stream, "encoding", None) or "utf-8"
        text = (
            re.sub(r"[\x00-\x08\x0b-\x1f\x7f]", "?", text)
            .encode(encoding, "replace")
            .decode(encoding)
        )
        if self._bar and err:
            self._bar.console.print(
                text, markup=False, highlight=False, emoji=False, soft_wrap=True
            )
        else:
            click.echo(text, err=err)


def _start_bar() -> Any:
    from rich import console, progress

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(compact=True),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    bar.start()
    return bar
