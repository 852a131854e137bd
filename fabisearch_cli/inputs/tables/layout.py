"""Tell a grid's numbers from its titles, header, labels and footer."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.tables import cells
from fabisearch_cli.inputs.tables.grid import Grid, read_grid
from fabisearch_cli.settings import Settings
from fabisearch_cli.wording import some_of

_SUMMARY_ROW = re.compile(r"(grand )?(totals?|sum|mean|average|avg|summe|gesamt)\W*", re.I)
# Such as (1.5), 12% or $3: to be refused, never taken for labels.
_DECORATED_NUMBER = re.compile(r"\W*[\d,' ]*\d(\.\d+\W*| ?[%€£])|\W*[$€£] ?[\d.,]+\W*")
# In its multiverse layout XCP-D ends each column's name with a hash of its settings.
_XCPD_HASH = re.compile(r"_hash-[0-9A-Za-z+]+$")
_TRUTH = {"true": "1", "false": "0"}
_SAMPLE = 25


@dataclass(frozen=True)
class ParsedTable:
    """A matrix of numbers as it was saved, with its names and where it lay in the file."""

    values: np.ndarray  # NaN where a cell is missing
    names: list[str] | None = None
    labels: list[str] | None = None  # of the rows
    lines: list[int] | None = None  # where each row is in the file
    columns: list[int] | None = None  # where each column is in the file, counted from 1
    # What the format says, for where the user does not give these two flags.
    transpose: bool | None = None
    index: bool | None = None
    tr: float | None = None
    coordinates: np.ndarray | None = None  # of the ROIs
    text: dict[str, list[str]] = field(default_factory=dict)  # the columns of text, by name
    clocks: tuple[np.ndarray, ...] = ()  # the columns that counted time or volumes

    def place(self, row: int, column: int) -> str:
        """Describe where a cell is in the file, for a message."""
        name = f" ({self.names[column]})" if self.names else ""
        line = self.lines[row] if self.lines else row + 1
        return f"row {line}, column {self.columns[column] if self.columns else column + 1}{name}"

    def keep_columns(self, kept: list[int]) -> "ParsedTable":
        """Return the table with only these columns."""
        columns = self.columns or list(range(1, self.values.shape[1] + 1))
        return replace(
            self,
            values=self.values[:, kept],
            names=self.names and [self.names[column] for column in kept],
            columns=[columns[column] for column in kept],
        )


def read_text_table(path: Path, settings: Settings, remarks: Remarks) -> ParsedTable:
    """Read a table of delimited text."""
    grid = read_grid(path, remarks, settings.encoding)
    return table_of(grid, settings.header, settings.decimal, remarks)


def read_netts(path: Path, settings: Settings, remarks: Remarks) -> ParsedTable:
    """Read 3dNetCorr's series, one ROI a line. Only -ts_label's labels are written as integers."""
    grid = read_grid(path, remarks, settings.encoding)
    table = table_of(grid, settings.header, settings.decimal, remarks)
    rows = [row for row in grid.rows[-len(table.values) :] if len(row) > 1]
    labelled = None
    if not any(row[1].lstrip("-").isdigit() for row in rows):
        labelled = all(row[0].isdigit() for row in rows)
    return replace(table, transpose=True, index=labelled)


def table_of(grid: Grid, header: bool | None, decimal: str | None, remarks: Remarks) -> ParsedTable:
    """Return the numbers in a grid of cells, with their names and labels."""
    grid = _with_truth_as_numbers(grid)
    rows, width = grid.rows, grid.width
    whole = [row for row in rows if len(row) == width]
    lower = whole[len(whole) // 3 :]
    sample = lower[:: max(1, len(lower) // _SAMPLE)]
    textual = [c for c in range(width) if _mostly_text([row[c] for row in sample])]
    numeric = sorted(set(range(width)) - set(textual))
    filled = [c for c in numeric if any(cells.is_number(row[c]) for row in sample)]
    if not filled:
        raise FabisearchError("found no column of numbers; give a table with a row for each volume")

    first = _first_data_row(rows, width, filled)
    decimal = decimal or cells.decimal_mark((r[c] for r in sample for c in filled), grid.delimiter)
    above = [_aligned(row, width) for row in [grid.comment, *rows[:first]]]
    candidates = [
        row for row in above if row and 2 * sum(bool(row[c]) for c in filled) > len(filled)
    ]
    # Of a row of groups, one of names and one of units, the names differ most.
    names = max(reversed(candidates), key=lambda row: len(set(row)), default=None)
    if header is False and names is not None and names is not above[0]:
        raise FabisearchError(f"row {grid.lines[first - 1]} holds text; leave out --no-header")
    if header is False:
        names = None
    elif names is None and (header or _is_numeric_header(rows[first:], filled, decimal)):
        names, first = _aligned(rows[first], width), first + 1
    if first > (names is not None):
        remarks.notes.append(f"The numbers start in row {grid.lines[min(first, len(rows) - 1)]}.")

    last = _last_data_row(grid, first, remarks)
    body = [_full_width(rows[n], width, grid.lines[n]) for n in range(first, last)]
    if not body:
        raise FabisearchError("there is a header but no rows of data; export it again")
    _warn_of_empty_rows(grid, first, last, remarks)
    # Margins, spacers and a delimiter at the end of each line make columns that hold nothing.
    numeric = [
        c
        for c in numeric
        if any(row[c] for row in body)
        or (names[c].strip("#") if names else filled[0] < c < filled[-1])
    ]
    table = ParsedTable(
        np.empty((len(body), len(numeric))),
        names and [_XCPD_HASH.sub("", cells.from_spreadsheet_text(names[c])) for c in numeric],
        _row_labels(body, textual, names, filled[0], remarks),
        grid.lines[first:last],
        [c + 1 for c in numeric],
        text={(names and names[c]) or str(c + 1): [row[c] for row in body] for c in textual},
    )
    for number, row in enumerate(body):
        _convert([row[c] for c in numeric], decimal, table, number)
    return table


def _with_truth_as_numbers(grid: Grid) -> Grid:
    """Columns of True and False become 1 and 0. Above one column, a title is its heading."""
    rows, width = grid.rows, grid.width
    if width == 1 and grid.delimiter == " " and any(map(cells.is_text, rows[0])):
        rows = [[" ".join(rows[0])], *rows[1:]]
    if truths := {c for c, cell in enumerate(rows[-1]) if cell.lower() in _TRUTH}:
        rows = [
            [_TRUTH.get(cell.lower(), cell) if c in truths else cell for c, cell in enumerate(row)]
            for row in rows
        ]
    return replace(grid, rows=rows)


def _mostly_text(column: list[str]) -> bool:
    n_numbers = sum(cells.is_number(c) or bool(_DECORATED_NUMBER.fullmatch(c)) for c in column)
    return 2 * n_numbers < sum(not cells.is_missing(cell) for cell in column)


def _aligned(row: list[str], width: int) -> list[str] | None:
    """R leaves out the header's cell above its row names."""
    if len(row) == width - 1:
        return ["", *row]
    return row[:width] if len(row) >= width and not any(row[width:]) else None


