"""One table of a study's people, from the table that is given or from all that BIDS has."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.run import Run
from fabisearch_cli.errors import FabisearchError, error_context
from fabisearch_cli.inputs.bids import raw_datasets, read_json
from fabisearch_cli.inputs.files import read_text
from fabisearch_cli.people import variables
from fabisearch_cli.people.identifiers import SubjectColumn, subject_column
from fabisearch_cli.people.sheets import (
    PARTICIPANT_ID,
    Sheet,
    heading_key,
    read_sessions,
    read_sheets,
    sheet_of_frame,
)
from fabisearch_cli.people.variables import Reading, Variable, VariableKind, level_key
from fabisearch_cli.people.visits import cells_of_runs
from fabisearch_cli.settings import did_you_mean
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.wording import some_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(eq=False)
class _Source:
    """A table and the runs that it may describe. It is read and matched only when needed."""

    read: Callable[[], Sheet]
    runs: Sequence[Run]
    files: Sequence[Path] = ()
    is_of_sessions: bool = False
    who: SubjectColumn | None = None

    @cached_property
    def sheet(self) -> Sheet:
        return self.read()

    @cached_property
    def beginning(self) -> str:
        texts = []
        for path in self.files:
            with suppress(FabisearchError):
                texts.append(heading_key(read_text(path, Remarks())[:100_000]))
        return " ".join(texts)


@dataclass
class People:
    """The columns that a study's tables have for its runs."""

    runs: Sequence[Run]
    plan: Plan
    remarks: Remarks
    is_given: bool
    _sources: Sequence[_Source]
    _used: dict[_Source, SubjectColumn] = field(default_factory=dict)

    def has(self, name: str) -> bool:
        """Tell whether there is such a column; warn if it is in a found table that is unusable."""
        if self.is_given:
            return any(source.sheet.has(name) for source in self._sources)
        sources, errors = self._with(name)
        self._warn([f"The column {name} was not read from {error}." for error in errors])
        return bool(sources)

    def variable(self, name: str, kind: VariableKind | None = None) -> Variable:
        """Read a column as `kind`, or else as the user declared, or else as its values suggest."""
        sources, errors = self._with(name)
        if not sources:
            raise errors[0] if errors else self._no_column(name)
        self._warn([f"The column {name} was not read from {error}." for error in errors])
        first, said = sources[0].sheet, Remarks()
        name = first.headings[first.place(name)]
        cells, origins = self._cells(name, sources)
        source = some_of(list(dict.fromkeys(one.sheet.source for one in origins)), 3)
        kind = kind or self._declared_kind(name, sources[0])
        codes = self._declared_codes(name)
        if "none" not in codes:
            codes |= variables.likely_codes(
                name, {c for c in cells.values() if level_key(c) not in codes}, kind, said
            )
        cells, lacking = variables.stated_cells(name, cells, codes - {"none"})
        with error_context(source):
            kind = kind or variables.kind_of(name, cells, said)
            values = (
                variables.amounts_of(name, cells, first.delimiter, said)
                if kind == "amount"
                else variables.levels_of(name, cells, said)
            )
        self._warn(said.warnings)
        absent = "not in the participants table"
        missing = {run: lacking.get(run, absent) for run in self.runs if run not in values}
        return Variable(name, source, kind, values, missing)

    def without_runs(self) -> list[str]:
        """Return the people of the tables in use who have none of the runs."""
        return list(dict.fromkeys(one for who in self._used.values() for one in who.without_runs()))

    def subject_readings(self) -> list[Reading]:
        """Describe how the subjects were found in each table that is in use."""
        readings = []
        for source, who in self._used.items():
            subjects = list(dict.fromkeys(run.subject for run in source.runs))
            example = f"{who.matched[0]} is subject {next(iter(who.rows))}"
            matched = f"{len(who.rows)} of {len(subjects)} matched ({example})"
            missing = some_of([one for one in subjects if one not in who.rows], 8)
            heading = who.heading or f"column {who.place + 1}"
            readings.append(Reading(heading, source.sheet.source, "subjects", matched, missing))
        return readings

    def _with(self, name: str) -> tuple[list[_Source], list[FabisearchError]]:
        """Return the tables that have this column, and the errors of those that are unusable."""
        sources, errors = [], []
        for source in self._sources:
            try:
                if (self.is_given or heading_key(name) in source.beginning) and source.sheet.has(
                    name
                ):
                    source.who = source.who or self._match(source)
                    sources.append(source)
            except FabisearchError as error:
                errors.append(error)
        return sources, errors

    def _match(self, source: _Source) -> SubjectColumn:
        sheet, declared = source.sheet, self.plan.subject_column
        subjects = list(dict.fromkeys(run.subject for run in source.runs))
        if not (self.is_given or sheet.has(declared or "")):
            declared = None
        # BIDS defines this column, whatever others hold subjects too, such as each one's twin.
        is_bids = not self.is_given or Path(sheet.source).name == "participants.tsv"
        if not declared and is_bids and sheet.has(PARTICIPANT_ID):
            with suppress(FabisearchError):
                who = subject_column(sheet, subjects, PARTICIPANT_ID, self.remarks)
                if who.is_by_name or source.is_of_sessions:
                    return who
        return subject_column(sheet, subjects, declared, self.remarks)

    def _cells(self, name: str, sources: Sequence[_Source]) -> tuple[dict[Run, str], list[_Source]]:
        """Take each run's cell from the first table that fills it, and check the others."""
        cells: dict[Run, str] = {}
        origins: dict[Run, _Source] = {}
        for source in sources:
            sheet, who = source.sheet, source.who
            assert who
            visit = (
                None if source.is_of_sessions else getattr(self.plan, "session_column", None)
            )  # FORWARD
            own = cells_of_runs(sheet, who, sheet.place(name), source.runs, visit)
            stated, _ = variables.stated_cells(name, own, ())
            differing = [
                r for r in stated if r in origins and level_key(own[r]) != level_key(cells[r])
            ]
            for run in differing[:1]:
                conflict = (
                    f"the {name} of subject {run.subject} is {cells[run]} in "
                    f"{origins[run].sheet.source}, but {own[run]} in {sheet.source}"
                )
                if not origins[run].is_of_sessions:
                    raise FabisearchError(
                        f"{conflict}; give the right table alone as --participants"
                    )
                self._warn([f"The sessions' values were used: {conflict}."])
            cells |= {run: cell for run, cell in own.items() if run not in origins}
            origins = dict.fromkeys(stated, source) | origins
        used = [source for source in sources if source in origins.values()] or list(sources[:1])
        self._used |= {source: source.who for source in used if source.who}
        return cells, used

    def _declared_kind(self, name: str, source: _Source) -> VariableKind | None:
        """Return the kind by the options, or else by the table's JSON sidecar."""
        if heading_key(name) in map(heading_key, self.plan.categorical):
            return "levels"
        if heading_key(name) in map(heading_key, self.plan.continuous):
            return "amount"
        for path in source.files[:1]:
            with suppress(FabisearchError, AttributeError, TypeError):
                about = read_json(path.with_suffix(".json")).get(name, {})
                described = set(map(level_key, about.get("Levels", ())))
                stated = filter(variables.is_number, source.sheet.column(source.sheet.place(name)))
                if described and described >= set(map(level_key, stated)):
                    return "levels"
        return None

    def _declared_codes(self, name: str) -> set[str]:
        items = (item.rpartition(":") for item in self.plan.missing_codes)
        own = [
            codes for column, _, codes in items if heading_key(column) in ("", heading_key(name))
        ]
        return {level_key(code) for codes in own for code in codes.split(",")}

    def _no_column(self, name: str) -> FabisearchError:
        if not self._sources:
            return FabisearchError(
                f"no table of people was found; give --participants with a column '{name}'"
            )
        sheets, errors = [], []
        for source in self._sources:
            try:
                sheets.append(source.sheet)
            except FabisearchError as error:
                errors.append(error)
        if errors:
            return errors[0]
        advice = did_you_mean(name, [one for sheet in sheets for one in sheet.headings if one])
        where = some_of([sheet.source for sheet in sheets], 3)
        return FabisearchError(f"there is no column '{name}'; {advice}", where)

    def _warn(self, warnings: Sequence[str]) -> None:
        self.remarks.warnings += [one for one in warnings if one not in self.remarks.warnings]


