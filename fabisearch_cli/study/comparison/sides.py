"""Put a study's runs on the two sides of a comparison, and decide whether it is paired."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fabisearch_cli.core.run import Run
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.tables.cells import is_missing
from fabisearch_cli.settings import did_you_mean
from fabisearch_cli.study.comparison.participants import Participants, level_key
from fabisearch_cli.wording import some_of

Side = Mapping[str, tuple[Run, ...]]

# The columns that come from a run's name, with their BIDS keys.
_BIDS_KEYS = {
    "task": "task",
    "session": "ses",
    "run": "run",
    "acquisition": "acq",
    "direction": "dir",
}


@dataclass(frozen=True)
class LeftOut:
    """A subject with runs who is not in the comparison."""

    subject: str
    reason: str


@dataclass(frozen=True, eq=False)
class Sides:
    """The subjects and runs of side A and of side B."""

    column: str
    labels: tuple[str, str]
    is_of_runs: bool  # whether the column is in the runs' names, and not in the participants table
    paired: bool
    subjects: tuple[str, ...]
    a: Side  # each subject's runs; if paired, `a` and `b` both have every subject
    b: Side
    left_out: tuple[LeftOut, ...]

    @property
    def contrast(self) -> np.ndarray:
        """1 for a subject of side A, and 0 for one of side B; all 1 if paired."""
        return np.array([float(subject in self.a) for subject in self.subjects])

    @property
    def name(self) -> str:
        """The comparison in words, such as "task dmt and placebo"."""
        return f"{self.column} {self.labels[0]} and {self.labels[1]}"

    @property
    def side_names(self) -> tuple[str, ...]:
        """The labels as a sentence needs them: "dmt", but "run 1"."""
        return tuple(f"{self.column} {one}" if one.isdigit() else one for one in self.labels)

    @property
    def runs(self) -> list[Run]:
        """All the runs that are compared."""
        return [run for side in (self.a, self.b) for runs in side.values() for run in runs]

    def table(self, measure: Callable[[Sequence[Run]], float | None]) -> np.ndarray:
        """Apply a measure to each subject's runs: subjects × the two sides, NaN where none."""
        sides = self.a, self.b
        rows = [[measure(side[s]) if s in side else None for side in sides] for s in self.subjects]
        return np.array(rows, dtype=float).reshape(-1, 2)

    def without(self, reasons: Mapping[str, str]) -> Self:
        """Leave out some subjects, given with the reason for each."""
        subjects = tuple(subject for subject in self.subjects if subject not in reasons)
        a, b = ({s: side[s] for s in subjects if s in side} for side in (self.a, self.b))
        left_out = [LeftOut(s, reasons[s]) for s in self.subjects if s in reasons]
        return replace(self, subjects=subjects, a=a, b=b, left_out=(*self.left_out, *left_out))

    def left_out_in_words(self) -> str:
        """List who was left out, by reason."""
        subjects = defaultdict(list)
        for one in self.left_out:
            subjects[one.reason].append(one.subject)
        return "; ".join(f"{some_of(who, 12)} ({reason})" for reason, who in subjects.items())


def sides_of(
    runs: Sequence[Run],
    participants: Participants | None,
    column: str,
    labels: tuple[str, str],
) -> Sides:
    """Sort the runs by their value in the column.

    The comparison is paired unless each side has more subjects of its own than both have in common.
    """
    column, is_of_runs, values = _column(runs, participants, column)
    spelled = {level_key(value): value for value in reversed(values.values()) if value}
    prefix = f"{_BIDS_KEYS[column]}-" if is_of_runs else ""
    keys = [level_key(label.removeprefix(prefix)) for label in labels]
    a: dict[str, tuple[Run, ...]] = {}
    b: dict[str, tuple[Run, ...]] = {}
    for label, key, side in zip(labels, keys, (a, b), strict=True):
        if key not in spelled:
            known = sorted(spelled.values())
            advice = did_you_mean(label, known) if known else "fill in that column"
            raise FabisearchError(f"--compare: no subject has the {column} '{label}'; {advice}")
        for run, value in values.items():
            if level_key(value) == key:
                side[run.subject] = (*side.get(run.subject, ()), run)
    if keys[0] == keys[1]:
        raise FabisearchError(f"--compare: '{labels[0]}' is '{labels[1]}'; give two {column}s")
    labels = spelled[keys[0]], spelled[keys[1]]

    reasons = {}
    for run in runs:
        if run.subject in a or run.subject in b:
            continue
        if is_of_runs:
            reasons[run.subject] = f"no run of {column} {labels[0]} or {labels[1]}"
        elif run not in values:
            reasons[run.subject] = "not in the participants table"
        elif is_missing(values[run]):
            reasons[run.subject] = f"no {column}"
        else:
            reasons[run.subject] = f"{column} is {values[run]}"
    both = a.keys() & b.keys()
    paired = bool(both) and len(both) >= min(len(a), len(b)) - len(both)
    if paired:
        for side, lacking in ((a, labels[1]), (b, labels[0])):
            reasons |= dict.fromkeys(side.keys() - both, f"no run of {column} {lacking}")
    else:
        reasons |= dict.fromkeys(both, "on both sides, while most subjects are on one")
    everyone = tuple(dict.fromkeys(run.subject for run in runs))
    return Sides(column, labels, is_of_runs, paired, everyone, a, b, ()).without(reasons)


def _column(
    runs: Sequence[Run], participants: Participants | None, column: str
) -> tuple[str, bool, dict[Run, str]]:
    """Return the column's full name, whether it is in the runs' names, and each run's value."""
    entity = next((name for name, key in _BIDS_KEYS.items() if column.lower() in (name, key)), "")
    in_names = {run: run.identity.entities.get(_BIDS_KEYS.get(entity, ""), "") for run in runs}
    if any(in_names.values()):
        return entity, True, in_names
    if participants and (participants.has(column) or not entity):
        return column, False, participants.column(column, runs)
    if entity:
        raise FabisearchError(
            f"--compare {column}: no run's name has a {entity}; say where it is with --name-pattern"
        )
    raise FabisearchError(
        f"--compare {column}: give --participants with a column of that name, or compare by "
        "task, session or run"
    )
