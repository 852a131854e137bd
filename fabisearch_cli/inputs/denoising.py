"""Choose which confounds to regress out, and which volumes to censor."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError, error_context
from fabisearch_cli.inputs.confounds import Confounds
from fabisearch_cli.inputs.fmriprep import anatomical_components, standard_name
from fabisearch_cli.inputs.motion import MOTION
from fabisearch_cli.settings import Settings, did_you_mean
from fabisearch_cli.wording import counted, some_of

PRESETS = ("paper", "simple", "scrubbing", "compcor", "ica_aroma", "motion", "all", "none")
_TISSUES = ("white_matter", "csf")
_PAPER = (*MOTION, *_TISSUES, "global_signal")
_EXPANSIONS = ("_derivative1", "_power2", "_derivative1_power2")
# The defaults of nilearn's "scrubbing" strategy.
_SCRUB_MM, _SCRUB_DVARS, _SCRUB_SHORTEST = 0.5, 1.5, 5


def without_dummy_scans(
    kept: np.ndarray, marked: np.ndarray, joins: Sequence[int], settings: Settings, remarks: Remarks
) -> np.ndarray:
    """Drop each recording's first volumes: `--dummy-scans`, or up to the last that is `marked`."""
    kept = kept.copy()
    for start, stop in pairwise([0, *joins, len(kept)]):
        n_dummy = settings.dummy_scans
        if n_dummy == "auto":
            n_dummy = int(np.flatnonzero(marked[start:stop]).max(initial=-1)) + 1
        kept[start:stop][:n_dummy] = False
        if n_dummy:
            where = f" of the recording at volume {start}" if joins else ""
            remarks.notes.append(f"The first {n_dummy} volumes{where} were dropped.")
    return kept


def plan_denoising(
    uncensored: np.ndarray,
    confounds: Confounds | None,
    described_in: Path | None,
    settings: Settings,
    remarks: Remarks,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return which of the confounds' rows survive censoring, and the regressors by name."""
    kept = uncensored.copy()
    if confounds is None:
        if settings.fd_threshold or settings.denoise not in ("paper", "none"):
            flag = "--fd-threshold" if settings.fd_threshold else f"--denoise {settings.denoise}"
            raise FabisearchError(
                f"{flag} needs confounds, and there are none; give --confounds FILE"
            )
        return kept, {}

    with error_context(confounds.path):
        steady = int(kept.sum())
        kept &= _still(confounds, kept, settings)
        if n_censored := steady - int(kept.sum()):
            remarks.of_loss(n_censored, steady).append(
                f"{n_censored} of {steady} volumes were censored for motion."
            )
        names = _column_names(confounds, described_in, settings.denoise, remarks)
        if 0 < sum(any(name.startswith(axis) for name in names) for axis in MOTION) < len(MOTION):
            _require_known_motion(confounds, "--denoise needs to know which column is which")
        regressors = {name: _regressor(confounds, name, kept) for name in names}
    if regressors:
        remarks.notes.append(
            f"Regressed out {counted(len(regressors), 'column')} of {confounds.name}."
        )
    return kept, regressors


def _require_known_motion(confounds: Confounds, need: str) -> None:
    if not confounds.motion_is_known:
        raise FabisearchError(
            f"{need}, and neither its name nor its values tell; give --motion-format spm, fsl, "
            "afni or hcp"
        )


def _still(confounds: Confounds, steady: np.ndarray, settings: Settings) -> np.ndarray:
    scrubbing = settings.denoise == "scrubbing"
    threshold = settings.fd_threshold or (_SCRUB_MM if scrubbing else None)
    if threshold is None:
        return steady
    _require_known_motion(confounds, "censoring needs the order and units of its motion columns")
    displacement = confounds.displacement()
    if displacement is None:
        raise FabisearchError(
            "it has neither values of framewise_displacement nor six motion columns to censor by; "
            "add them, or give --motion-format if its first six columns are motion"
        )
    # A difference has no first value, nor one after a volume that was left out.
    unknown = np.flatnonzero(np.isnan(displacement[1:]) & steady[1:] & steady[:-1])
    if (unknown := unknown[~np.isin(unknown + 1, confounds.joins)]).size:
        raise FabisearchError(
            f"it gives no framewise displacement for volume {some_of((unknown + 1).tolist())}; "
            "fill it in, or leave those volumes out with --censor"
        )
    still = ~(displacement > threshold)
    if scrubbing:
        still &= ~(confounds.columns.get("std_dvars", np.zeros(len(still))) > _SCRUB_DVARS)
        edges = np.flatnonzero(np.diff(still, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            still[start:stop] = stop - start >= _SCRUB_SHORTEST
    return still


def _column_names(
    confounds: Confounds, described_in: Path | None, denoise: str, remarks: Remarks
) -> list[str]:
    available = list(confounds.columns)
    cosines = [name for name in available if name.startswith("cosine")]

    def expanded(names: tuple[str, ...]) -> list[str]:
        return [name + ending for name in names for ending in ("", *_EXPANSIONS)]

    match denoise:
        case "paper":
            return _paper_columns(confounds, remarks)
        case "none":
            return []
        case "all":
            return available
        case "motion":
            return list(MOTION)
        case "simple":
            return [*expanded(MOTION), *_TISSUES, *cosines]
        case "scrubbing":
            return [*expanded((*MOTION, *_TISSUES)), *cosines]
        case "ica_aroma":
            return [*_TISSUES, *cosines]
        case "compcor":
            return [*expanded(MOTION), *cosines, *anatomical_components(available, described_in)]
    names = []
    for wanted in filter(None, map(str.strip, denoise.split(","))):
        matches = [name for name in available if fnmatchcase(name, standard_name(wanted))]
        names += matches or [standard_name(wanted)]
    return names


def _paper_columns(confounds: Confounds, remarks: Remarks) -> list[str]:
    present = [name for name in _PAPER if name in confounds.columns]
    if not present:
        remarks.warnings.append(
            f"{confounds.name} has none of the usual confounds, so all its columns were "
            "regressed out. Choose with --denoise."
        )
        return list(confounds.columns)
    if missing := [name for name in _PAPER if name not in present]:
        remarks.warnings.append(
            f"{confounds.name} lacks {some_of(missing, 9)}, which --denoise paper includes."
        )
    return present


def _regressor(confounds: Confounds, name: str, kept: np.ndarray) -> np.ndarray:
    columns = confounds.columns
    # Older tables lack the expansions.
    if name not in columns and name.endswith("_power2"):
        return _regressor(confounds, name.removesuffix("_power2"), kept) ** 2
    if name not in columns and (base := name.removesuffix("_derivative1")) != name:
        _regressor(confounds, base, kept)
        column = np.diff(columns[base], prepend=np.nan)
    elif name in columns:
        column = columns[name].copy()
    else:
        advice = did_you_mean(name, [*PRESETS, *columns])
        raise FabisearchError(f"it has no column '{name}', which --denoise needs; {advice}")
    # A difference has no first value, in any of the joined recordings.
    for first in (0, *confounds.joins):
        if first + 1 < len(column) and name not in _PAPER:
            is_void = np.isnan(column[first]) or (first > 0 and "_derivative1" in name)
            column[first] = column[first + is_void]
    if (stray := np.flatnonzero(~np.isfinite(column) & kept)).size:
        position = list(columns).index(name if name in columns else base)
        raise FabisearchError(
            f"{confounds.table.place(stray[0], position)} is missing; fill it in, or leave that "
            "column out with --denoise"
        )
    return column
