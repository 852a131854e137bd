"""Read censor files of 0 and 1, or False and True. Pipelines disagree on what 1 means."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError, error_context
from fabisearch_cli.inputs.files import extension
from fabisearch_cli.inputs.formats import read_table
from fabisearch_cli.inputs.pipelines.xcpd import OUTLIER_COLUMNS
from fabisearch_cli.inputs.tables.columns import without_index
from fabisearch_cli.inputs.tables.layout import Table
from fabisearch_cli.settings import make_settings
from fabisearch_cli.wording import some_of

_DROPPED = r"(drop|exclude|bad|spike|scrub|censored|masked|(\w+_)?outlier)\w*"
_KEPT = r"(keep|kept|include|good|retain|valid)\w*"
# A heading may be a legend, as is RABIES's "False = Masked Frames".
_ONE_DROPS = re.compile(rf"(?!false_|0_)(is_|true_|1_)?{_DROPPED}|(false|0)_{_KEPT}")
_ONE_KEEPS = re.compile(rf"(is_|true_|1_)?{_KEPT}|(false|0)_{_DROPPED}")
_FIX = "give a column of 1 (keep) and 0 (censor), or the matrix of fsl_motion_outliers"


def read_censored(path: Path, lengths: Collection[int] | None, remarks: Remarks) -> np.ndarray:
    """Return for each row whether it is censored. The file must have one of these `lengths`."""
    with error_context(path):
        table = without_index(read_table(path, make_settings({}), remarks), None)
        if not table.values.size:
            raise FabisearchError(f"it holds only volume numbers; {_FIX}")
        if len(table.values) == 1 and not table.names:
            table = Table(table.values.T)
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


def _by_heading(table: Table) -> tuple[Table, bool | None]:
    """The columns that count, and whether 1 censors, where a heading says so."""
    names = [re.sub(r"\W+", "_", name.lower()) for name in table.names or []]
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
