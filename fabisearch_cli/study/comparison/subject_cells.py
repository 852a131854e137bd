"""Sort a study's runs into cells, and decide what varies within subjects and what between."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from fabisearch_cli.core.run import Run
from fabisearch_cli.study.comparison.factors import Factor, Value, volumes_by_level
from fabisearch_cli.wording import listed

FEWEST_VOLUMES = 15
_Levels = tuple[Value, ...]


@dataclass(frozen=True, eq=False)
class Cell:
    """One subject's runs at one level, which are averaged before anything is tested."""

    subject: str
    levels: _Levels  # its value of --compare, and then of --by
    runs: tuple[Run, ...]
    # Where events give the levels: for each run, stretches of its kept rows, parts × rows.
    parts: Mapping[Run, np.ndarray] | None = None

    def rows_in(self, run: Run) -> Iterable[np.ndarray | slice]:
        """Return the kept rows of a run that belong to this cell, in equally long parts."""
        return [slice(None)] if self.parts is None else self.parts[run]


@dataclass(frozen=True, eq=False)
class Layout:
    """The cells of the subjects who can be compared, and why each other subject cannot."""

    factors: tuple[Factor, ...]  # --compare, and then --by if it was given
    is_within: tuple[bool, ...]  # for each factor, whether it varies within subjects
    cells: tuple[Cell, ...]
    left_out: Mapping[str, str]

    @property
    def subjects(self) -> tuple[str, ...]:
        """Those who are compared, in the study's order."""
        return tuple(dict.fromkeys(cell.subject for cell in self.cells))

    @property
    def runs(self) -> list[Run]:
        """All the runs that are compared."""
        return list(dict.fromkeys(run for cell in self.cells for run in cell.runs))

    @property
    def is_of_events(self) -> bool:
        """Whether conditions within runs are compared, which have no time axis or measures."""
        return any(factor.origin == "events" for factor in self.factors)

    @property
    def groups(self) -> np.ndarray:
        """Number the subjects by their levels of the factors that vary between subjects."""
        between = [n for n, one in enumerate(self.factors) if one.levels and not self.is_within[n]]
        own = {cell.subject: repr([cell.levels[n] for n in between]) for cell in self.cells}
        return np.unique(list(own.values()), return_inverse=True)[1]

    def cell_means(self, measure: Callable[[Run], float | None]) -> np.ndarray:
        """Average a measure over each cell's runs that have it; NaN where none has."""
        values = (np.array([measure(run) for run in cell.runs], float) for cell in self.cells)
        return np.array([np.nan if np.isnan(own).all() else np.nanmean(own) for own in values])


def layout_of(runs: Sequence[Run], factors: Sequence[Factor], lacking: Mapping[Run, str]) -> Layout:
    """Make the cells of these factors, without the runs that are `lacking` something."""
    reasons: dict[str, str] = {}
    found: dict[str, list[tuple[_Levels, Run]]] = defaultdict(list)
    for run in runs:
        causes = [one[run] for one in (*(f.missing for f in factors), lacking) if run in one]
        if causes:
            reasons.setdefault(run.subject, causes[0])
        else:
            own = product(*(factor.values_in(run) for factor in factors))
            found[run.subject] += [(levels, run) for levels in own]
    is_within = tuple(
        _is_within(factor, [[levels[n] for levels, _ in own] for own in found.values()])
        for n, factor in enumerate(factors)
    )
    cells: list[Cell] = []
    for subject, observed in found.items():
        own_cells = list(_cells(subject, observed, factors, is_within))
        if reason := _incomplete(own_cells, factors, is_within):
            reasons[subject] = next((lacking[r] for r in lacking if r.subject == subject), reason)
        else:
            reasons.pop(subject, None)
            cells += own_cells
    return Layout(tuple(factors), is_within, tuple(cells), reasons)


def _is_within(factor: Factor, by_subject: Sequence[Sequence[Value]]) -> bool:
    """Tell whether a factor is tested within subjects.

    Levels are, unless two of them each have more subjects of their own than have several. A score
    is if most of its variance lies within subjects.
    """
    if factor.is_score:
        scores = [np.array(own, dtype=float) for own in by_subject]
        within = sum(((own - own.mean()) ** 2).sum() for own in scores)
        return bool(scores) and 2 * within > np.var(every := np.hstack(scores)) * len(every)
    n_several = sum(len(set(own)) > 1 for own in by_subject)
    alone = Counter(own[0] for own in by_subject if len(set(own)) == 1)
    return n_several >= max(sorted([0, 0, *alone.values()])[-2], 1)


def _cells(
    subject: str,
    observed: Sequence[tuple[_Levels, Run]],
    factors: Sequence[Factor],
    is_within: Sequence[bool],
) -> Iterator[Cell]:
    columns = [list(values) for values in zip(*(levels for levels, _ in observed), strict=True)]
    for values, factor, within in zip(columns, factors, is_within, strict=False):
        if factor.is_score and not within:
            values[:] = [float(np.mean(values))] * len(values)
    grouped: dict[_Levels, list[Run]] = defaultdict(list)
    for levels, (_, run) in zip(zip(*columns, strict=True), observed, strict=True):
        grouped[levels].append(run)
    place = next((n for n, factor in enumerate(factors) if factor.origin == "events"), None)
    if place is None:
        yield from (Cell(subject, levels, tuple(runs)) for levels, runs in grouped.items())
        return
    rows = {
        (levels, run): own
        for levels, runs in grouped.items()
        for run in runs
        if len(own := volumes_by_level(run, factors[place].levels)[str(levels[place])])
        >= FEWEST_VOLUMES
    }
    # A correlation's expected value depends on its number of volumes, so all get the same.
    length = min(map(len, rows.values()), default=0)
    for levels in grouped:
        if parts := {run: _cut(own, length) for (at, run), own in rows.items() if at == levels}:
            yield Cell(subject, levels, tuple(parts), parts)


def _cut(rows: np.ndarray, length: int) -> np.ndarray:
    """Cover the rows with parts of one length, which overlap as little as they can.

    The blocks are dealt out in turn, so that every part is spread over the whole run.
    """
    n_parts = -(-len(rows) // length)
    blocks = np.cumsum(np.diff(rows, prepend=rows[0]) > 1)
    dealt = rows[np.argsort(blocks % max(round(len(rows) / length), 1), kind="stable")]
    starts = np.linspace(0, len(rows) - length, n_parts).round().astype(int)
    return np.sort(dealt[starts[:, None] + np.arange(length)], axis=1)


def _incomplete(
    cells: Sequence[Cell], factors: Sequence[Factor], is_within: Sequence[bool]
) -> str | None:
    """Say why a subject's cells cannot be compared; None if they can."""
    for n, (factor, within) in enumerate(zip(factors, is_within, strict=True)):
        own = {cell.levels[n] for cell in cells}
        others = listed([level for level in factor.levels if level not in own] or [""], "or")
        if len(own) < 1 + within and factor.origin == "events":
            return f"fewer than {FEWEST_VOLUMES} volumes of {others}"
        if within and len(own) == 1:
            column = factor.column
            return f"only one {column}" if factor.is_score else f"no run of {column} {others}"
        if not within and len(own) > 1:
            return "on both sides, while most subjects are on one"
    return None
