"""Detect a table's orientation: by its format, its names, the atlas's size, or its values."""

import re
from enum import Enum, auto

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.inputs.tables.cells import is_date_or_time, is_number
from fabisearch_cli.inputs.tables.columns import numbers_in
from fabisearch_cli.inputs.tables.layout import ParsedTable

# Fewer columns than this are no run's volumes.
_FEWEST_VOLUMES = 30
_FEWEST_ROIS = 3
_SAMPLE, _COMPONENTS = 400, 30
# Differences between the two axes' correlations of neighbours. In the real scans that were tried,
# time leads by 0.1 to 0.8; in one unfiltered scan it trails by 0.2.
_SLIGHT, _CLEAR, _OVERWHELMING = 0.1, 0.3, 0.45
_SMOOTHER = "it is much smoother along its rows than down its columns"


class _Time(Enum):
    DOWN = auto()
    UNKNOWN = auto()
    PERHAPS_ACROSS = auto()
    ACROSS = auto()


def oriented(
    table: ParsedTable, transpose: bool | None, atlas_size: int, chosen: bool, remarks: Remarks
) -> ParsedTable:
    """Return the table with volumes in rows. An atlas that was not `chosen` is only a hint."""
    if transpose is None and table.transpose:
        transpose = True
        if _time_by_values(table.values) is _Time.DOWN:
            remarks.warnings.append(
                "This format has its ROIs in rows, but here the columns look more like time "
                "series. If they are, give --no-transpose; --transpose confirms this reading."
            )
    elif transpose is None:
        transpose = _guess(table, atlas_size, chosen, remarks)
    if not transpose:
        return table
    remarks.notes.append("The table has its ROIs in rows, and was transposed.")
    return ParsedTable(np.ascontiguousarray(table.values.T), table.labels, table.names)


def _guess(table: ParsedTable, atlas_size: int, chosen: bool, remarks: Remarks) -> bool:
    n_rows, n_columns = table.values.shape
    dated_rows = table.labels and any(map(is_date_or_time, table.labels))
    if not _count_time(table.names) or dated_rows or (chosen and n_columns == atlas_size != n_rows):
        return False
    time, reason = _time_by_values(table.values), None
    labels = table.labels or []
    # Labels that differ only in a number, such as 7[?] or scan7.nii, may be those of volumes.
    are_names = len({re.sub(r"\d+", "", label) for label in labels}) > 1 or time is not _Time.DOWN
    if are_names and not _count_time(labels) and len(set(labels)) == n_rows:
        reason = "its rows have names and its columns do not"
    elif table.names and all(map(is_date_or_time, table.names)):
        reason = "its columns are dates or times"
    elif n_rows == atlas_size != n_columns and (chosen or time is not _Time.DOWN):
        # Without an atlas of the user's choosing, an array's length is no cause for doubt.
        if chosen or table.transpose is None:
            reason = f"it has {n_rows} rows, as many as the atlas has ROIs"
    elif n_columns == atlas_size != n_rows:
        time = _Time.PERHAPS_ACROSS if time is _Time.ACROSS else _Time.UNKNOWN
    elif time is _Time.ACROSS:
        reason = _SMOOTHER

    if reason and table.transpose is None:
        remarks.warnings.append(
            f"The table's rows were taken for ROIs, because {reason}. If they are volumes, give "
            "--no-transpose; --transpose confirms it."
        )
        return True
    if reason or time in (_Time.PERHAPS_ACROSS, _Time.ACROSS):
        remarks.warnings.append(
            f"The table was read as {n_rows} volumes × {n_columns} ROIs, but "
            f"{reason or 'its rows look more like time series than its columns do'}. If the rows "
            "are ROIs, give --transpose; --no-transpose confirms this reading."
        )
    return False


def _count_time(items: list[str] | None) -> bool:
    return (
        items is None
        or numbers_in(items) is not None
        or all(is_number(item) or is_date_or_time(item) for item in items)
    )


def _time_by_values(values: np.ndarray) -> _Time:
    """BOLD is smooth in time. Where that does not show, how the table was centred may."""
    values = _live_part(values)
    n_rows, n_columns = values.shape
    if max(values.shape) < _FEWEST_VOLUMES or min(values.shape) < _FEWEST_ROIS:
        return _Time.UNKNOWN
    if not (spread := _centred(values).std()):
        return _Time.UNKNOWN
    of_columns, of_rows = (values.mean(axis=axis).std() / spread for axis in (0, 1))
    # Means that differ far less than chance allows were removed, and that is done along time.
    level_columns, level_rows = of_columns < 0.1 / n_rows**0.5, of_rows < 0.1 / n_columns**0.5
    lead = _lead_in_smoothness(values)
    if level_columns and not level_rows and lead < _OVERWHELMING:
        return _Time.DOWN
    demeaned_across = level_rows and not level_columns
    if lead < -_CLEAR:
        return _Time.DOWN
    if n_columns < _FEWEST_VOLUMES:
        return _Time.UNKNOWN
    if (lead > _CLEAR and n_rows < 2 * n_columns) or (lead > _SLIGHT and demeaned_across):
        return _Time.ACROSS
    # Volumes share a global signal of about the noise's size; ROIs have baselines far above it.
    common_signal = 4 / n_rows**0.5 < of_columns < 2 and of_rows < 2 / n_columns**0.5
    baselines = of_rows > max(3, 4 * of_columns)
    hints = n_columns > n_rows and lead > -_SLIGHT and (common_signal or baselines)
    enough = _CLEAR if n_columns < n_rows else 2 * _SLIGHT
    return _Time.PERHAPS_ACROSS if lead > enough or demeaned_across or hints else _Time.UNKNOWN


def _live_part(values: np.ndarray) -> np.ndarray:
    """Without missing and constant rows and columns, and scaled so that nothing overflows."""
    values = np.where(np.isfinite(values), values, np.nan)
    for _ in range(2):
        if values.size:
            values = values[np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)]
        values = values.T
    values = values[~np.isnan(values).any(axis=1)]
    return np.asarray(values / np.abs(values).max(initial=1e-300))


def _centred(values: np.ndarray) -> np.ndarray:
    values = values - values.mean(axis=0)
    return np.asarray(values - values.mean(axis=1, keepdims=True))


def _lead_in_smoothness(values: np.ndarray) -> float:
    """How much more alike neighbours are along the rows than down the columns.

    ROIs that are sorted by community are alike too, but only in a few components, while time is
    smooth in all. So the measure is the median over the leading components.
    """
    sample = _centred(values[:_SAMPLE, :_SAMPLE])
    for axis in (0, 1, 0, 1):
        sample = sample / sample.std(axis=axis, keepdims=True).clip(min=1e-12)
    down, weights, across = np.linalg.svd(sample, full_matrices=False)
    n = max(1, min(_COMPONENTS, 2 * int((weights > 1e-6 * weights[0]).sum()) // 3))
    first, second = (np.median((v[1:, :n] * v[:-1, :n]).sum(axis=0)) for v in (across.T, down))
    return float(first - second)
