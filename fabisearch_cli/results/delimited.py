"""CSV and TSV text whose bytes depend on the values alone."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

import numpy as np

from fabisearch_cli.inputs.tables.cells import as_spreadsheet_text

MISSING = "n/a"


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
    writer.writerows([cell(value) or blank for value in row] for row in rows)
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
