"""A table as ROI series: without its index, the right way round, and with its columns named."""

import re

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.labels import Labels, placed
from fabisearch_cli.inputs.limits import check_size
from fabisearch_cli.inputs.recording import Recording
from fabisearch_cli.inputs.tables.axes import without_index
from fabisearch_cli.inputs.tables.layout import Table
from fabisearch_cli.inputs.tables.naming import name_columns
from fabisearch_cli.inputs.tables.orientation import oriented
from fabisearch_cli.settings import DEFAULT_ATLAS, Settings


def as_recording(table: Table, atlas: Labels, settings: Settings, remarks: Remarks) -> Recording:
    _refuse_connectivity(table.values)
    as_saved = without_index(table, table.index if settings.index is None else settings.index)
    _refuse_connectivity(as_saved.values)
    chosen = settings.labels is not None or settings.atlas != DEFAULT_ATLAS
    table = oriented(as_saved, settings.transpose, len(atlas.rois), chosen, remarks)
    check_size(*table.values.shape)
    _refuse_other_tables(table)
    _refuse_stray_cells(table, as_saved)
    rois, values = name_columns(table, atlas, chosen, remarks)
    if table.coordinates is not None and rois.coordinates is None and not chosen:
        rois = placed(rois, table.coordinates)
    coverage = np.isfinite(values).any(axis=0).astype(float)
    labels = tuple(table.labels) if table.labels else None
    return Recording(rois, len(values), lambda _: (values, coverage), labels=labels)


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
