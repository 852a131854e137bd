"""Read a table of people as text under its header, from a file, a workbook or a data frame."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError, error_context
from fabisearch_cli.inputs.files import extension
from fabisearch_cli.inputs.tables.binary import read_workbook
from fabisearch_cli.inputs.tables.cells import from_spreadsheet_text, is_text
from fabisearch_cli.inputs.tables.grid import Grid, read_grid
from fabisearch_cli.settings import did_you_mean
from fabisearch_cli.wording import some_of

if TYPE_CHECKING:
    import pandas as pd

PARTICIPANT_ID, SESSION_ID = "participant_id", "session_id"
_ROWS_SEARCHED = 40


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table's cells as text, with as many in each row as there are headings."""

    source: str  # for messages
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]  # where each row is in the file, counted from 1
    delimiter: str

    def column(self, place: int) -> list[str]:
        """Return a column's cells."""
        return [row[place] for row in self.rows]

    def has(self, name: str) -> bool:
        """Tell whether a column has this name, in any letter case and with any separators."""
        return heading_key(name) in filter(None, map(heading_key, self.headings))

    def place(self, name: str) -> int:
        """Return the position of the column with this name."""
        if not self.has(name):
            advice = did_you_mean(name, filter(None, self.headings))
            raise FabisearchError(f"it has no column '{name}'; {advice}", self.source)
        alike = [n for n, own in enumerate(self.headings) if heading_key(own) == heading_key(name)]
        places = [n for n in alike if self.headings[n] == name] or alike
        if any(self.column(place) != self.column(places[0]) for place in places[1:]):
            raise FabisearchError(f"it has {len(places)} columns '{name}'; keep one", self.source)
        return places[0]


def heading_key(name: str) -> str:
    """Reduce a column's name so that mean_fd, Mean FD and meanFD are one."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def subject_claim(heading: str) -> int:
    """Rate how much a heading suggests people: 2 for "Subject", 1 for any other ID, else 0."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", heading).lower().strip()
    is_subject = re.search(r"\b(sub(j|ject)?|participant) ?(id|no|number|code)?$", words)
    return 2 if is_subject else "id" in words.split()


def read_sheets(path: Path, remarks: Remarks) -> list[Sheet]:
    """Read a text file's one table, or that of each sheet of a workbook."""
    with error_context(path):
        if extension(path) not in (".xlsx", ".xlsm"):
            return [_sheet(read_grid(path, remarks, limited=False), str(path), remarks)]
        book = read_workbook(path)
        tables = {name: grid for name, grid in book.items() if min(len(grid.rows), grid.width) > 1}
        if not tables:
            raise FabisearchError("no sheet holds a table; give it a row for each subject")
        sources = {name: f"{path}, sheet {name}" if len(book) > 1 else str(path) for name in book}
        return [_sheet(grid, sources[name], remarks) for name, grid in tables.items()]


def sheet_of_frame(frame: "pd.DataFrame") -> Sheet:
    """Return a data frame's table. Its index is a column too."""
    import pandas as pd

    source = "the participants data frame"
    if not isinstance(frame, pd.DataFrame):
        problem = f"it is a {type(frame).__name__}; give a path or a pandas DataFrame"
        raise FabisearchError(problem, source)
    names = ["" if name is None or name in frame.columns else name for name in frame.index.names]
    headings = [str(name) for name in (*names, *frame.columns)]
    cells = frame.reset_index(allow_duplicates=True).astype(object)
    rows = [
        [str(cell).strip() for cell in row] for row in cells.where(cells.notna(), "").to_numpy()
    ]
    return Sheet(source, headings, rows, range(1, len(rows) + 1), "\t")


