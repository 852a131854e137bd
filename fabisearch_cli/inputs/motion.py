"""Find a run's motion file from SPM, FSL, AFNI or HCP, and tell its order and units."""

import os
import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.inputs.files import base_name, extension, stem_of

_TRANSLATIONS = ("trans_x", "trans_y", "trans_z")
_ROTATIONS = ("rot_x", "rot_y", "rot_z")
MOTION = (*_TRANSLATIONS, *_ROTATIONS)


@dataclass(frozen=True)
class MotionFormat:
    """How a tool lays out its six motion parameters."""

    description: str
    pattern: str  # of its files' names, in lower case
    order: tuple[str, ...]
    in_degrees: bool = False

    def columns(self, values: np.ndarray, differenced: bool = False) -> dict[str, np.ndarray]:
        """Name the columns, in mm and radians. If `differenced`, the next six are derivatives."""
        names = [*self.order, *(f"{name}_derivative1" for name in self.order if differenced)]
        names += [f"column_{n}" for n in range(len(names) + 1, values.shape[1] + 1)]
        return {
            name: np.radians(column) if self.in_degrees and name.startswith("rot") else column
            for name, column in zip(names, values.T, strict=False)
        }


FORMATS = {
    "spm": MotionFormat("SPM: translations, then rotations in radians", "rp_*.txt", MOTION),
    "fsl": MotionFormat(
        "FSL: rotations in radians, then translations", "*.par", (*_ROTATIONS, *_TRANSLATIONS)
    ),
    "afni": MotionFormat(
        "AFNI: roll, pitch and yaw in degrees, then dS, dL and dP",
        "*.1d",
        ("rot_z", "rot_x", "rot_y", "trans_z", "trans_x", "trans_y"),
        in_degrees=True,
    ),
    "hcp": MotionFormat(
        "HCP: translations, then rotations in degrees", "*movement_regressors*", MOTION, True
    ),
}
_SPM_STEPS = r"(?:s\d*|[wraudm])*"
AFNI_ALL_RUNS = "dfile_rall.1D"
# Heads move about as many millimetres as degrees, which is 57 times as many as radians.
_ALIKE, _UNLIKE = 12, 3


def motion_file_of(run: Path) -> Path | None:
    """Return the motion file that lies beside a run, if names show that it is this run's."""
    folder, base = run.absolute().parent, base_name(run)
    hcp = folder / "Movement_Regressors.txt"
    found = [folder / f"{base}_{hcp.name}", folder / f"{base}.par"]
    found += [
        folder / f"{stem_of(run)}_{kind}{ending}"
        for kind in ("motion", "confounds")
        for ending in (".tsv", ".csv", ".txt", ".par", ".1D")
    ]
    # An HCP folder holds one run, and its files are named after it.
    if hcp.is_file() and (folder.name in base or "fMRI_" in folder.name or _is_alone(run)):
        found.append(hcp)
    for path in folder.glob("*_mcf.par"):
        found += [path] * base.startswith(f"{base_name(path)}_")
    found += _spm_files(folder, base)
    if base.startswith("filtered_func_data"):
        found += [up / "mc" / "prefiltered_func_data_mcf.par" for up in (folder, folder.parent)]
    if base.startswith(("errts", "all_runs")):
        found.append(folder / AFNI_ALL_RUNS)
    if match := re.match(r"pb\d\d\..*\.(r\d\d)\.", base):
        found.append(folder / f"dfile.{match[1]}.1D")
    found = [path for path in found if os.path.isfile(path) and path.stat().st_size]  # noqa: PTH113
    return found[0] if len(found) == 1 and found[0].name != run.name else None


def _spm_files(folder: Path, base: str) -> list[Path]:
    """Each of SPM's steps puts a letter before the name, and their order varies."""
    realigned = {path: base_name(path).removeprefix("rp_") for path in folder.glob("rp_*.txt")}
    original = {path: re.sub(f"^{_SPM_STEPS}(?=...)", "", name) for path, name in realigned.items()}
    for names in (realigned, original):
        patterns = {p: rf"{_SPM_STEPS}{re.escape(n)}(_[a-zA-Z]+\d*)?" for p, n in names.items()}
        if found := [path for path, pattern in patterns.items() if re.fullmatch(pattern, base)]:
            return found
    return []


def motion_files_near(run: Path) -> list[str]:
    """List the files in a run's folder that are named as motion parameters or confounds are."""
    patterns = ("rp_*.txt", "*.par", "dfile*.1D", "*[Mm]otion*", "*Regressors*", "*confound*sv")
    return sorted({path.name for one in patterns for path in run.parent.glob(one)} - {run.name})


def _is_alone(run: Path) -> bool:
    others = (path for path in run.parent.iterdir() if not path.name.startswith("Movement_"))
    return sum(extension(path) == extension(run) for path in others) == 1


def format_by_name(path: Path) -> str | None:
    """Return the tool that names its motion files so, if any."""
    name = path.name.lower().removesuffix(".gz")
    return next((key for key, kind in FORMATS.items() if fnmatchcase(name, kind.pattern)), None)


def motion_columns(
    path: Path, values: np.ndarray, given: str | None, remarks: Remarks
) -> tuple[dict[str, np.ndarray], bool] | None:
    """Name the columns of `values` (volumes × columns), and convert them to mm and radians.

    Also return whether the format is certain. None means that this is no motion file.
    """
    differenced = _has_differences(values)
    named = format_by_name(path)
    widths = (len(MOTION), 2 * len(MOTION)) if differenced or named == "hcp" else (len(MOTION),)
    if not given and values.shape[1] not in widths:
        return None
    likely = _formats_by_size(values)
    chosen = given or named or (likely[0] if len(likely) == 1 else None)
    chosen = chosen or ("hcp" if differenced and "hcp" in likely else None)
    if chosen is None:
        remarks.warnings.append(
            f"{path.name} could hold any tool's motion parameters, so framewise displacement is "
            "unknown. Give --motion-format to have it."
        )
        return FORMATS["spm"].columns(values, differenced), False
    kind = FORMATS[chosen]
    reading = f"{path.name} was read as motion parameters from {kind.description}"
    if likely and chosen not in likely:
        remarks.warnings.append(
            f"{reading}, but their sizes suggest otherwise. Check --motion-format."
        )
    else:
        remarks.notes.append(f"{reading}{'' if given else ' (--motion-format overrules)'}.")
    return kind.columns(values, differenced or chosen == "hcp"), True


def _formats_by_size(values: np.ndarray) -> list[str]:
    steps = np.nansum(np.abs(np.diff(values[:, : len(MOTION)], axis=0)), axis=0)
    first, last = steps[:3].sum(), steps[3:].sum()

    def fits(kind: MotionFormat) -> bool:
        turns, shifts = (first, last) if kind.order[0].startswith("rot") else (last, first)
        if kind.in_degrees:
            return bool(turns < _ALIKE * shifts and shifts < _ALIKE * turns)
        return bool(shifts > _UNLIKE * turns)

    return [key for key, kind in FORMATS.items() if fits(kind)]


def _has_differences(values: np.ndarray) -> bool:
    """Whether these are twelve columns, the last six the backward differences of the first."""
    if values.shape[1] != 12:
        return False
    steps = np.diff(values[:, :6], axis=0)
    return bool(np.abs(steps - values[1:, 6:]).sum() < 0.1 * np.abs(steps).sum())
