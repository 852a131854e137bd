"""CSV and TSV text whose bytes depend on the values alone."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

import numpy as np

from fabisearch_cli.inputs.tables.cells import as_spreadsheet_text

MISSING = "n/a"


def cell(value: object) -> str:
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
    """BIDS wants n/a for an empty cell of a TSV file."""
    blank = MISSING if delimiter == "\t" else ""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerow(map(cell, header))
    writer.writerows([cell(value) or blank for value in row] for row in rows)
    return text.getvalue()


def matrix_text(names: Sequence[str], matrix: np.ndarray) -> str:
    """Such a matrix has few distinct values, so each is formatted once."""
    distinct = np.unique(matrix)
    texts = np.array([cell(round(float(value), 6)) for value in distinct], dtype=object)
    lines = [
        table_text([name], [])[:-1] + "," + ",".join(texts[np.searchsorted(distinct, row)]) + "\n"
        for name, row in zip(names, matrix, strict=True)
    ]
    return table_text(["roi", *names], []) + "".join(lines)
