"""Six motion parameters without a header: whose order and units they are in."""

from pathlib import Path

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.inputs.pipelines import afni, fsl, hcp, spm
from fabisearch_cli.inputs.pipelines.motion_format import MOTION, MotionFormat

FORMATS = {"spm": spm.MOTION, "fsl": fsl.MOTION, "afni": afni.MOTION, "hcp": hcp.MOTION}
# Heads move about as many millimetres as degrees, which is 57 times as many as radians.
_ALIKE, _UNLIKE = 12, 3


def format_by_name(path: Path) -> str | None:
    return next((key for key, kind in FORMATS.items() if kind.names(path)), None)


def motion_columns(
    path: Path, values: np.ndarray, given: str | None, remarks: Remarks
) -> tuple[dict[str, np.ndarray], bool] | None:
    """In millimetres and radians, and whether that is certain. None if it is no motion file."""
    differenced = hcp.has_differences(values)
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
        return spm.MOTION.columns(values, differenced), False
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
