"""Read a participants table as people type it, and find each subject's row in it."""

import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.run import Run
from fabisearch_cli.errors import FabisearchError, error_context
from fabisearch_cli.inputs.files import extension, read_bytes
from fabisearch_cli.inputs.tables.binary import parsing
from fabisearch_cli.inputs.tables.cells import from_spreadsheet_text, is_missing
from fabisearch_cli.inputs.tables.grid import Grid, grid_of, read_grid
from fabisearch_cli.settings import did_you_mean
from fabisearch_cli.wording import counted, some_of

if TYPE_CHECKING:
    import pandas as pd

# Without separators, most telling first.
_ID_HEADINGS = (
    *("participantid", "participantlabel", "participant", "participants"),
    *("subjectid", "subid", "subjid", "subject", "subjects", "subj", "sub"),
    *("subjectcode", "subjectnumber", "participantcode", "participantnumber", "srcsubjectid"),
    *("patientid", "ptid", "id", "recordid", "patient"),
)
# The columns that tell a subject's rows apart, with their BIDS keys.
_RUN_HEADINGS = {"session": "ses", "sessionid": "ses", "ses": "ses", "task": "task", "run": "run"}
_FRAME = "the participants data frame"


@dataclass(frozen=True)
class Row:
    """One participant's cells, as text."""

    line: int  # in the file, counted from 1
    identifier: str
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Participants:
    """A table of text, with a row for each subject, or for each of their sessions or runs."""

    source: str  # for messages
    headings: tuple[str, ...]
    rows: tuple[Row, ...]
    delimiter: str

    def has(self, name: str) -> bool:
        """Tell whether a column has this name, in any letter case and with any separators."""
        return heading_key(name) in map(heading_key, self.headings)

    def column(self, name: str, runs: Sequence[Run]) -> dict[Run, str]:
        """Return the column's cell for each of the runs whose subject has a row."""
        places = [n for n, own in enumerate(self.headings) if heading_key(own) == heading_key(name)]
        if not places:
            advice = did_you_mean(name, filter(None, self.headings))
            raise FabisearchError(f"it has no column '{name}'; {advice}", self.source)
        if len(places) > 1:
            raise FabisearchError(f"it has {len(places)} columns '{name}'; keep one", self.source)
        place, rows_of, cells = places[0], self._rows_of(runs), {}
        for run in runs:
            rows = rows_of.get(run.subject, [])
            if not rows:
                continue
            if len({level_key(row.cells[place]) for row in rows}) > 1:
                rows = [row for row in rows if self._describes(row, run)]
            cells[run] = rows[0].cells[place] if rows else ""
            for row in rows:
                if level_key(row.cells[place]) != level_key(cells[run]):
                    raise FabisearchError(
                        f"rows {rows[0].line} and {row.line} are both subject {run.subject}, "
                        f"but differ in {name}; keep one row for each subject, or tell them apart "
                        "by a column session, task or run that matches the runs' names",
                        self.source,
                    )
        return cells

    def without_runs(self, runs: Sequence[Run]) -> list[str]:
        """Return the participants who have none of these runs."""
        matched = {row for rows in self._rows_of(runs).values() for row in rows}
        return list(dict.fromkeys(row.identifier for row in self.rows if row not in matched))

    def _describes(self, row: Row, run: Run) -> bool:
        """Tell whether a row's session, task and run, where it gives them, are this run's."""
        entities = run.identity.entities
        return all(
            level_key(cell.lower().removeprefix(f"{key}-")) == level_key(entities[key])
            for heading, cell in zip(self.headings, row.cells, strict=True)
            if (key := _RUN_HEADINGS.get(heading_key(heading), "")) in entities and cell
        )

    def _rows_of(self, runs: Sequence[Run]) -> dict[str, list[Row]]:
        """Match subjects to rows, taking sub-01, 01 and 1 as one unless the study has two."""
        spellings = defaultdict(list)
        for subject in dict.fromkeys(run.subject for run in runs):
            spellings[_subject_key(subject)].append(subject)
        found = defaultdict(list)
        for row in self.rows:
            alike = spellings.get(_subject_key(row.identifier), [])
            exact = [subject for subject in alike if subject == _label(row.identifier)]
            if len(alike) > 1 and not exact:
                raise FabisearchError(
                    f"'{row.identifier}' in row {row.line} could be subject {' or '.join(alike)}; "
                    "spell it as the runs' names do",
                    self.source,
                )
            for subject in exact or alike:
                found[subject].append(row)
        if spellings and not found:
            raise FabisearchError(
                f"none of its participants ({some_of([row.identifier for row in self.rows], 3)}) "
                f"is a subject of the runs ({some_of([s for s, *_ in spellings.values()], 3)}); "
                "spell them alike, or give --name-pattern",
                self.source,
            )
        return dict(found)


def read_participants(source: "str | Path | pd.DataFrame", remarks: Remarks) -> Participants:
    """Read a BIDS participants.tsv, or a CSV file, workbook or data frame like it."""
    if not isinstance(source, str | Path):
        with error_context(_FRAME):
            return _participants_in(_grid_of_frame(source), _FRAME, remarks)
    path = Path(source)
    with error_context(path):
        is_workbook = extension(path) in (".xlsx", ".xlsm")
        grid = _grid_of_workbook(path) if is_workbook else read_grid(path, remarks)
        return _participants_in(grid, str(path), remarks)


