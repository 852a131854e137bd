"""Read tables that are not text: NumPy and Excel files, and objects in memory."""

import datetime
import io
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import MAX_CELLS, check_either_way, parsing, read_bytes, remembered
from fabisearch_cli.inputs.tables.grid import Grid, grid_of
from fabisearch_cli.inputs.tables.layout import ParsedTable, table_of
from fabisearch_cli.inputs.tables.stacks import StoredArray, read_single_run, selected_runs
from fabisearch_cli.settings import Settings, did_you_mean
from fabisearch_cli.wording import some_of

_ARRAY_PROTOCOLS = ("__array__", "__array_interface__")
_FRACTION = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?")


def from_memory(source: Any) -> ParsedTable:
    """Turn a program's array or data frame (volumes × ROIs) into a table, never transposing it."""
    holds_rows = isinstance(source, Sequence) or any(
        hasattr(source, name) for name in _ARRAY_PROTOCOLS
    )
    if not holds_rows or isinstance(source, str | bytes | type):
        raise FabisearchError(
            f"an object of type {type(source).__name__} is no table; give an array or data frame "
            "of volumes × ROIs, or the path of a file"
        )
    if hasattr(source, "select_dtypes"):
        return replace(_from_frame(source), transpose=False)
    if isinstance(source, list | tuple):
        _check_rows(source)
    return replace(from_array(source), transpose=False, index=False)


def _check_rows(rows: Sequence[Any]) -> None:
    if any(isinstance(row, str | os.PathLike) for row in rows):
        raise FabisearchError("this is a list of names; give one path, or volumes × ROIs")
    lengths = {len(row) for row in rows if isinstance(row, list | tuple) or np.ndim(row)}
    if len(lengths) > 1:
        raise FabisearchError(
            f"the rows differ in length ({some_of(sorted(lengths))}); give one run, as "
            "volumes × ROIs"
        )


def from_array(array: Any) -> ParsedTable:
    """Turn a 2D array of real numbers into a table."""
    with parsing("array of numbers", "give volumes × ROIs"):
        array = (
            np.ma.filled(array.astype(float), np.nan)
            if np.ma.isMaskedArray(array)
            else np.asarray(array)
        )
    array = array.squeeze() if array.ndim > 2 else array
    if array.ndim != 2 or array.size == 0:
        raise FabisearchError(
            f"an array of shape {array.shape} is no table; give one run, as volumes × ROIs"
        )
    if array.dtype.kind not in "fiub":
        held = "text" if array.dtype.kind in "SUT" else f"values of type {array.dtype}"
        raise FabisearchError(
            f"the array holds {held}; give volumes × ROIs as real numbers, with NaN where missing"
        )
    check_either_way(*array.shape)
    return ParsedTable(np.array(array, dtype=np.float64, order="C"))


def _from_frame(frame: Any) -> ParsedTable:
    numbers = frame.select_dtypes(["number", "bool"], exclude=["timedelta", "complex"])
    others = frame.drop(columns=numbers.columns)
    for name, column in others.items():
        if any(_is_measurement(cell, column.dtype == object) for cell in column):
            raise FabisearchError(
                f"column {name} holds numbers but has the type {column.dtype}; convert it with "
                "astype(float), or make it the index"
            )
    labels = others.iloc[:, 0] if others.shape[1] else frame.index
    # pandas.concat(runs, keys=…) puts the run in a level that has no name.
    names = [name or "recording" for name in frame.index.names[:-1]] + [frame.index.names[-1]]
    levels = {name: frame.index.get_level_values(n) for n, name in enumerate(names) if name}
    text = levels | dict(others.items())
    counter = frame.index.get_level_values(-1)
    counts_rows = list(labels) == list(range(len(frame)))
    return ParsedTable(
        from_array(numbers.to_numpy(dtype=float, na_value=np.nan)).values,
        [str(name) for name in numbers.columns],
        None if counts_rows else [_cell_text(label) for label in labels],
        text={str(name): list(map(_cell_text, column)) for name, column in text.items()},
        # The index of a frame from which rows were dropped, or of several that were concatenated.
        clocks=(counter.to_numpy(float),) if counter.dtype.kind in "iuf" else (),
    )