def _first_data_row(rows: list[list[str]], width: int, filled: list[int]) -> int:
    def is_data(row: list[str]) -> bool:
        own = [row[c] for c in filled] if len(row) == width else row
        # Under a header, dashes stand for no unit.
        entries = [cell for cell in own if cell.strip("-–—")]
        # A short row of numbers is damaged data, never a title.
        return bool(entries) and 2 * sum(map(cells.is_text, entries)) < len(entries)

    def is_censored(row: list[str]) -> bool:
        return len(row) == width and any(map(cells.is_date_or_time, row[:1])) and not any(row[1:])

    return next((n for n, row in enumerate(rows) if is_data(row) or is_censored(row)), 0)


def _is_numeric_header(rows: list[list[str]], filled: list[int], decimal: str) -> bool:
    if len(rows) < 3 or len(rows[1]) <= filled[-1] or not (top := _aligned(rows[0], len(rows[1]))):
        return False

    def numbers(row: list[str]) -> np.ndarray:
        return np.array([cells.to_number(row[c], decimal) for c in filled if c < len(row)], float)

    first = numbers(top)
    first = first[1:] if np.isnan(first[0]) else first
    if len(first) < 2 or np.isnan(first).any() or len(set(first)) < len(first):
        return False
    below = np.concatenate([numbers(row) for row in rows[1:20]])
    stands_out = not (first % 1).any() and np.mean(below[~np.isnan(below)] % 1 != 0) > 0.4
    # fslmeants puts three rows of voxel indices above the series.
    if stands_out and (next_two := below[: 2 * len(filled)]).any() and not (next_two % 1).any():
        return False
    steps = np.diff(first)
    if steps.min() > 0 and (stands_out or (len(steps) > 2 and np.allclose(steps, steps[0]))):
        return True
    if (stands_out and len(first) > 4) or (
        steps.min() > 0 and len(first) > 12 and not (first % 1).any()
    ):
        raise FabisearchError(
            "the first row's whole numbers could be names or a first volume; "
            "give --header or --no-header"
        )
    return False


