"""Recognise fMRIPrep's runs, confounds and masks, from version 1.0 on."""

import re
from pathlib import Path

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.bids import entities, read_json, sibling, suffix
from fabisearch_cli.inputs.files import extension
from fabisearch_cli.inputs.motion import MOTION
from fabisearch_cli.settings import Settings

DEFAULT_SPACE = "MNI152NLin2009cAsym"
DISPLACEMENT = "framewise_displacement"
# The segmentations that it writes in the subject's own space, without a space- in their names.
OWN_SEGMENTATIONS = ("aseg", "aparcaseg")
_AROMA = "smoothAROMAnonaggr"
_CONFOUNDS = (
    "*_desc-confounds_timeseries.tsv",
    "*_desc-confounds_regressors.tsv",
    "*_confounds.tsv",
)
_MASKS = ("*_desc-brain_mask.nii*", "*_bold_*brainmask.nii*")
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


def description(path: Path) -> str | None:
    """Return a run's desc-. Before 1.2 the names ended in _bold_space-X[_variant-Y]_preproc."""
    named = entities(path)
    if suffix(path) == "preproc" and "_bold_" in path.name:
        return _AROMA if named.get("variant") == _AROMA else "preproc"
    return named.get("desc")


def is_run(path: Path) -> bool:
    """Return whether a file is named as a BOLD run."""
    is_bold = suffix(path) == "bold" or (description(path) and suffix(path) == "preproc")
    return bool(is_bold) and extension(path) in (".nii", ".dtseries.nii", ".func.gii")


def wanted_description(settings: Settings) -> str:
    """Return the desc- of the runs that the denoising strategy is meant for."""
    return _AROMA if settings.denoise == "ica_aroma" else "preproc"


def confounds_of(run: Path) -> Path | None:
    """Return the confounds table beside a run."""
    return sibling(run, _CONFOUNDS)


def mask_of(run: Path) -> Path | None:
    """Return the brain mask beside a run, in the same space."""
    return sibling(run, _MASKS, also=("space", "cohort", "res"))


def check_denoising_fits(run: Path, settings: Settings) -> None:
    """Refuse ICA-AROMA's strategy for other runs."""
    if settings.denoise == "ica_aroma" and "AROMA" not in (description(run) or ""):
        raise FabisearchError(
            f"--denoise ica_aroma is for fMRIPrep's desc-{_AROMA} runs; give that file"
        )


def standard_name(name: str) -> str:
    """Return fMRIPrep's present spelling of a column's name."""
    bare = re.sub(r"[\W_]", "", name).lower()
    if (numbered := re.fullmatch(r"([a-z]+)(\d+)", bare)) and numbered[1] in _NUMBERED:
        return _NUMBERED[numbered[1]] + numbered[2]
    known = _OLD_NAMES | {full.replace("_", ""): full for full in _SPELLED_OUT}
    return known.get(bare) or re.sub(r"[\s-]+", "_", name.lower())


def anatomical_components(columns: list[str], described_in: Path | None) -> list[str]:
    """Return the aCompCor columns of the combined mask, which only the sidecar tells apart."""
    components = [name for name in columns if name.startswith("a_comp_cor_")]
    if components and described_in is None:
        raise FabisearchError(
            "--denoise compcor needs the JSON sidecar of this table, which says what mask each "
            "component is from; put it beside the table, or list the columns, as in --denoise "
            "'trans_*,rot_*,cosine*,a_comp_cor_0[0-5]'"
        )
    described = read_json(described_in) if described_in else {}
    masks = {standard_name(k): v.get("Mask") for k, v in described.items() if isinstance(v, dict)}
    if combined := [name for name in components if masks.get(name) == "combined"]:
        return combined
    raise FabisearchError(
        "it has no a_comp_cor columns of the combined mask; choose another --denoise"
    )
