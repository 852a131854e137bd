"""Match a table's columns to an atlas's ROIs."""

from collections import Counter
from dataclasses import replace

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.labels import Labels, rois_from_names
from fabisearch_cli.inputs.pipelines import xcpd
from fabisearch_cli.inputs.tables.columns import numbers_in
from fabisearch_cli.inputs.tables.layout import Table
from fabisearch_cli.wording import some_of


def name_columns(
    table: Table, atlas: Labels, chosen: bool, remarks: Remarks
) -> tuple[Rois, np.ndarray]:
    """Return the ROIs, and volumes × ROIs in their order. Only a `chosen` atlas has to fit."""
    n_rows, n_columns = table.values.shape
    names = [name or str(n) for n, name in enumerate(table.names or [""] * n_columns, 1)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise FabisearchError(f"more than one column is called {some_of(repeated)}; rename them")

    if (others := atlas.without_zero) and len(others.rois) == n_columns:
        # Row 0 of the labels is the background, unless a column has its name.
        atlas = atlas if atlas.rois.names[0] in names else others
    positions = _by_name(names, atlas, chosen) or _by_number(names, atlas, chosen)
    if positions is not None:
        if not chosen:
            remarks.notes.append("The columns were taken for the Gordon-333 parcels.")
        values = np.full((n_rows, len(atlas.rois)), np.nan)
        values[:, positions] = table.values
        return atlas.rois, values
    if not chosen:
        return rois_from_names(names), table.values
    if n_columns != len(atlas.rois):
        raise FabisearchError(
            f"its {n_columns} columns match the {len(atlas.rois)} ROIs of --labels or --atlas "
            "neither by name nor in number; give the labels that belong to this table"
        )
    if not atlas.named:
        return replace(atlas.rois, names=tuple(names)), table.values
    known = {name.lower(): position for position, name in enumerate(atlas.rois.names)}
    if any(known.get(name.lower(), n) != n for n, name in enumerate(names)):
        strangers = [name for name in names if name.lower() not in known]
        raise FabisearchError(
            f"the labels lack the columns {some_of(strangers)}; correct the names"
        )
    remarks.warnings.append("The columns' names are not the labels'; they were matched in order.")
    return atlas.rois, table.values


def _by_name(names: list[str], atlas: Labels, chosen: bool) -> list[int] | None:
    """One spelling must fit the whole header: two give the same name to different parcels."""
    spellings = [atlas.rois.names if atlas.named else (), xcpd.gordon_names(atlas.rois)]
    if not chosen and len(names) == len(atlas.rois):
        # The Gordon dlabel's own.
        spellings.append([f"parcel_{index}" for index in atlas.indices])
    for spelling in spellings:
        known = {name.lower(): position for position, name in enumerate(spelling)}
        positions = [known.get(name.lower(), -1) for name in names]
        if -1 not in positions and len(set(positions)) == len(names):
            return positions
    return None


def _by_number(names: list[str], atlas: Labels, chosen: bool) -> list[int] | None:
    numbers = numbers_in(names)
    if numbers is None:
        return None
    known = {index: position for position, index in enumerate(atlas.indices)}
    counted = numbers == list(range(numbers[0], numbers[0] + len(numbers))) and numbers[0] <= 1
    if counted:
        return list(range(len(numbers))) if len(numbers) == len(known) else None
    if set(numbers) <= set(known) and (chosen or len(numbers) == len(known)):
        return [known[number] for number in numbers] if len(set(numbers)) == len(numbers) else None
    return None
