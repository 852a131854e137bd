"""One table of a study's people, from the table that is given or from all that BIDS has."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.run import Run
from fabisearch_cli.errors import FabisearchError, error_context
from fabisearch_cli.inputs.bids import raw_datasets, read_json
from fabisearch_cli.inputs.files import read_text
from fabisearch_cli.inputs.tables.cells import is_number
from fabisearch_cli.people import sheets
from fabisearch_cli.people.identifiers import SubjectColumn, subject_column
from fabisearch_cli.people.sessions import cells_of_runs, is_stated
from fabisearch_cli.people.sheets import PARTICIPANT_ID, Sheet, heading_key
from fabisearch_cli.people.variables import Reading, Variable, VariableKind, level_key, read_cells
from fabisearch_cli.settings import did_you_mean
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.wording import some_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(eq=False)
class _Source:
    """A table and the runs that it may describe. It is read and matched only when needed."""

    runs: Sequence[Run]
    plan: Plan
    remarks: Remarks
    files: Sequence[Path]
    given: Sheet | None = None

    @property
    def is_of_sessions(self) -> bool:
        return not self.given and bool(re.fullmatch(r"(sub-.+_)?sessions.tsv", self.files[0].name))

    @cached_property
    def sheet(self) -> Sheet:
        if self.is_of_sessions and self.files[0].name.startswith("sub-"):
            return sheets.read_sessions(self.files, self.remarks)
        return self.given or sheets.read_sheets(self.files[0], self.remarks)[0]

    @cached_property
    def _beginning(self) -> str:
        texts = []
        for path in self.files:
            with suppress(FabisearchError):
                texts.append(heading_key(read_text(path, Remarks())[:100_000]))
        return " ".join(texts)

    def has(self, name: str) -> bool:
        """Tell whether it has this column, without parsing a file that never mentions it."""
        return bool(self.given or heading_key(name) in self._beginning) and self.sheet.has(name)

    @cached_property
    def who(self) -> SubjectColumn:
        sheet, declared = self.sheet, self.plan.subject_column
        subjects = list(dict.fromkeys(run.subject for run in self.runs))
        if declared and (self.given or sheet.has(declared)):
            return subject_column(sheet, subjects, declared, self.remarks)
        # BIDS defines this column, whatever others hold subjects too, such as each one's twin.
        if not self.given or Path(sheet.source).name == "participants.tsv":
            with suppress(FabisearchError):
                if (who := subject_column(sheet, subjects, PARTICIPANT_ID, Remarks())).is_by_name:
                    return who
        return subject_column(sheet, subjects, None, self.remarks)

    def cells(self, name: str) -> dict[Run, str]:
        """Return the column's cell for each run whose subject has a row."""
        declared = self.plan.session_column or ""
        visit = declared if self.given or self.sheet.has(declared.split(":")[0]) else None
        return cells_of_runs(self.sheet, self.who, name, self.runs, visit, self.is_of_sessions)

    def describes_levels(self, name: str) -> bool:
        """Tell whether the table's JSON sidecar lists all the column's numbers as Levels."""
        with suppress(FabisearchError, AttributeError, IndexError, TypeError):
            levels = read_json(self.files[0].with_suffix(".json")).get(name, {}).get("Levels", ())
            numbers = filter(is_number, self.sheet.column(self.sheet.place(name)))
            return bool(levels) and {*map(level_key, levels)} >= {*map(level_key, numbers)}
        return False