def people_of(
    runs: Sequence[Run], plan: Plan, remarks: Remarks, frame: "pd.DataFrame | None" = None
) -> People:
    """Return the table of a data frame or of --participants, or else of the runs' data sets."""
    if frame is not None:
        sources = [_Source(partial(sheet_of_frame, frame), runs)]
    elif plan.participants:
        path = Path(plan.participants)
        sheets = read_sheets(path, remarks)
        sources = [
            _Source(partial(sheets.__getitem__, n), runs, [path]) for n in range(len(sheets))
        ]
    else:
        sources = _bids_sources(runs, remarks)
    people = People(runs, plan, remarks, frame is not None or bool(plan.participants), sources)
    coded = [item.rpartition(":")[0] for item in plan.missing_codes]
    for name in filter(None, (*plan.categorical, *plan.continuous, *coded)):
        if not people.has(name):
            people.variable(name)  # raises the error that says why
    if both := set(map(heading_key, plan.categorical)) & set(map(heading_key, plan.continuous)):
        raise FabisearchError(f"{min(both)} is both --categorical and --continuous; choose one")
    return people


def _bids_sources(runs: Sequence[Run], remarks: Remarks) -> list[_Source]:
    """List the data sets' tables, the most specific first. Each serves its own data set's runs."""
    runs_in: dict[Path, list[Run]] = defaultdict(list)
    for run in runs:
        for root in dict.fromkeys(_roots(run)):
            runs_in[root].append(run)
    sessions, others = [], []
    for root, own in runs_in.items():
        paths = {
            r.subject: root / f"sub-{r.subject}" / f"sub-{r.subject}_sessions.tsv" for r in own
        }
        if paths := {subject: path for subject, path in paths.items() if os.path.lexists(path)}:
            read = partial(read_sessions, paths, str(root / "sub-*/*_sessions.tsv"), remarks)
            sessions.append(_Source(read, own, list(paths.values()), is_of_sessions=True))
        tables = [root / "participants.tsv", root / "sessions.tsv"]
        with suppress(OSError):
            tables += sorted((root / "phenotype").glob("[!.]*.tsv"))
        for path in filter(os.path.lexists, tables):
            others.append(_Source(partial(_first_sheet, path, remarks), own, [path]))
    return sessions + others


def _first_sheet(path: Path, remarks: Remarks) -> Sheet:
    return read_sheets(path, remarks)[0]


def _roots(run: Run) -> Iterator[Path]:
    """Yield the data sets of a run's input and of its results, each followed by its raw data."""
    for folder in filter(None, (run.source and run.source.parent, run.folder)):
        start = Path(os.path.abspath(folder))  # noqa: PTH100 (a link may lead nowhere)
        subject = next((p for p in (start, *start.parents) if p.name.startswith("sub-")), None)
        root = subject.parent if subject else start
        yield root
        yield from (Path(os.path.normpath(raw)) for raw in raw_datasets(root))
