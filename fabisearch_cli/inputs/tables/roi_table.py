"""Turn a table into a recording: upright, with only its ROIs, and with its rows placed in time."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import name_columns
from fabisearch_cli.inputs.files import check_size
from fabisearch_cli.inputs.labels import Labels, placed
from fabisearch_cli.inputs.recording import Joins, Recording
from fabisearch_cli.inputs.tables.columns import (
    by_role,
    clocks_of,
    only_means,
    without_index,
    without_positions,
)
from fabisearch_cli.inputs.tables.layout import ParsedTable
from fabisearch_cli.inputs.tables.orientation import oriented
from fabisearch_cli.settings import DEFAULT_ATLAS, Settings
from fabisearch_cli.wording import counted, some_of

# A clock that restarts more often than this counts the time within trials.
_SHORTEST_RECORDING = 20
# Times are rounded, so a step may be off by this share of the TR.
_JITTER = 0.3


def as_recording(
    table: ParsedTable, atlas: Labels, settings: Settings, remarks: Remarks
) -> Recording:
    """Turn a table as it was saved into a recording of volumes × ROIs."""
    _refuse_connectivity(table.values)
    if settings.exclude_columns != "none":
        table = only_means(table, remarks)
        if table.index is None and (series := without_positions(table, remarks)) is not table:
            table = series
            settings = settings.model_copy(update={"transpose": False, "index": None})
    as_saved = without_index(table, table.index if settings.index is None else settings.index)
    _refuse_connectivity(as_saved.values)
    chosen = settings.labels is not None or settings.atlas != DEFAULT_ATLAS
    upright = oriented(as_saved, settings.transpose, len(atlas.rois), chosen, remarks)
    check_size(*upright.values.shape)
    _refuse_other_tables(upright)
    # Where the table is as wide as the atlas, or is a program's own array, each column is an ROI.
    is_whole = chosen and upright.values.shape[1] == len(atlas.rois)
    is_whole |= settings.index is not True and table.index is False and not table.names
    excluded = (
        "none" if is_whole and settings.exclude_columns == "auto" else settings.exclude_columns
    )
    columns = by_role(upright, excluded, {name.lower() for name in atlas.rois.names}, remarks)
    if columns.confounds and columns.rois.values.shape[1] < 3 <= columns.confounds.values.shape[1]:
        raise FabisearchError("this is a table of confounds, not of series; give it as --confounds")
    _refuse_stray_cells(columns.rois, upright is not as_saved, as_saved)
    rois, values = name_columns(columns.rois, atlas, chosen, remarks)
    if table.coordinates is not None and rois.coordinates is None and not chosen:
        is_same = len(table.coordinates) == len(rois)
        rois = placed(rois, table.coordinates) if is_same else rois
    coverage = np.isfinite(values).any(axis=0).astype(float)
    clocks = clocks_of(upright)
    joins = _joins_in({} if settings.joins == "none" else columns.recordings, clocks)
    return Recording(
        rois,
        len(values),
        lambda _: (values, coverage),
        header_tr=table.tr,
        labels=tuple(upright.labels) if upright.labels else None,
        volumes=_volumes_of(len(values), clocks if settings.count_removed else (), joins, remarks),
        joins=joins,
        confounds=columns.confounds,
    )


def _refuse_connectivity(values: np.ndarray) -> None:
    """Correlations, their z values or covariances: whole, or only one triangle of them."""
    if values.shape[0] != values.shape[1] or len(values) < 3:
        return
    pairs = np.triu_indices(len(values), 1)
    above, below = (np.nan_to_num(v[pairs], posinf=0, neginf=0) for v in (values, values.T))
    if (spread := max(np.ptp(above), np.ptp(below))) and (
        np.abs(above - below).max() < 1e-3 * spread or not (above.any() and below.any())
    ):
        raise FabisearchError(
            f"this is a correlation matrix or the like ({len(values)} × {len(values)}, symmetric "
            "or triangular), not a run; give the time series that it was computed from"
        )


def _refuse_other_tables(table: ParsedTable) -> None:
    """These hold numbers too, and would pass for a run of a few ROIs."""
    names = {re.sub(r"[\W_]mni$", "", name.lower()) for name in table.names or []}
    if names - {"community"} == {"x", "y", "z"}:
        raise FabisearchError("this is a table of coordinates, not of series; give it as --labels")
    if names in ({"duration"}, {"onset", "duration"}):
        raise FabisearchError("this is a table of events, not of series; give it as --events")
    if not table.values.size:
        raise FabisearchError(
            "it holds only labels and row numbers; give a table of volumes × ROIs"
        )


def _refuse_stray_cells(table: ParsedTable, transposed: bool, as_saved: ParsedTable) -> None:
    """Only a whole ROI or a whole volume may be missing."""
    values = table.values
    missing = np.isnan(values)
    varies = np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0)
    censored = missing[:, varies].all(axis=1)
    stray = np.isinf(values) | (missing & varies & ~censored[:, None])
    if stray.any():
        row, column = np.argwhere(stray)[0]
        place = table.place(row, column)
        if transposed:
            place = as_saved.place(table.columns[column] - 1 if table.columns else column, row)
        raise FabisearchError(
            f"{place} is {'missing' if missing[row, column] else 'infinite'} (such cells in "
            f"all: {stray.sum()}); fill it in, or make that whole volume or that whole ROI n/a"
        )
    values[censored] = np.nan


def _joins_in(recordings: Mapping[str, list[str]], clocks: Sequence[np.ndarray]) -> Joins:
    """Return the rows at which the run, session or subject changes, or else a clock restarts."""
    rows: set[int] = set()
    causes = []
    for name, cells in recordings.items():
        changes = [n for n in range(1, len(cells)) if cells[n] != cells[n - 1]]
        if 2 * len(changes) > len(cells) >= 2 * len(set(cells)):
            raise FabisearchError(
                f"the rows of different recordings alternate in column '{name}'; sort the table "
                "by that column and then by time"
            )
        if changes and 2 * len(changes) < len(cells):
            rows.update(changes)
            causes.append(f"column '{name}'")
    for clock in clocks:
        timed = np.flatnonzero(np.isfinite(clock))
        restarts = set(timed[1:][np.diff(clock[timed]) < 0].tolist())
        if restarts - rows and len(clock) >= _SHORTEST_RECORDING * (len(restarts) + 1):
            rows.update(restarts)
            causes.append("a clock that restarts")
    return Joins(tuple(sorted(rows)), " and ".join(dict.fromkeys(causes)))


def _volumes_of(
    n_rows: int, clocks: Sequence[np.ndarray], joins: Joins, remarks: Remarks
) -> np.ndarray:
    """Return each row's volume, counting those that a gap in a clock shows to be missing."""
    for clock in clocks:
        steps = np.diff(clock)
        within = (steps > 0) & np.isfinite(steps) & ~np.isin(np.arange(1, n_rows), joins.starts)
        if within.sum() < _SHORTEST_RECORDING:
            continue
        usual = np.quantile(steps[within], 0.5, method="lower")
        strides = np.where(within, steps / steps[within & (abs(steps / usual - 1) < 0.5)].mean(), 1)
        if (strides < 1.5).all() or _is_only_rounded(strides):
            continue
        whole = np.rint(strides).clip(min=1)
        n_missing = int((whole - 1).sum())
        rows = some_of((np.flatnonzero(whole > 1) + 1).tolist())
        if n_missing > n_rows or np.abs(strides - whole).max() > _JITTER:
            remarks.warnings.append(
                f"The times jump unevenly before volume {rows}, but the rows were taken as evenly "
                "spaced. If new recordings start there, give --joins; if volumes are missing, add "
                "rows of n/a."
            )
            break
        remarks.warnings.append(
            f"Gaps in the table's times or volume numbers show {counted(n_missing, 'volume')} to "
            f"be missing (after {rows} rows). They are counted as censored; --no-count-removed "
            "closes the gaps."
        )
        return np.concatenate([[0], np.cumsum(whole)]).astype(int)
    return np.arange(n_rows)


def _is_only_rounded(strides: np.ndarray) -> bool:
    """A TR of 1.2 s in whole seconds has regular long steps, and never leaves a straight line."""
    drift = np.cumsum(strides - strides.mean())
    return bool((strides >= 1.5).sum() >= 5 and np.ptp(drift) < 1.01)