@dataclass
class People:
    """The columns that a study's tables have for its runs."""

    runs: Sequence[Run]
    plan: Plan
    remarks: Remarks
    _sources: Sequence[_Source]
    _used: list[_Source] = field(default_factory=list)

    def has(self, name: str) -> bool:
        """Tell whether there is such a column; warn if it is in a found table that is unusable."""
        if any(source.given for source in self._sources):
            return any(source.has(name) for source in self._sources)
        return bool(self._with(name, is_needed=False))

    def variable(self, name: str, kind: VariableKind | None = None, levels: str = "") -> Variable:
        """Read a column as `kind`, or else as the user declared, or else as its values suggest.

        What the user names in `levels` (A,B,...) is a level, even if it is spelled NA.
        """
        sources = self._with(name, is_needed=True)
        sheet = sources[0].sheet
        name = sheet.headings[sheet.place(name)]
        cells, used = self._cells(name, sources)
        self._used += [source for source in used if source not in self._used]
        key = heading_key(name)
        if key in map(heading_key, self.plan.continuous):
            kind = kind or "amount"
        elif key in map(heading_key, self.plan.categorical) or sources[0].describes_levels(name):
            kind = kind or "levels"
        declared = (item.rpartition(":") for item in self.plan.missing_codes)
        codes = [codes for column, _, codes in declared if heading_key(column) in ("", key)]
        where, said = some_of([source.sheet.source for source in used], 3), Remarks()
        with error_context(where):
            kind, values, reasons = read_cells(
                name, cells, kind, codes, levels, sheet.delimiter, said
            )
        self._warn(*said.warnings)
        is_main = used[0].given or used[0].files[0].name == "participants.tsv"
        table = "the participants table" if is_main else Path(used[0].sheet.source).name
        missing = {r: reasons.get(r, f"not in {table}") for r in self.runs if r not in values}
        return Variable(name, where, kind, values, missing)

    def without_runs(self) -> list[str]:
        """Return the people of the tables in use who have none of the runs."""
        return list(dict.fromkeys(one for used in self._used for one in used.who.without_runs()))

    def subject_readings(self) -> list[Reading]:
        """Describe how the subjects were found in each table that is in use."""
        readings = []
        for source in self._used:
            who, subjects = source.who, dict.fromkeys(run.subject for run in source.runs)
            cell, subject = who.matched[0], next(iter(who.rows))
            example = f" ({cell} is subject {subject})" * (cell.removeprefix("sub-") != subject)
            matched = f"{len(who.rows)} of {len(subjects)} matched{example}"
            missing = some_of([one for one in subjects if one not in who.rows], 8)
            heading = who.heading or f"column {who.place + 1}"
            readings.append(Reading(heading, source.sheet.source, "subjects", matched, missing))
        return readings

    def _with(self, name: str, is_needed: bool) -> list[_Source]:
        """Return the usable tables that have this column, and warn of the others."""
        sources, errors = [], []
        for source in self._sources:
            try:
                sources += [source] if source.has(name) and source.who else []
            except FabisearchError as error:
                errors.append(error)
        if is_needed and not sources:
            raise errors[0] if errors else self._no_column(name)
        self._warn(*(f"The column {name} was not read from {error}." for error in errors))
        return sources

    def _cells(self, name: str, sources: Sequence[_Source]) -> tuple[dict[Run, str], list[_Source]]:
        """Take each run's cell from the first table that fills it; return these tables too."""
        cells: dict[Run, str] = {}
        origins: dict[Run, _Source] = {}
        for source in sources:
            own = source.cells(name)
            stated = [run for run, cell in own.items() if is_stated(cell)]
            for run in stated:
                if run in origins and level_key(own[run]) != level_key(cells[run]):
                    self._disagree(name, run, {origins[run]: cells[run], source: own[run]})
                    break
            cells |= {run: cell for run, cell in own.items() if run not in origins}
            origins = dict.fromkeys(stated, source) | origins
        return cells, [source for source in sources if source in origins.values()] or [sources[0]]

    def _disagree(self, name: str, run: Run, cells: dict[_Source, str]) -> None:
        """Refuse two values for one run, unless the first is its session's, or is an amount."""
        (first, kept), (second, other) = cells.items()
        conflict = (
            f"the {name} of subject {run.subject} is {kept} in {first.sheet.source}, but {other} "
            f"in {second.sheet.source}"
        )
        # Each form of a study may have its own age, but not its own diagnosis.
        n_values = len({*first.sheet.column(first.sheet.place(name))})
        is_amount = is_number(kept) and n_values > min(len(first.sheet.rows) / 2, 10)
        if not (first.is_of_sessions or (is_amount and not first.given)):
            raise FabisearchError(f"{conflict}; give the right table alone as --participants")
        self._warn(f"The tables disagree, and the first was used: {conflict}.")

    def _no_column(self, name: str) -> FabisearchError:
        if not (tables := [source.sheet for source in self._sources]):
            return FabisearchError(f"give --participants with a column '{name}'; none was found")
        advice = did_you_mean(name, [one for sheet in tables for one in sheet.headings if one])
        where = some_of([sheet.source for sheet in tables], 3)
        return FabisearchError(f"there is no column '{name}'; {advice}", where)

    def _warn(self, *warnings: str) -> None:
        self.remarks.warnings += [one for one in warnings if one not in self.remarks.warnings]


def people_of(
    runs: Sequence[Run], plan: Plan, remarks: Remarks, frame: "pd.DataFrame | None" = None
) -> People:
    """Return the table of a data frame or of --participants, or else of the runs' data sets."""
    if frame is not None:
        sources = [_Source(runs, plan, remarks, [], sheets.sheet_of_frame(frame))]
    elif plan.participants:
        path = Path(plan.participants)
        given = sheets.read_sheets(path, remarks)
        sources = [_Source(runs, plan, remarks, [path], sheet) for sheet in given]
    else:
        found = [_Source(own, plan, remarks, files) for files, own in _bids_tables(runs)]
        sources = sorted(found, key=lambda source: not source.is_of_sessions)
    people = People(runs, plan, remarks, sources)
    coded = [item.rpartition(":")[0] for item in plan.missing_codes]
    for name in filter(None, (*plan.categorical, *plan.continuous, *coded)):
        people._with(name, is_needed=True)
    if both := set(map(heading_key, plan.categorical)) & set(map(heading_key, plan.continuous)):
        raise FabisearchError(f"{min(both)} is both --categorical and --continuous; choose one")
    return people


def _bids_tables(runs: Sequence[Run]) -> list[tuple[list[Path], list[Run]]]:
    """List the tables of the inputs', the results' and the raw data sets, each with its runs."""
    runs_in: dict[Path, list[Run]] = defaultdict(list)
    with_raw = cache(lambda root: [root, *map(Path, map(os.path.realpath, raw_datasets(root)))])
    for run in runs:
        folders = filter(None, (run.source and run.source.parent, run.folder))
        for root in dict.fromkeys(one for folder in folders for one in with_raw(_root(folder))):
            runs_in[root].append(run)
    tables = []
    for root, own in runs_in.items():
        subjects = dict.fromkeys(f"sub-{run.subject}" for run in own)
        groups = [[root / subject / f"{subject}_sessions.tsv" for subject in subjects]]
        groups += [[root / "sessions.tsv"], [root / "participants.tsv"]]
        with suppress(OSError):
            groups += [[path] for path in sorted(root.glob("phenotype/**/[!.]*.tsv"))]
        tables += [(files, own) for paths in groups if (files := [*filter(os.path.lexists, paths)])]
    return tables


def _root(folder: Path) -> Path:
    """Return the folder above a subject's, or else the folder itself."""
    start = Path(os.path.abspath(folder))  # noqa: PTH100 (a link may lead nowhere)
    subject = next((p for p in (start, *start.parents) if p.name.startswith("sub-")), None)
    return subject.parent if subject else start