def heading_key(name: str) -> str:
    """Reduce a column's name so that mean_fd, Mean FD and meanFD are one."""
    return re.sub(r"[\W_]+", "", level_key(name))


def level_key(cell: str) -> str:
    """Reduce a category so that "ASD", "asd" and "ASD." are one, as are 1, 01 and 1.0."""
    plain = " ".join(unicodedata.normalize("NFKC", cell).casefold().split())
    return re.sub(r"^0*(\d+)([.,]0{1,2})?$", r"\1", re.sub(r"(?<=\w)\.$", "", plain))


def _label(identifier: str) -> str:
    return re.sub(r"^sub(j|ject)?([\W_]+|(?=\d))", "", identifier.lstrip("'"), flags=re.I)


def _subject_key(identifier: str) -> tuple[str, ...]:
    # A column of numbers with a gap in it comes out of pandas or a spreadsheet as 1.0, 2.0.
    label = re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", _label(identifier))
    return tuple(part.lstrip("0") for part in re.findall(r"\d+|[^\W\d_]+", label.casefold()))


def _id_column(headings: Sequence[str]) -> int | None:
    keys = [heading_key(heading) for heading in headings]
    found = next((keys.index(key) for key in _ID_HEADINGS if key in keys), None)
    # A title such as "Participants" is no header.
    return found if sum(map(bool, keys)) > 1 else None


def _participants_in(grid: Grid, source: str, remarks: Remarks) -> Participants:
    candidates = [*enumerate(grid.rows, 1), (0, grid.comment)]
    headers = [(n, row, place) for n, row in candidates if (place := _id_column(row)) is not None]
    if not headers:
        raise FabisearchError(
            "no column says who each row is; give it a header with participant_id and the "
            "other columns' names"
        )
    start, headings, place = max(headers, key=lambda header: sum(map(bool, header[1])))
    body = [
        (line, cells)
        for line, cells in zip(grid.lines[start:], grid.rows[start:], strict=True)
        if cells != headings
    ]
    # R's write.table numbers the rows, and gives that column no heading.
    if all(len(cells) == len(headings) + 1 and cells[0] == str(n) for n, (_, cells) in
           enumerate(body, 1)) and any(cells[-1] for _, cells in body):  # fmt: skip
        headings, place = ["", *headings], place + 1
    rows, nameless = [], []
    for line, cells in body:
        _check_width(cells, headings, line, grid.delimiter)
        padded = [*map(from_spreadsheet_text, cells), *[""] * len(headings)][: len(headings)]
        if is_missing(padded[place]):
            nameless.append(line)
        else:
            rows.append(Row(line, padded[place], tuple(padded)))
    if not rows:
        raise FabisearchError("it has a header but no participants; add a row for each subject")
    if nameless:
        remarks.warnings.append(
            f"{source}: ignored {counted(len(nameless), 'row')} without a {headings[place]} "
            f"({some_of(nameless)})."
        )
    return Participants(source, tuple(headings), tuple(rows), grid.delimiter)


def _check_width(cells: Sequence[str], headings: Sequence[str], line: int, delimiter: str) -> None:
    """Refuse a row whose cells may have slid into other columns."""
    if any(cells[len(headings) :]) or (delimiter == " " and 1 < len(cells) < len(headings)):
        raise FabisearchError(
            f"row {line} has {len(cells)} cells and the header has {len(headings)}; separate "
            "the cells by tabs, and write n/a for a missing value"
        )


def _texts(frame: "pd.DataFrame") -> list[list[str]]:
    cells = frame.astype(object).where(frame.notna(), "")
    return [[str(cell) for cell in row] for row in cells.itertuples(index=False)]


def _grid_of_frame(frame: "pd.DataFrame") -> Grid:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise FabisearchError(f"it is a {type(frame).__name__}; give a path or a pandas DataFrame")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    # Row numbers would match subjects 1, 2, 3 by accident, so only an index of text names them.
    elif _id_column([*map(str, frame.columns), "index"]) is None and all(
        isinstance(label, str) for label in frame.index
    ):
        frame = frame.rename_axis("participant_id").reset_index()
    return grid_of(enumerate([list(map(str, frame.columns)), *_texts(frame)]), "\t")


def _grid_of_workbook(path: Path) -> Grid:
    import pandas as pd

    with parsing("Excel workbook", "save it as .xlsx or CSV"):
        content = io.BytesIO(read_bytes(path))
        book = pd.read_excel(content, None, header=None, dtype=object, keep_default_na=False)
    sheets = {str(name): _texts(sheet) for name, sheet in book.items()}
    fitting = [
        name for name, rows in sheets.items() if any(_id_column(row) is not None for row in rows)
    ]
    if len(fitting) > 1:
        raise FabisearchError(
            f"several sheets list participants ({some_of(fitting)}); save the right one alone"
        )
    return grid_of(enumerate(sheets[(fitting or list(sheets))[0]], 1), "\t")
