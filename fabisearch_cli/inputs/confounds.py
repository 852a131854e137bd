"""Read any pipeline's confounds, under fMRIPrep's column names, and its censor files."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError, error_context
from fabisearch_cli.inputs.files import extension
from fabisearch_cli.inputs.fmriprep import DISPLACEMENT, standard_name
from fabisearch_cli.inputs.formats import read_table
from fabisearch_cli.inputs.motion import MOTION, motion_columns
from fabisearch_cli.inputs.tables.cells import as_key
from fabisearch_cli.inputs.tables.columns import numbers_in, refuse_repeated, without_index
from fabisearch_cli.inputs.tables.layout import ParsedTable
from fabisearch_cli.inputs.xcpd import OUTLIER_COLUMNS
from fabisearch_cli.settings import Settings, make_settings
from fabisearch_cli.wording import some_of

# Power et al. (2012) turn rotations into distances on a sphere of this radius.
_HEAD_RADIUS_MM = 50
_AFNI_HEADINGS = ("roll", "pitch", "yaw", "ds", "dl", "dp")
_DROPPED = r"(drop|exclude|bad|spike|scrub|censored|masked|(\w+_)?outlier)\w*"
_KEPT = r"(keep|kept|include|good|retain|valid)\w*"
# A heading may be a legend, as is RABIES's "False = Masked Frames".
_ONE_DROPS = re.compile(rf"(?!false_|0_)(is_|true_|1_)?{_DROPPED}|(false|0)_{_KEPT}")
_ONE_KEEPS = re.compile(rf"(is_|true_|1_)?{_KEPT}|(false|0)_{_DROPPED}")
_FIX = "give a column of 1 (keep) and 0 (censor), or the matrix of fsl_motion_outliers"


@dataclass(frozen=True)
class Confounds:
    """A table of confounds, with a row for each volume that its file lists."""

    path: Path | None  # None for the columns of the run's own table
    table: ParsedTable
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


def confounds_in(table: ParsedTable) -> Confounds:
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
        refuse_repeated(names)
        if motion := _unnamed_motion(path, table, names, settings.motion_format, remarks):
            return Confounds(path, table, *motion)
        names = names or [f"column_{n}" for n in range(1, table.values.shape[1] + 1)]
        return Confounds(path, table, dict(zip(names, table.values.T, strict=True)))


def _unnamed_motion(
    path: Path, table: ParsedTable, names: list[str], given: str | None, remarks: Remarks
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
    if tuple(names[: len(MOTION)]) == _AFNI_HEADINGS:
        given = given or "afni"
    if names and not given and numbers_in(table.names) is None:
        return None
    motion = motion_columns(path, table.values, given, remarks)
    if motion and names and numbers_in(table.names) is None:
        # Further columns keep their own names.
        renamed = [*list(motion[0])[: len(MOTION)], *names[len(MOTION) :]]
        return dict(zip(renamed, motion[0].values(), strict=True)), motion[1]
    return motion


def read_censored(path: Path, lengths: Collection[int] | None, remarks: Remarks) -> np.ndarray:
    """Return for each row whether it is censored. The file must have one of these `lengths`."""
    with error_context(path):
        table = without_index(read_table(path, make_settings({}), remarks), None)
        if not table.values.size:
            raise FabisearchError(f"it holds only volume numbers; {_FIX}")
        if len(table.values) == 1 and not table.names:
            table = ParsedTable(table.values.T)
        table, one_drops = _by_heading(table)
        if lengths and len(table.values) not in lengths:
            raise FabisearchError(
                f"it has {len(table.values)} rows, but the run has {max(lengths)} volumes; {_FIX}, "
                "with a row for each volume of this very run"
            )
        if (stray := np.argwhere(~np.isin(table.values, (0, 1)))).size:
            raise FabisearchError(f"{table.place(*stray[0])} is neither 0 nor 1; {_FIX}")
        ones = table.values == 1
        one_drops = _one_drops(ones, path) if one_drops is None else one_drops
    censored = np.asarray(ones.any(axis=1) if one_drops else ~ones.all(axis=1))
    volumes = np.flatnonzero(censored).tolist()
    remarks.of_loss(len(volumes), len(censored)).append(
        f"{len(volumes)} of {len(censored)} volumes are marked {int(one_drops)} in {path.name}, "
        f"and were censored{f': {some_of(volumes)}' if volumes else ''}."
    )
    return censored


def _by_heading(table: ParsedTable) -> tuple[ParsedTable, bool | None]:
    """The columns that count, and whether 1 censors, where a heading says so."""
    names = list(map(as_key, table.names or []))
    if dropping := [n for n, name in enumerate(names) if _ONE_DROPS.fullmatch(name)]:
        return table.keep_columns(dropping), True
    if keeping := [n for n, name in enumerate(names) if _ONE_KEEPS.fullmatch(name)]:
        return table.keep_columns(keeping), False
    if of_xcpd := [names.index(name) for name in OUTLIER_COLUMNS if name in names]:
        return table.keep_columns(of_xcpd[:1]), True
    return table, None


def _one_drops(ones: np.ndarray, path: Path) -> bool:
    """FSL gives each outlier a column with a single 1. In AFNI's one column, 1 keeps."""
    if (ones.sum(axis=0) <= 1).all():
        return True
    if ones.shape[1] == 1 and (ones.mean() > 0.5 or extension(path) == ".1d"):
        return False
    raise FabisearchError(
        "its ones could mark the volumes to keep or those to censor; make it one column under "
        "the heading 'keep' or 'drop'"
    )
