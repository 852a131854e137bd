"""Declare each result file once.

A declaration gives the file's name and content, its data frame, its row in the manual and its line
in the folder's README. The bytes of a table depend on its values alone.
"""

import csv
import importlib
import io
import math
import pkgutil
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, is_dataclass
from functools import cached_property
from string import Formatter
from typing import TYPE_CHECKING, Any

import numpy as np

from fabisearch_cli.inputs.tables.cells import as_spreadsheet_text

if TYPE_CHECKING:
    from pandas import DataFrame, Series

MISSING = "n/a"
# Columns of labels, in which 01 is no number and None is no missing value.
_LABELS = re.compile(
    r"(subject|session|task|run|roi|name|community|event|side|label|hemisphere)(_[ab])?"
    r"|(.*_)?stem|contrast|trial_type"
)
# Columns whose values may all happen to be whole numbers.
_FLOATS = re.compile(r".*_s|p_.*|tr|occupancy")


@dataclass(frozen=True, eq=False)
class Output:
    """Declares a result file: its name, and one sentence on what it holds.

    A run's file is named by what follows the stem, from the underscore on. A name may have fields:
    `{number}` takes a count and writes it with two digits, `{volume:04d}` takes a count as
    specified, and any other field takes text, which may be empty.
    """

    name: str
    about: str

    def named(self, **fields: object) -> str:
        """Return the file's name with its fields filled."""
        return self._template.format(**fields)

    def matches(self, name: str) -> bool:
        """Return whether a file of this name is one that is declared here."""
        return bool(self._pattern.fullmatch(name))

    @property
    def shown(self) -> str:
        """The name as a reader is shown it, such as state-01_correlation.csv."""
        return "".join(
            text + ("" if key is None else format(1, spec) if spec else "*")
            for text, key, spec, _ in Formatter().parse(self._template)
        )

    @property
    def _template(self) -> str:
        return self.name.replace("{number}", "{number:02d}")

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        return re.compile(
            "".join(
                re.escape(text) + ("" if key is None else r"\d+" if spec else r"[\w.-]*")
                for text, key, spec, _ in Formatter().parse(self._template)
            )
        )


@dataclass(frozen=True, eq=False)
class File(Output):
    """Declares a file that is no table, such as a map, a figure, a page or a text."""

    def of(self, content: str | bytes, /, **fields: object) -> "FilledFile":
        """Return the file with this content."""
        return FilledFile(self.named(**fields), content)


@dataclass(frozen=True, eq=False)
class Table(Output):
    """Declares a CSV or TSV table. `notes` explains columns, singly or as "ci_low, ci_high"."""

    columns: Sequence[str] = ()
    _: KW_ONLY
    notes: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if unknown := {name for key in self.notes for name in key.split(", ")} - {*self.columns}:
            raise ValueError(f"{self.name} has notes on columns that it lacks: {sorted(unknown)}")

    def of(
        self, rows: Iterable[Any], /, *, columns: Sequence[str] | None = None, **fields: object
    ) -> "FilledTable":
        """Return the table with these rows. `columns` is for a header that the data decide.

        A row is a sequence in the columns' order, or a dataclass, named tuple or mapping that is
        read by the columns' names. A key that a mapping lacks gives an empty cell.
        """
        header = tuple(self.columns if columns is None else columns)
        cells = [_cells(row, header) for row in rows]
        if any(len(row) != len(header) for row in cells):
            raise ValueError(f"a row of {self.name} does not have {len(header)} cells")
        return FilledTable(self.named(**fields), header, cells)


@dataclass(frozen=True, eq=False)
class Matrix(Output):
    """Declares a CSV file of ROIs × ROIs, with their names in the header and the first column."""

    def of(self, rois: Sequence[str], values: np.ndarray, /, **fields: object) -> "FilledMatrix":
        """Return the matrix with these values, which are written with up to six decimals."""
        return FilledMatrix(self.named(**fields), rois, values)


@dataclass(frozen=True, eq=False)
class FilledFile:
    """Holds a file that is ready to be written."""

    name: str
    content: str | bytes


@dataclass(frozen=True, eq=False)
class FilledTable:
    """Holds a table's rows, to be written or turned into a data frame."""

    name: str
    columns: tuple[str, ...]
    rows: list[Sequence[Any]]

    @property
    def content(self) -> str:
        """What is written."""
        return self.text()

    def text(self) -> str:
        """Return the table as CSV or TSV text, as its name says."""
        return table_text(self.columns, self.rows, "\t" if self.name.endswith(".tsv") else ",")

    def frame(self) -> "DataFrame":
        """Return the table as a data frame, with the file's ten significant digits."""
        import pandas as pd

        return pd.DataFrame(
            {
                name: _column(name, [row[n] for row in self.rows])
                for n, name in enumerate(self.columns)
            }
        )


