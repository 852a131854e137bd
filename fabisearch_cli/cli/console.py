"""Print results to standard output, and progress, warnings and errors to standard error."""

import re
import sys
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from fabisearch_cli.cli.encoding import printable
from fabisearch_cli.cli.run_warnings import RunWarnings
from fabisearch_cli.experiment.tasks import Done, Failed
from fabisearch_cli.runtime import Progress

_SECONDS_BETWEEN_LINES = 20


class Console(Progress):
    """Shows a command's progress, as a bar on a terminal and as lines elsewhere."""

    def __init__(self, quiet: bool, verbose: bool) -> None:
        self._quiet, self.verbose = quiet, verbose
        self._bar = _start_bar() if sys.stderr.isatty() and not quiet else None
        self._lock = threading.Lock()
        self._name = self._stage = ""
        self._total = self._done = self._began = self._last_line = 0.0
        self._run_warnings = RunWarnings()
        self._alerts: set[str] = set()

    def watch(self, name: str) -> Progress:
        """Return the progress display for the run of that name."""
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
            elif now - self._last_line > _SECONDS_BETWEEN_LINES and 0 < share < 1:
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

    def alert(self, warning: str) -> None:
        if warning not in self._alerts:
            self._alerts.add(warning)
            self._print(f"Warning: {warning}", err=True)

    def warn(self, name: str, warnings: Iterable[str]) -> None:
        """Print or hold back the warnings of the run `name`; "" stands for the whole command."""
        if name:
            self._run_warnings.begin(name)
        for warning in warnings:
            if not name:
                self.alert(warning)
            elif self._run_warnings.add(name, warning, at_once=self.verbose):
                self.alert(f"{name}: {warning}")

    def error(self, message: str, details: str = "") -> None:
        """Print an error, with its traceback under --verbose."""
        self._print(f"{details if self.verbose else ''}Error: {message}", err=True)

    def result(self, lines: Iterable[str]) -> None:
        """Print lines to standard output."""
        for line in lines:
            self._print(line, err=False)

    def report(self, outcomes: Iterable[Done | Failed]) -> list[Failed]:
        """Print each outcome as it comes, then the runs' warnings, and return the failures."""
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
        self._sum_up_warnings()
        if failures and n_runs > 1:
            listing = "".join(f"\n  {failure.name}" for failure in failures)
            self._print(f"{len(failures)} of {n_runs} runs failed:{listing}", err=True)
        return failures

    def close(self) -> None:
        """Print the warnings that are still held back, and remove the progress bar."""
        self._sum_up_warnings()
        if self._bar:
            self._bar.stop()

    def _sum_up_warnings(self) -> None:
        for line in self._run_warnings.summary():
            self.alert(line)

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
        text = printable(text, getattr(sys.stderr if err else sys.stdout, "encoding", None))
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