def _is_measurement(cell: object, untyped: bool) -> bool:
    """Such a cell's column is an ROI's, and must not be dropped as labels are."""
    if isinstance(cell, str):
        return bool(_FRACTION.fullmatch(cell.strip()))
    kinds = Number if untyped else (float, complex)
    return isinstance(cell, kinds) and not isinstance(cell, bool) and cell == cell


def read_npy(path: Path, settings: Settings, remarks: Remarks) -> ParsedTable:
    """Read a NumPy file's matrix, or the slice of its 3D array that `--sheet` addresses."""
    runs = npy_runs(path, settings, remarks)
    return from_array(read_single_run(runs) if runs else _npy_array(path).read())


def npy_runs(path: Path, settings: Settings, remarks: Remarks) -> list[StoredArray]:
    """List the runs in a NumPy file's 3D array, or those of them that `--sheet` addresses."""
    with parsing("NumPy file", "save one numeric array with numpy.save"):
        if len((array := _npy_array(path)).shape) < 3:
            return []
        if not (runs := selected_runs([array], settings.sheet, remarks)):
            raise FabisearchError(f"{array}; pick a run of it as in --sheet '[0,:,:]'")
        return runs


def _npy_array(path: Path) -> StoredArray:
    packed = path.suffix.lower() == ".gz"
    values = _unpacked(path) if packed else np.load(path, mmap_mode="r")
    return StoredArray("", values.shape, values.__getitem__)


@remembered(1)
def _unpacked(path: Path) -> Any:
    return np.load(io.BytesIO(read_bytes(path)))


def read_xlsx(path: Path, settings: Settings, remarks: Remarks) -> ParsedTable:
    """Read a workbook's only filled sheet, or the one that `--sheet` names."""
    book = read_workbook(path, lambda filled: [choose(filled, settings.sheet, "filled sheet")])
    (grid,) = book.values()
    return table_of(grid, settings.header, settings.decimal, remarks)


def read_workbook(path: Path, pick: Callable[[list[str]], list[str]] = list) -> dict[str, Grid]:
    """Return the cells of a workbook's filled sheets, or of those that `pick` takes, by name."""
    from openpyxl import load_workbook

    with parsing("Excel workbook", "save it as .xlsx or CSV"):
        book = load_workbook(io.BytesIO(read_bytes(path)), read_only=True, data_only=True)
        for page in book.worksheets:
            # Some writers state a wrong size, which would cut the table short.
            page.reset_dimensions()
        filled = [page.title for page in book.worksheets if any(any(row) for row in page.values)]
        return {name: _grid(book[name]) for name in pick(filled)}


def _grid(page: Any) -> Grid:
    rows, n_cells = [], 0
    for row in page.values:
        rows.append([_cell_text(cell) for cell in row])
        if (n_cells := n_cells + len(row)) > MAX_CELLS:
            check_either_way(len(rows), max(map(len, rows)))
    width = max(map(len, rows))
    return grid_of(((n, row + [""] * (width - len(row))) for n, row in enumerate(rows, 1)), "\t")


def choose(names: Sequence[str], wanted: str | None, kind: str) -> str:
    """Return the `wanted` one of a file's sheets or variables, or its only one."""
    if not names:
        raise FabisearchError(f"it holds no {kind}; save volumes × ROIs in it")
    if wanted is None and len(names) > 1:
        raise FabisearchError(
            f"it holds more than one {kind} ({some_of(names, 12)}); pick with --sheet"
        )
    if wanted is not None and wanted not in names:
        raise FabisearchError(f"it holds no {kind} '{wanted}'; {did_you_mean(wanted, names)}")
    return wanted or names[0]


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else str(cell)