def _last_data_row(grid: Grid, first: int, remarks: Remarks) -> int:
    last = len(grid.rows)
    while last > first + 1:
        row = grid.rows[last - 1]
        entries = list(filter(None, row))
        is_note = (
            cells.is_text(entries[0]) and len(entries) == 1 and not _labels_a_row(grid, last - 1)
        )
        if not is_note and not _SUMMARY_ROW.fullmatch(entries[0]):
            break
        last -= 1
        remarks.warnings.append(
            f"Row {grid.lines[last]} ('{entries[0][:40]}') is no volume; left out."
        )
    return last


def _labels_a_row(grid: Grid, number: int) -> bool:
    """A date with nothing after it is a censored volume."""
    row = grid.rows[number]
    shapes = {re.sub(r"\d+", "0", r[0]) for r in grid.rows[max(0, number - 5) : number]}
    return len(row) == grid.width and re.sub(r"\d+", "0", row[0]) in shapes


def _full_width(row: list[str], width: int, line: int) -> list[str]:
    if len(row) < width or any(row[width:]):
        raise FabisearchError(
            f"row {line} has {len(row)} cells where the others have {width}; repair or remove it"
        )
    return row


def _warn_of_empty_rows(grid: Grid, first: int, last: int, remarks: Remarks) -> None:
    if inside := [
        n for n in grid.empty_lines if grid.lines[max(first - 1, 0)] < n < grid.lines[last - 1]
    ]:
        remarks.warnings.append(
            f"Empty rows ({some_of(inside)}) were not counted as volumes. If they are censored "
            "volumes, fill them with n/a."
        )


def _row_labels(
    body: list[list[str]],
    textual: list[int],
    names: list[str] | None,
    first_numeric: int,
    remarks: Remarks,
) -> list[str] | None:
    if not textual:
        return None
    middle = body[len(body) // 2]
    chosen = max(
        textual, key=lambda c: (cells.is_date_or_time(middle[c]), len({r[c] for r in body}))
    )
    if others := [
        c
        for c in textual
        if c != chosen or (c > first_numeric and not cells.is_date_or_time(middle[c]))
    ]:
        listed = some_of([names[c] if names and names[c] else c + 1 for c in others])
        remarks.warnings.append(f"Columns of text are not ROIs and were left out: {listed}.")
    return [cells.from_spreadsheet_text(row[chosen]) for row in body]


def _convert(row: list[str], decimal: str, table: ParsedTable, number: int) -> None:
    # Python's float is quick, but would also take 1_000.
    if decimal == "point" and "_" not in "".join(row):
        try:
            table.values[number] = list(map(float, row))
            return
        except ValueError:
            pass
    for column, cell in enumerate(row):
        value = cells.to_number(cell, decimal)
        if value is None:
            raise FabisearchError(
                f"{table.place(number, column)} holds '{cell[:40]}', which is not a number with "
                f"a decimal {decimal}; correct it, or fill the whole row with n/a to censor it"
            )
        table.values[number, column] = value
