"""Read AFNI's conventions: views, 3dNetCorr's series, and volumes censored to zero."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.inputs.files import base_name
from fabisearch_cli.inputs.tables.grid import read_grid
from fabisearch_cli.inputs.tables.layout import Table, table_of
from fabisearch_cli.settings import Settings
from fabisearch_cli.wording import some_of

MOTION_HEADINGS = ("roll", "pitch", "yaw", "ds", "dl", "dp")
# In signed data this many ROIs are never all exactly zero by chance.
_ROIS_FOR_ZERO_ROWS = 10
_RARELY_ZERO = 0.01


def view_of(path: Path) -> str | None:
    """Return the view that ends an AFNI data set's name: orig, acpc or tlrc."""
    view = base_name(path).rpartition("+")[2]
    return view if "+" in path.name and view in ("orig", "acpc", "tlrc") else None


def read_netts(path: Path, settings: Settings, remarks: Remarks) -> Table:
    """Read 3dNetCorr's series, one ROI a line. Only -ts_label's labels are written as integers."""
    grid = read_grid(path, remarks, settings.encoding)
    table = table_of(grid, settings.header, settings.decimal, remarks)
    rows = [row for row in grid.rows[-len(table.values) :] if len(row) > 1]
    labelled = None
    if not any(row[1].lstrip("-").isdigit() for row in rows):
        labelled = all(row[0].isdigit() for row in rows)
    return replace(table, transpose=True, index=labelled)


def zeroed_volumes(values: np.ndarray, is_image: bool, remarks: Remarks) -> np.ndarray:
    """Return which rows of `values` (volumes × ROIs) afni_proc.py censored by zeroing them."""
    zero = np.asarray(((values == 0) | np.isnan(values)).all(axis=1) & (values == 0).any(axis=1))
    if not zero.any():
        return zero
    signal = values[~zero][:, np.nan_to_num(values).any(axis=0)]
    # In a table of counts, a row of zeros can be data.
    signed = values.shape[1] >= _ROIS_FOR_ZERO_ROWS and (values < 0).any()
    if not (is_image or signed or (signal == 0).sum() < _RARELY_ZERO * signal.size):
        return np.zeros_like(zero)
    remarks.warnings.append(
        f"Volumes that are zero throughout were censored: {some_of(np.flatnonzero(zero).tolist())}."
    )
    return zero