def read_sessions(paths: Sequence[Path], remarks: Remarks) -> Sheet:
    """Join the subjects' sessions files into one table, whose columns are matched by name."""
    headings, delimiter = {"": PARTICIPANT_ID}, "\t"
    records: list[dict[str, str]] = []
    lines: list[int] = []
    for path in paths:
        (own,) = read_sheets(path, remarks)
        own.place(SESSION_ID)
        places = {heading_key(name): own.place(name) for name in own.headings if own.has(name)}
        places.pop(heading_key(PARTICIPANT_ID), None)
        headings = headings | {key: own.headings[n] for key, n in places.items()} | headings
        who = {"": path.parent.name}
        records += [{key: row[n] for key, n in places.items()} | who for row in own.rows]
        lines += own.lines
        delimiter = own.delimiter
    rows = [[record.get(key, "") for key in headings] for record in records]
    source = str(paths[0].parents[1] / "sub-*" / "*_sessions.tsv")
    return Sheet(source, list(headings.values()), rows, lines, delimiter)


def _sheet(grid: Grid, source: str, remarks: Remarks) -> Sheet:
    start, headings = _header(grid)
    pairs = zip(grid.lines[start:], grid.rows[start:], strict=True)
    body = {line: cells for line, cells in pairs if cells != headings}
    # R's write.table names the rows, and gives that column no heading.
    is_wider = all(len(cells) == len(headings) + 1 for cells in body.values())
    is_named = len({cells[0] for cells in body.values()}) == len(body)
    if is_wider and is_named and any(cells[-1] for cells in body.values()):
        headings = ["", *headings]
    rows, width, names = [], len(headings), set(filter(None, headings))
    for line, cells in body.items():
        if any(cells[width:]) or (grid.delimiter == " " and 1 < len(cells) < width):
            raise FabisearchError(
                f"row {line} has {len(cells)} cells and the header has {width}; separate the "
                "cells by tabs, and write n/a for a missing value"
            )
        moved = [cell for cell, own in zip(cells, headings, strict=False) if cell != own]
        if len(names.intersection(moved)) > 1 and len(names.intersection(cells)) > len(names) / 2:
            raise FabisearchError(f"row {line} is a second header in another order; keep one order")
        rows.append([*map(from_spreadsheet_text, cells), *[""] * width][:width])
    if short := [line for line, cells in body.items() if 1 < len(cells) < width and headings[-1]]:
        remarks.warnings.append(
            f"{source}: row {some_of(short)} has fewer cells than the header. They were taken as "
            "the first columns; if they are not, write n/a for the missing ones."
        )
    return Sheet(source, headings, rows, list(body), grid.delimiter)


def _header(grid: Grid) -> tuple[int, list[str]]:
    """Return how many rows precede the people's, and the headings.

    The header is the first row with the most words that are unlike the cells of their columns.
    """
    top = [list(row) for row in dict.fromkeys(map(tuple, grid.rows[:_ROWS_SEARCHED]))]
    candidates = [*((grid.rows.index(row) + 1, row) for row in top), (0, grid.comment)]

    def shapes(row: Sequence[str]) -> list[tuple[int, str]]:
        return [(n, re.sub(r"\d+", "0", cell.casefold())) for n, cell in enumerate(row)]

    seen = Counter(shape for row in top for shape in shapes(row))

    def evidence(row: Sequence[str]) -> tuple[bool, int, bool]:
        pairs = zip(row, shapes(row), strict=True)
        words = {cell for cell, shape in pairs if seen[shape] < 2 and is_text(cell)}
        is_bids = len(words) > 1 and not {PARTICIPANT_ID, SESSION_ID}.isdisjoint(row)
        # "Exported by:" begins a title.
        n_words = len(words) - (len(words) == 2 and row[0].endswith(":"))
        # "ID" is a heading, and "The ID" describes one.
        names_people = any(subject_claim(word) > (" " in word) for word in words)
        return is_bids, n_words, names_people

    start, headings = max(candidates, key=lambda candidate: evidence(candidate[1]))
    if evidence(headings) < (False, 1):
        raise FabisearchError(f"it has no header; name its columns, such as {PARTICIPANT_ID}")
    return start, headings