@dataclass(frozen=True, eq=False)
class FilledMatrix:
    """Holds a matrix of ROIs × ROIs, to be written or turned into a data frame."""

    name: str
    rois: Sequence[str]
    values: np.ndarray

    @property
    def content(self) -> str:
        """What is written."""
        return self.text()

    def text(self) -> str:
        """Return the matrix as CSV text."""
        return matrix_text(self.rois, self.values)

    def frame(self) -> "DataFrame":
        """Return the matrix as a data frame that is indexed by ROI."""
        import pandas as pd

        names = list(self.rois)
        return pd.DataFrame(self.values.astype(float).round(6), pd.Index(names, name="roi"), names)


Filled = FilledFile | FilledTable | FilledMatrix


def contents_of(files: Iterable[Filled]) -> dict[str, str | bytes]:
    """Return each file's content by its name, as `ResultsFolder.write` takes them."""
    return {file.name: file.content for file in files}


def frames_of(files: Iterable[Filled]) -> dict[str, "DataFrame"]:
    """Return the data frame of each table and matrix, by its name without the extension."""
    return {
        file.name.rpartition(".")[0]: file.frame()
        for file in files
        if not isinstance(file, FilledFile)
    }


def declared_in(*modules: str) -> list[Output]:
    """List the declarations at the top level of these modules and of all modules below them.

    They may stand alone, or in a tuple or a dictionary.
    """
    found: list[object] = []
    for module in map(importlib.import_module, modules):
        for value in vars(module).values():
            values = value.values() if isinstance(value, dict) else value
            found += values if isinstance(value, dict | tuple) else [value]
        below = pkgutil.iter_modules(getattr(module, "__path__", []), f"{module.__name__}.")
        found += declared_in(*(one.name for one in below))
    return list(dict.fromkeys(one for one in found if isinstance(one, Output)))


def cell(value: object) -> str:
    """Format one value, with ten significant digits and text that no spreadsheet runs."""
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, float | np.floating):
        return MISSING if math.isnan(value) else f"{value:.10g}"
    return as_spreadsheet_text(value) if isinstance(value, str) else str(value)


def table_text(
    header: Sequence[str], rows: Iterable[Iterable[object]], delimiter: str = ","
) -> str:
    """Return a table as CSV or TSV text. An empty cell of a TSV is n/a, as BIDS wants."""
    blank = MISSING if delimiter == "\t" else ""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerow(map(cell, header))
    for row in map(tuple, rows):
        # A series has a hundred thousand numbers, which one format writes several times as fast.
        if set(map(type, row)) == {float}:
            text.write((delimiter.join(["%.10g"] * len(row)) % row).replace("nan", MISSING) + "\n")
        else:
            writer.writerow([cell(value) or blank for value in row])
    return text.getvalue()


def matrix_text(names: Sequence[str], matrix: np.ndarray) -> str:
    """Return a labelled square matrix as CSV text, formatting each distinct value once."""
    distinct = np.unique(matrix)
    texts = np.array([cell(round(float(value), 6)) for value in distinct], dtype=object)
    lines = [
        table_text([name], [])[:-1] + "," + ",".join(texts[np.searchsorted(distinct, row)]) + "\n"
        for name, row in zip(names, matrix, strict=True)
    ]
    return table_text(["roi", *names], []) + "".join(lines)


def _cells(row: Any, header: Sequence[str]) -> Sequence[Any]:
    if isinstance(row, Mapping):
        return [row.get(name) for name in header]
    if is_dataclass(row) or hasattr(row, "_fields"):
        return [getattr(row, name) for name in header]
    return tuple(row)


def _column(name: str, values: list[Any]) -> "Series":
    """Give a column its type: labels are text, and counts with a gap are floats."""
    import pandas as pd

    if _LABELS.fullmatch(name):
        return pd.Series(["" if value is None else str(value) for value in values], dtype="string")
    plain = list(map(_plain, values))
    return pd.Series(plain, dtype=float if not plain or _FLOATS.fullmatch(name) else None)


def _plain(value: Any) -> Any:
    if isinstance(value, float | np.floating):
        return float(f"{value:.10g}")
    value = value.item() if isinstance(value, np.generic) else value
    return math.nan if value is None or value == "" else value
