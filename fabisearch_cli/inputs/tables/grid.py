"""Split delimited text into cells."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import check_either_way, read_text
from fabisearch_cli.inputs.tables.cells import is_text

# Excel's error values (#N/A, #DIV/0!) are cells, and a lone "#" heads a column of row numbers.
# FSL's matrices begin with lines such as /NumWaves 6.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|[,;\t])|%\s|//|/[A-Z][A-Za-z]+(\s|$))")
_NUMBERED_ROW = re.compile(r"#\d+[\s,;]+[-+.\d]")
_DECORATION = re.compile(r"\s*(```\w*|[|+:=\s-]*[-=]{3}[|+:=\s-]*)\s*$")
_PADDING = " \t\u00a0\u200b"
_SAMPLE = 15


@dataclass(frozen=True)
class Grid:
    """A file's rows of cells, still as text."""

    rows: list[list[str]]
    lines: list[int]  # where each row is in the file, counted from 1
    delimiter: str = ","
    comment: list[str] = field(default_factory=list)  # cells of the last comment above the rows
    empty_lines: list[int] = field(default_factory=list)  # rows that held only delimiters
    text: list[str] = field(default_factory=list)  # the file's lines, not split

    @property
    def width(self) -> int:
        """Return the commonest number of cells in a row."""
        return Counter(map(len, self.rows)).most_common(1)[0][0]


def grid_of(
    numbered: Iterable[tuple[int, list[str]]], delimiter: str, comment: list[str] | None = None
) -> Grid:
    """Collect rows of cells, each with its line number, and leave out the empty ones."""
    rows, lines, empty = [], [], []
    for line, cells in numbered:
        cells = [cell.strip(_PADDING) for cell in cells]
        if any(cells):
            rows.append(cells)
            lines.append(line)
        elif len(cells) > 1:
            empty.append(line)
    if not rows:
        raise FabisearchError("there are no rows of data in it; export it again")
    inside = [line for line in empty if lines[0] < line < lines[-1]]
    return Grid(rows, lines, delimiter, comment or [], inside)


def read_grid(
    path: Path, remarks: Remarks, encoding: str | None = None, limited: bool = True
) -> Grid:
    """Read delimited text, detecting its encoding and delimiter and skipping its comments.

    If `limited`, a table that is too large for a run is refused before it is split.
    """
    text = unicodedata.normalize("NFC", read_text(path, remarks, encoding))
    lines = text.split("\n")
    # A transposed .1D table has its header, #1 #2 …, down the first column.
    if all(_NUMBERED_ROW.match(line) for line in lines if line.strip()):
        lines = [line.removeprefix("#") for line in lines]
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.I)
    comment, seen_data = "", False
    for number, line in enumerate(lines):
        if _COMMENT.match(line):
            comment = comment if seen_data else line
        elif not (_DECORATION.match(line) or (declared and number == 0)):
            seen_data = seen_data or bool(line.strip())
            continue
        lines[number] = ""

    filled = [line for line in lines if line.strip()]
    sample = filled[:: max(1, len(filled) // _SAMPLE)]
    delimiter = declared[1] if declared else _delimiter(sample)
    try:
        if limited and sample:
            check_either_way(len(filled), len(_split(sample[len(sample) // 2], delimiter)))
        reader = _reader(lines, delimiter)
        names = [
            name.strip().lstrip("#%").strip() for name in _split(comment.lstrip("#% "), delimiter)
        ]
        grid = grid_of(((reader.line_num, cells) for cells in reader), delimiter, names)
        return replace(grid, text=lines)
    except csv.Error as error:
        raise FabisearchError(f"not a readable table ({error}); check its quotes", path) from None


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    # The space parts the lines of a quoted cell.
    return csv.reader(
        (line + " " * (line.count('"') % 2) for line in lines),
        delimiter=delimiter,
        skipinitialspace=True,
    )


def _split(line: str, delimiter: str) -> list[str]:
    return next(_reader([line], delimiter), [])


def _delimiter(sample: list[str]) -> str:
    """The first mark that most lines hold, unless spaces alone give nothing but numbers."""
    unquoted = [re.sub(r'"[^"]*"', "0", line[:5000]) for line in sample]

    def gives_numbers(mark: str | None) -> bool:
        # The first cell may be a label, and the last one may have been cut short above.
        rows = [[cell.strip() for cell in line.split(mark)] for line in unquoted]
        numeric = [len(row) > 1 and not any(map(is_text, row[1:100])) for row in rows]
        return 2 * sum(numeric) > len(rows)

    def is_certain(mark: str) -> bool:
        # A comma beside a letter is no decimal mark, and other marks between words are no padding.
        beside = [re.search(rf"[^\W\d_][{mark}]|[{mark}][^\W\d_]", line) for line in unquoted]
        return sum(map(bool, beside)) > (0 if mark == "," else len(beside) / 2)

    for mark in "\t;|,":
        if 2 * sum(mark in line for line in unquoted) > len(unquoted):
            by_spaces = gives_numbers(None) and not gives_numbers(mark) and not is_certain(mark)
            return " " if by_spaces else mark
    return " "
