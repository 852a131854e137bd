"""Print results to standard output, and progress, warnings and errors to standard error."""

import re
import sys
import textwrap
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

import click

from fabisearch_cli.experiment.tasks import Done, Failed, Monitor
from fabisearch_cli.runtime import Progress
from fabisearch_cli.wording import kind_of, printable, some_of

_SECONDS_BETWEEN_LINES = 20


class Console(Monitor):
    """Shows a command's progress, as a bar on a terminal and as lines elsewhere.

    Each of several runs gets one line, and their warnings wait for the closing summary. Those of
    the first run do not wait: a mistake that concerns every run shows there, and the user can stop
    before hours are spent on it.
    """

    def __init__(self, quiet: bool, verbose: bool) -> None:
        self._quiet, self._verbose = quiet, verbose
        self._bar = _start_bar() if sys.stderr.isatty() and not quiet else None
        self._bar_of_runs = self._bar_of_stage = None
        self._lock = threading.Lock()
        self._name = self._stage = self._first_run = ""
        self._total = self._done = self._began = self._last_line = 0.0
        self._expected: Sequence[str] = ()  # of several runs, until they are summed up
        self._outcomes: list[Done | Failed] = []
        self._warnings: dict[str, dict[str, list[str]]] = {}  # by kind and run
        self._alerts: set[str] = set()
        self.has_failures = False

    def expect(self, names: Sequence[str]) -> None:
        self._expected = names if len(names) > 1 else ()
        if self._bar and self._expected:
            self._bar_of_runs = self._bar.add_task(f"{len(names)} runs", total=len(names))

    def watch(self, name: str) -> Progress:
        self._name = name
        return self

    def stage(self, name: str, total: float) -> None:
        with self._lock:
            self._stage, self._total, self._done = name, total, 0.0
            self._began = self._last_line = time.monotonic()
            if self._bar:
                self._remove_bar(self._bar_of_stage)
                self._bar_of_stage = self._bar.add_task(name, total=total or None)
        if not self._bar:
            self.note(f"{name} ...")

    def advance(self, amount: float = 1) -> None:
        with self._lock:
            self._done += amount
            now, share = time.monotonic(), min(self._done / max(self._total, 1), 1)
            if self._bar:
                if self._bar_of_stage in self._bar.task_ids:
                    self._bar.update(self._bar_of_stage, completed=self._done)
            elif now - self._last_line > _SECONDS_BETWEEN_LINES and 0 < share < 1:
                self._last_line = now
                left = (now - self._began) * (1 - share) / share
                self.note(f"{self._stage}: {share:.0%}, about {left:.0f} s left")

    def tell(self, notes: Sequence[str], warnings: Sequence[str]) -> None:
        self._first_run = self._first_run or self._name
        if notes and not self._quiet and (self._name == self._first_run or not self._is_brief):
            self._print(f"{self._name}: {' '.join(notes)}")
        self._warn(self._name, warnings)

    def note(self, text: str) -> None:
        # A queue's notes come under a name that is no run's.
        if not self._quiet and not (self._is_brief and self._name in self._expected):
            self._print(text)

    def alert(self, warning: str) -> None:
        if warning not in self._alerts:
            self._alerts.add(warning)
            self._print(f"Warning: {warning}")

    def finish(self, outcome: Done | Failed) -> None:
        self._outcomes.append(outcome)
        self._first_run = self._first_run or outcome.name
        self._remove_bar(self._bar_of_stage)
        if isinstance(outcome, Failed):
            self.has_failures = True
            self.error(outcome.message, outcome.details)
        else:
            self._warn(outcome.name, outcome.warnings)
            self.result(self._lines_of(outcome))
        if self._bar and self._expected:
            self._bar.advance(self._bar_of_runs)
        if len(self._outcomes) == len(self._expected):
            self._sum_up()

    def error(self, message: str, details: str = "") -> None:
        """Print an error, with its traceback under --verbose."""
        self._print(f"{details if self._verbose else ''}Error: {message}")

    def result(self, lines: Iterable[str]) -> None:
        """Print lines to standard output."""
        self._remove_bar(self._bar_of_stage)
        for line in lines:
            self._print(line, err=False)

    def close(self) -> None:
        """Print what is still held back, and remove the progress bar."""
        self._sum_up()
        if self._bar:
            self._bar.stop()

    @property
    def _is_brief(self) -> bool:
        return bool(self._expected) and not self._verbose

    def _lines_of(self, done: Done) -> list[str]:
        first, *rest = done.summary
        if not self._is_brief:
            return [f"{done.name}: {first}", *(f"  {line}" for line in rest)]
        line = f"{done.name}: {done.finding or first}{'. Up to date.' * done.skipped}"
        return [f"[{len(self._outcomes)}/{len(self._expected)}] {line}"] * (not self._quiet)

    def _warn(self, run: str, warnings: Iterable[str]) -> None:
        is_first = run == self._first_run and not (self._quiet and self._expected)
        for warning in warnings:
            own = self._warnings.setdefault(kind_of(warning), {}).setdefault(run, [])
            own += [warning] * (warning not in own)
            if is_first or self._verbose:
                self.alert(f"{run}: {warning}")

    def _sum_up(self) -> None:
        """Print each kind of warning once, the runs that failed, and what the others gave."""
        self._remove_bar(self._bar_of_runs)
        for texts in self._warnings.values():
            for line in self._about_kind(texts):
                self.alert(line)
        outcomes = self._outcomes if self._expected else []
        if failed := [outcome.name for outcome in outcomes if isinstance(outcome, Failed)]:
            self._print("\n  ".join([f"{len(failed)} of {len(outcomes)} runs failed:", *failed]))
        if done := [outcome for outcome in outcomes if isinstance(outcome, Done)]:
            self.result([_tally(done, len(self._expected))])
        self._warnings, self._expected = {}, ()

    def _about_kind(self, texts_by_run: dict[str, list[str]]) -> Iterator[str]:
        (run, texts), *others = texts_by_run.items()
        names = _short_names(list(texts_by_run))
        runs = f"{len(names)} runs ({some_of(names, 3)})"
        if not others:
            yield from (f"{run}: {text}" for text in texts)
        elif f"{run}: {texts[0]}" in self._alerts:
            opening = textwrap.shorten(texts[0], 36, placeholder=" ...")
            yield f'the warning above, "{opening}", concerns {runs}.'
        elif all(other == texts for _, other in others):
            yield f"{runs}: {' '.join(texts)}"
        else:
            yield f"{runs}. For example, {names[0]}: {texts[0]}"

    def _remove_bar(self, task: int | None) -> None:
        if self._bar and task in self._bar.task_ids:
            self._bar.remove_task(task)
            self._bar.refresh()

    def _print(self, text: str, err: bool = True) -> None:
        # Paths are absolute inside, for workers elsewhere; people read them from where they are.
        with suppress(OSError):
            if len(here := str(Path.cwd())) > 1:
                text = re.sub(rf"(?<!\S){re.escape(here)}[/\\]", "", text)
        text = printable(text, getattr(sys.stderr if err else sys.stdout, "encoding", None))
        # On one terminal with the bar, even a result must go through it, or it is drawn over.
        if self._bar and (err or sys.stdout.isatty()):
            self._bar.console.print(
                text, markup=False, highlight=False, emoji=False, soft_wrap=True
            )
        else:
            click.echo(text, err=err)


def _tally(done: Sequence[Done], n_expected: int) -> str:
    line = f"{len(done)} of {n_expected} runs done"
    if n_skipped := sum(outcome.skipped for outcome in done):
        line += f", of which {n_skipped} up to date and skipped (--force reruns)"
    if any(outcome.change_points is not None for outcome in done):
        names = _short_names([outcome.name for outcome in done if outcome.change_points])
        line += f". Change points in {f'{len(names)}: {some_of(names)}' if names else 'none'}"
    return f"{line}."


def _short_names(runs: list[str]) -> list[str]:
    names = [PurePath(run).name for run in runs]
    return names if len(set(names)) == len(names) else runs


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
