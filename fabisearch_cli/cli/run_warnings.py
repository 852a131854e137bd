"""Collect the warnings of a study's runs by kind, so that each kind is named once."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import PurePath

from fabisearch_cli.wording import some_of

_LIST_ITEM = r"[^\s,]+(?: [^\s,]+){0,4}?"
# What differs from run to run in warnings of one kind.
_PARTICULARS = re.compile(
    "|".join(
        (
            rf": {_LIST_ITEM}(?:, {_LIST_ITEM})*?(?: and \d+ more)?(?:\.(?= [A-Z]|$)|$)",
            r"\([^()]*\)",
            r"(?<!\w)'[^']*'",
            r"\S*(?:\d|\w\.\w)\S*(?: and \d+ more| and(?= \d))?",  # numbers and file names
            r"\b(?:is|are|was|were|has|have|it|they)\b|s\b",  # singular or plural
        )
    )
)


def kind_of(warning: str) -> str:
    """Return the warning's words without its numbers, lists, file names and plurals."""
    return " ".join(re.findall(r"[\w-]+", _PARTICULARS.sub(" ", warning)))


@dataclass
class _Kind:
    was_printed: bool
    texts: dict[str, list[str]] = field(default_factory=dict)  # by run


class RunWarnings:
    """Warnings that wait for the end of the study, when the runs of each kind can be counted.

    Those of the first run do not wait: a mistake that concerns every run shows there, and the user
    can stop before hours are spent on it.
    """

    def __init__(self) -> None:
        self._kinds: dict[str, _Kind] = {}
        self._seen: set[tuple[str, str]] = set()
        self._first_run: str | None = None

    def begin(self, run: str) -> None:
        """Take note of a run, whether or not it will have warnings."""
        self._first_run = self._first_run or run

    def add(self, run: str, warning: str, at_once: bool = False) -> bool:
        """Count a warning, and tell whether to print it now."""
        self.begin(run)
        if (run, warning) in self._seen:
            return False
        self._seen.add((run, warning))
        at_once = at_once or run == self._first_run
        kind = self._kinds.setdefault(kind_of(warning), _Kind(was_printed=at_once))
        kind.texts.setdefault(run, []).append(warning)
        return at_once

    def summary(self) -> Iterator[str]:
        """Yield a line for each kind that was held back or that concerns several runs, once."""
        kinds, self._kinds = self._kinds, {}
        for kind in kinds.values():
            (run, texts), *others = kind.texts.items()
            if not others:
                yield from (f"{run}: {text}" for text in texts if not kind.was_printed)
                continue
            names = _short_names(list(kind.texts))
            runs = f"{len(names)} runs ({some_of(names, 3)})"
            if kind.was_printed:
                opening = textwrap.shorten(texts[0], 36, placeholder=" ...")
                yield f'the warning above, "{opening}", concerns {runs}.'
            elif all(other == texts for _, other in others):
                yield f"{runs}: {' '.join(texts)}"
            else:
                yield f"{runs}. For example, {names[0]}: {texts[0]} See each run's JSON."


def _short_names(runs: list[str]) -> list[str]:
    names = [PurePath(run).name for run in runs]
    return names if len(set(names)) == len(names) else runs
