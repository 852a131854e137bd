"""Open a table of ROI series, from a file or from memory."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import extension, require_file
from fabisearch_cli.inputs.labels import Labels
from fabisearch_cli.inputs.limits import check_size
from fabisearch_cli.inputs.series import Recording, Remarks, some_of
from fabisearch_cli.inputs.tables import binary
from fabisearch_cli.inputs.tables.axes import oriented, without_index
from fabisearch_cli.inputs.tables.grid import read_grid
from fabisearch_cli.inputs.tables.layout import Table, table_of
from fabisearch_cli.inputs.tables.naming import name_columns
from fabisearch_cli.settings import DEFAULT_ATLAS, Settings

# In signed data this many ROIs are never all exactly zero by chance.
_ROIS_FOR_ZERO_ROWS = 10


def read_table(source: Any, settings: Settings, remarks: Remarks) -> Table:
    if not isinstance(source, Path):
        is_frame = hasattr(source, "select_dtypes")
        return binary.from_frame(source) if is_frame else binary.from_array(source)
    require_file(source)
    match extension(source):
        case ".npy":
            return binary.read_npy(source)
        case ".mat":
            return binary.read_mat(source, settings.sheet)
        case ".xlsx" | ".xlsm":
            grid = binary.read_xlsx(source, settings.sheet)
        case _:
            grid = read_grid(source, remarks, settings.encoding)
    return table_of(grid, settings.header, settings.decimal, remarks)


def open_table(
    source: Any, atlas: Labels, n_discarded: int, settings: Settings, remarks: Remarks
) -> Recording:
    """`n_discarded` volumes were cut from the run's start before the table was written."""
    as_saved = without_index(read_table(source, settings, remarks), settings.index)
    transpose = settings.transpose
    if transpose is None and isinstance(source, Path) and extension(source) == ".netts":
        transpose = True
    table = oriented(as_saved, transpose, len(atlas.rois), remarks)
    check_size(*table.values.shape)
    _refuse_other_tables(table)
    _refuse_stray_cells(table, as_saved)
    chosen = settings.labels is not None or settings.atlas != DEFAULT_ATLAS
    rois, values = name_columns(table, atlas, chosen, remarks)
    _censor_zero_rows(values, remarks)

    values = np.vstack([np.full((n_discarded, len(rois)), np.nan), values])
    coverage = np.isfinite(values).any(axis=0).astype(float)
    labels = table.labels and ("",) * n_discarded + tuple(table.labels)
    return Recording(rois, len(values), lambda: (values, coverage), labels=labels or None)


def _refuse_other_tables(table: Table) -> None:
    """These hold numbers too, and would pass for a run of a few ROIs."""
    names = {re.sub(r"[\W_]mni$", "", name.lower()) for name in table.names or []}
    if names - {"community"} == {"x", "y", "z"}:
        raise FabisearchError("this is a table of coordinates, not of series; give it as --labels")
    if names in ({"duration"}, {"onset", "duration"}):
        raise FabisearchError("this is a table of events, not of series; give it as --events")
    if {"framewise_displacement", "framewisedisplacement"} & names:
        raise FabisearchError("this is a table of confounds, not of series; give it as --confounds")
    if not table.values.size:
        raise FabisearchError(
            "it holds only labels and row numbers; give a table of volumes × ROIs"
        )


def _refuse_stray_cells(table: Table, as_saved: Table) -> None:
    """Only a whole ROI or a whole volume may be missing."""
    values = table.values
    missing = np.isnan(values)
    varies = np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0)
    censored = missing[:, varies].all(axis=1)
    stray = np.isinf(values) | (missing & varies & ~censored[:, None])
    if stray.any():
        row, column = np.argwhere(stray)[0]
        place = as_saved.place(row, column) if table is as_saved else as_saved.place(column, row)
        raise FabisearchError(
            f"{place} is {'missing' if missing[row, column] else 'infinite'} (such cells in "
            f"all: {stray.sum()}); fill it in, or make that whole volume or that whole ROI n/a"
        )
    values[censored] = np.nan


def _censor_zero_rows(values: np.ndarray, remarks: Remarks) -> None:
    """AFNI writes censored volumes as zeros."""
    zero = ((values == 0) | np.isnan(values)).all(axis=1) & ~np.isnan(values).all(axis=1)
    if zero.any() and values.shape[1] >= _ROIS_FOR_ZERO_ROWS and (values < 0).any():
        values[zero] = np.nan
        remarks.warnings.append(
            "Volumes that are zero throughout were censored: "
            f"{some_of(np.flatnonzero(zero).tolist())}."
        )
