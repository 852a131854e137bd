"""Read the confounds of any pipeline, under fMRIPrep's column names."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError, error_context
from fabisearch_cli.inputs.formats import read_table
from fabisearch_cli.inputs.motion import MOTION, motion_columns
from fabisearch_cli.inputs.pipelines import afni
from fabisearch_cli.inputs.pipelines.fmriprep import DISPLACEMENT, standard_name
from fabisearch_cli.inputs.tables.columns import numbers_in
from fabisearch_cli.inputs.tables.layout import Table
from fabisearch_cli.settings import Settings, make_settings
from fabisearch_cli.wording import some_of

# Power et al. (2012) turn rotations into distances on a sphere of this radius.
_HEAD_RADIUS_MM = 50


@dataclass(frozen=True)
class Confounds:
    """A table of confounds, with a row for each volume that its file lists."""

    path: Path | None  # None for the columns of the run's own table
    table: Table
    columns: dict[str, np.ndarray]  # by standard name, in the table's order
    motion_is_known: bool = True  # False where the six could be in any order and units
    is_incidental: bool = False  # True where they are not regressed out unless --denoise asks
    joins: tuple[int, ...] = ()  # the rows at which a later recording starts

    @property
    def name(self) -> str:
        """Return what messages call the table."""
        return self.path.name if self.path else "the run's table"

    def displacement(self) -> np.ndarray | None:
        """Return framewise displacement in mm: the table's own, or else Power et al.'s."""
        own = self.columns.get(DISPLACEMENT, np.full(len(self.table.values), np.nan))
        # Where XCP-D has filtered breathing out of the motion, it censors by this column.
        own = self.columns.get(f"{DISPLACEMENT}_filtered", own)
        if self.motion_is_known and all(name in self.columns for name in MOTION):
            steps = np.abs(np.diff([self.columns[name] for name in MOTION], prepend=np.nan))
            computed = steps[:3].sum(axis=0) + _HEAD_RADIUS_MM * steps[3:].sum(axis=0)
            own = np.where(np.isnan(own), computed, own)
        own = np.where(np.isin(np.arange(len(own)), self.joins), np.nan, own)
        return None if np.isnan(own[1:]).all() else own

    def non_steady(self) -> np.ndarray:
        """Return for each row whether fMRIPrep marks it as a non-steady-state volume."""
        marks = [c for name, c in self.columns.items() if name.startswith("non_steady_state")]
        return np.asarray(np.nansum([np.zeros(len(self.table.values)), *marks], axis=0) != 0)


def confounds_in(table: Table) -> Confounds:
    """Return the confounds that share a table with the ROIs."""
    columns = dict(zip(map(standard_name, table.names or []), table.values.T, strict=True))
    return Confounds(None, table, columns, is_incidental=True)


def read_confounds(
    path: Path, lengths: Collection[int], settings: Settings, remarks: Remarks
) -> Confounds:
    """Read a confounds table or motion file, which must have one of these `lengths`."""
    with error_context(path):
        table = read_table(path, make_settings(settings.pick("encoding")), remarks)
        if table.names:
            # What is left is a column of row numbers.
            named = [n for n, name in enumerate(table.names) if name not in ("", "Unnamed: 0")]
            table = table.keep_columns(named)
        if len(table.values) not in lengths:
            raise FabisearchError(
                f"it has {len(table.values)} rows, but the run has {max(lengths)} volumes; give "
                "the confounds of this very run, or --confounds none"
            )
        names = [standard_name(name) for name in table.names or []]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise FabisearchError(
                f"more than one column is called {some_of(repeated)}; rename them"
            )
        if motion := _unnamed_motion(path, table, names, settings.motion_format, remarks):
            return Confounds(path, table, *motion)
        names = names or [f"column_{n}" for n in range(1, table.values.shape[1] + 1)]
        return Confounds(path, table, dict(zip(names, table.values.T, strict=True)))


def _unnamed_motion(
    path: Path, table: Table, names: list[str], given: str | None, remarks: Remarks
) -> tuple[dict[str, np.ndarray], bool] | None:
    """The columns, where it takes a motion format to name them."""
    if set(MOTION) <= set(names):
        if given:
            remarks.warnings.append(
                f"{path.name} names its motion columns, so --motion-format was not used: they "
                "count as millimetres and radians."
            )
        return None
    if given and table.values.shape[1] < len(MOTION):
        raise FabisearchError(
            f"it has {table.values.shape[1]} columns, and --motion-format needs six; leave it out"
        )
    if tuple(names[: len(MOTION)]) == afni.MOTION_HEADINGS:
        given = given or "afni"
    if names and not given and numbers_in(table.names) is None:
        return None
    motion = motion_columns(path, table.values, given, remarks)
    if motion and names and numbers_in(table.names) is None:
        # Further columns keep their own names.
        renamed = [*list(motion[0])[: len(MOTION)], *names[len(MOTION) :]]
        return dict(zip(renamed, motion[0].values(), strict=True)), motion[1]
    return motion
