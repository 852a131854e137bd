"""Confound tables of fMRIPrep, FSL, SPM and AFNI, under one set of column names."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fabisearch_cli.errors import FabisearchError, about
from fabisearch_cli.inputs.files import extension
from fabisearch_cli.inputs.series import Remarks, some_of
from fabisearch_cli.inputs.tables.layout import Table
from fabisearch_cli.inputs.tables.read import read_table
from fabisearch_cli.settings import make_settings

MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
DISPLACEMENT = "framewise_displacement"
# Power et al. (2012) turn rotations into distances on a sphere of this radius.
_HEAD_RADIUS_MM = 50
_OLD_NAMES = {
    "x": "trans_x",
    "y": "trans_y",
    "z": "trans_z",
    "wm": "white_matter",
    "fd": DISPLACEMENT,
}
_SPELLED_OUT = (*MOTION, DISPLACEMENT, "white_matter", "global_signal", "csf", "std_dvars")
_NUMBERED = {
    "acompcor": "a_comp_cor_",
    "tcompcor": "t_comp_cor_",
    "cosine": "cosine",
    "nonsteadystateoutlier": "non_steady_state_outlier",
}


@dataclass(frozen=True)
class Confounds:
    path: Path
    table: Table
    columns: dict[str, np.ndarray]  # by standard name, in the table's order

    def displacement(self) -> np.ndarray | None:
        """Framewise, in mm: the table's own, or else Power's from the six motion parameters."""
        if DISPLACEMENT in self.columns:
            return self.columns[DISPLACEMENT]
        if not all(name in self.columns for name in MOTION):
            return None
        steps = np.abs(np.diff([self.columns[name] for name in MOTION], prepend=np.nan))
        return np.asarray(steps[:3].sum(axis=0) + _HEAD_RADIUS_MM * steps[3:].sum(axis=0))

    def n_non_steady(self) -> int:
        marks = [c for name, c in self.columns.items() if name.startswith("non_steady_state")]
        return int(np.flatnonzero(np.nansum(marks, axis=0)).max(initial=-1)) + 1


def standard_name(name: str) -> str:
    """fMRIPrep's present spelling of a column's name."""
    bare = re.sub(r"[\W_]", "", name).lower()
    if (numbered := re.fullmatch(r"([a-z]+)(\d+)", bare)) and numbered[1] in _NUMBERED:
        return _NUMBERED[numbered[1]] + numbered[2]
    known = _OLD_NAMES | {full.replace("_", ""): full for full in _SPELLED_OUT}
    return known.get(bare) or re.sub(r"[\s-]+", "_", name.lower())


def read_confounds(path: Path, n_volumes: int, remarks: Remarks) -> Confounds:
    with about(path):
        table = read_table(path, make_settings({}), remarks)
        if table.names:
            # What is left is a column of row numbers.
            named = [n for n, name in enumerate(table.names) if name not in ("", "Unnamed: 0")]
            table = table.keep_columns(named)
        if len(table.values) != n_volumes:
            raise FabisearchError(
                f"it has {len(table.values)} rows, but the run has {n_volumes} volumes; give the "
                "confounds of this very run, or --confounds none"
            )
        names = [standard_name(name) for name in table.names or []]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise FabisearchError(
                f"more than one column is called {some_of(repeated)}; rename them"
            )
        values = table.values
        if not names:
            names, values = _unnamed(path, values, remarks)
        return Confounds(path, table, dict(zip(names, values.T, strict=True)))


def _unnamed(path: Path, values: np.ndarray, remarks: Remarks) -> tuple[list[str], np.ndarray]:
    if values.shape[1] != len(MOTION):
        return [f"column_{n}" for n in range(1, values.shape[1] + 1)], values
    rotations_first = [*MOTION[3:], *MOTION[:3]]
    match extension(path):
        case ".par":
            tool, names = "FSL: rotations in radians, then translations", rotations_first
        case ".1d":
            tool, names = "AFNI: rotations in degrees, then translations", rotations_first
            values = np.hstack([np.radians(values[:, :3]), values[:, 3:]])
        case _:
            tool, names = "SPM: translations, then rotations in radians", list(MOTION)
    remarks.notes.append(f"{path.name} was read as motion parameters from {tool}.")
    return names, values
