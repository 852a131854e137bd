"""Read what `--compare` or `--by` names: a score, or levels from names, a table or events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.core.run import Run
from fabisearch_cli.core.timeline import HAEMODYNAMIC_DELAY_S
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.people.table import People
from fabisearch_cli.people.variables import Variable, level_key, split_levels
from fabisearch_cli.wording import listed, some_of

Value = str | float

TRIAL_TYPE = "trial_type"
# Eight levels make 28 pairs, each of which is tested at every time and edge.
MOST_LEVELS = 8
# The columns that come from a run's name, with their BIDS keys.
_BIDS_KEYS = {
    "task": "task",
    "session": "ses",
    "run": "run",
    "acquisition": "acq",
    "direction": "dir",
}


@dataclass(frozen=True, eq=False)
class Factor:
    """A column of the design: a score, or the levels that are compared."""

    column: str
    origin: Literal["name", "table", "events"]
    levels: tuple[str, ...]  # none for a score
    values: Mapping[Run, Value]  # of the runs that take part; empty where events give the levels
    missing: Mapping[Run, str]  # why each other run does not
    variable: Variable | None = None  # how it was read, if from a table

    @property
    def is_score(self) -> bool:
        """Whether it is an amount, whose slope is tested."""
        return not self.levels

    @property
    def pairs(self) -> list[tuple[str, ...]]:
        """Each two levels, of which the first minus the second is tested; a score has one, ()."""
        return list(combinations(self.levels, 2)) or [()]

    def label(self, level: str) -> str:
        """Name a level in a sentence: "dmt", but "run 1"."""
        return f"{self.column} {level}" if level.replace(".", "").isdigit() else level

    def values_in(self, run: Run) -> list[Value]:
        """Return the levels or the score that a run has; only events give it several."""
        if run in self.missing:
            return []
        if self.origin == "events":
            return list(volumes_by_level(run, self.levels))
        return [self.values[run]]


def check_form(option: str, text: str) -> None:
    """Refuse what can be seen, without the runs, not to be COLUMN or COLUMN:A,B,..."""
    column, colon, rest = (part.strip() for part in text.rpartition(":"))
    labels = [label.strip() for label in rest.split(",")]
    if not all(labels) or (colon and not column):
        raise FabisearchError(
            f"{option} takes COLUMN or COLUMN:A,B, such as age, task:drug,placebo or "
            f"group:patient,control, not '{text}'"
        )
    if len(labels) == 2 and level_key(labels[0]) == level_key(labels[1]):
        raise FabisearchError(f"{option} names '{labels[0]}' twice; give two different values")


def factor_of(option: str, text: str, runs: Sequence[Run], people: People) -> Factor:
    """Read the value of an option, COLUMN or COLUMN:A,B,..., for these runs."""
    column, wanted = _split(text, people)
    entity = next((name for name, key in _BIDS_KEYS.items() if column.lower() in (name, key)), "")
    key = _BIDS_KEYS.get(entity, "")
    if in_names := {run: own for run in runs if (own := run.identity.entities.get(key))}:
        plain = ",".join(one.strip().removeprefix(f"{key}-") for one in wanted.split(","))
        return _of_levels(option, Factor(entity, "name", (), in_names, {}), plain, runs)
    if column.lower() == TRIAL_TYPE and not people.has(column):
        return _of_events(option, wanted, runs)
    if entity and not people.has(column):
        raise FabisearchError(
            f"{option} {column}: no run's name has a {entity}; say where it is with --name-pattern"
        )
    read = people.variable(column, "levels" if wanted else None, wanted)
    whole = Factor(read.name, "table", (), read.values, read.missing, read)
    return whole if read.kind == "amount" else _of_levels(option, whole, wanted, runs)


def volumes_by_level(run: Run, levels: Sequence[str]) -> dict[str, np.ndarray]:
    """Return the kept rows that follow each of these trial types, and no other of them."""
    tr = run.timeline.tr or np.nan
    times = (run.timeline.kept + 0.5) * tr - HAEMODYNAMIC_DELAY_S
    masks = np.zeros((len(levels), len(times)), dtype=bool)
    for mask, level in zip(masks, map(level_key, levels), strict=True):
        for event in run.events:
            if level_key(event.name) == level:
                mask |= (times >= event.onset) & (times < event.onset + max(event.duration, tr))
    masks &= masks.sum(axis=0) == 1
    return {one: np.flatnonzero(own) for one, own in zip(levels, masks, strict=True) if own.any()}


def _split(text: str, people: People) -> tuple[str, str]:
    """Split at the colon after the column, whose own name may have colons too."""
    ends = [n for n, letter in enumerate(f"{text}:") if letter == ":"]
    is_plain = text[: ends[0]].strip().lower() in (*_BIDS_KEYS, *_BIDS_KEYS.values())
    end = next((n for n in ends if is_plain or people.has(text[:n].strip())), ends[0])
    return text[:end].strip(), text[end + 1 :].strip()


def _chosen(option: str, column: str, wanted: str, present: Sequence[str]) -> tuple[str, ...]:
    """Return the levels that were asked for, or else all, each in its first spelling."""
    known = sorted({level_key(one): one for one in reversed(present)}.values(), key=natural_order)
    try:
        levels = split_levels(wanted, known) if wanted else known
    except FabisearchError as error:
        raise FabisearchError(f"{option} {column}: {error}") from None
    if len(set(levels)) < max(len(levels), 2):
        raise FabisearchError(
            f"{option} {column} needs two or more different levels, but has "
            f"{some_of(levels) or 'none'}; give COLUMN:A,B, or choose another column"
        )
    if len(levels) > MOST_LEVELS:
        raise FabisearchError(
            f"{option} {column}: it has {len(levels)} levels ({some_of(levels, 3)}); name at most "
            f"{MOST_LEVELS} as {column}:A,B,C, or give --continuous {column} if it is a score"
        )
    return tuple(levels)


def _of_levels(option: str, whole: Factor, wanted: str, runs: Sequence[Run]) -> Factor:
    column = whole.column
    levels = _chosen(option, column, wanted, list(map(str, whole.values.values())))
    spelled = {level_key(level): level for level in levels}
    values, missing = {}, dict(whole.missing)
    for run in runs:
        if level := spelled.get(level_key(str(whole.values.get(run, "")))):
            values[run] = level
        elif whole.origin == "name":
            missing[run] = f"no run of {column} {listed(levels, 'or')}"
        elif run in whole.values:
            missing[run] = f"{column} is {whole.values[run]}"
    return Factor(column, whole.origin, levels, values, missing, whole.variable)


def _of_events(option: str, wanted: str, runs: Sequence[Run]) -> Factor:
    if not any(run.events for run in runs):
        raise FabisearchError(f"{option} {TRIAL_TYPE}: the runs have no events; give --events")
    if not any(run.timeline.tr for run in runs):
        raise FabisearchError(
            f"{option} {TRIAL_TYPE}: events need the runs' TR; extract the runs again with --tr"
        )
    levels = _chosen(option, TRIAL_TYPE, wanted, [one.name for run in runs for one in run.events])
    reason = f"no volumes of {listed(levels, 'or')}"
    missing = {run: reason for run in runs if not volumes_by_level(run, levels)}
    return Factor(TRIAL_TYPE, "events", levels, {}, missing)
