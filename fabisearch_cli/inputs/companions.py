"""The other files that a run needs: given in the settings, or found from its name."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fabisearch_cli.inputs.atlas import atlas_image, atlas_table, names_gordon
from fabisearch_cli.inputs.bids import entities, sidecars_of, template_of
from fabisearch_cli.inputs.files import base_name, extension
from fabisearch_cli.inputs.formats import is_image, other_half
from fabisearch_cli.inputs.motion import format_by_name
from fabisearch_cli.inputs.pairs import hemisphere_in_name
from fabisearch_cli.inputs.pipelines import afni, fmriprep, xcpd
from fabisearch_cli.settings import NOT_PATHS, Settings


@dataclass(frozen=True)
class Companions:
    sidecars: tuple[Path, ...] = ()
    confounds: Path | None = None
    confounds_sidecar: Path | None = None
    mask: Path | None = None
    events: Path | None = None
    atlas: Path | None = None
    labels: Path | None = None
    voxels: Path | None = None  # the run's other half: an .img, a .BRIK, a hemisphere
    atlas_half: Path | None = None
    mask_half: Path | None = None
    censor: Path | None = None
    outliers: Path | None = None  # XCP-D's, which also says what the run lacks

    def by_role(self) -> dict[str, Path]:
        roles = {role: path for role, path in vars(self).items() if isinstance(path, Path)}
        return roles | {f"sidecar_{n}": path for n, path in enumerate(self.sidecars, 1)}


def find_companions(source: Path | None, settings: Settings) -> Companions:
    """Only images get fMRIPrep's files unasked: a table has been denoised already."""
    image = source if source is not None and is_image(source) else None
    confounds, mask, censor = (_given(settings, key) for key in ("confounds", "mask", "censor"))
    outliers = xcpd.outliers_of(source) if source and xcpd.wrote(source) else None
    # For a renamed table they say what it lacks; another pipeline's image they only censor.
    if censor and xcpd.is_outliers(censor) and (image is None or xcpd.wrote(image)):
        outliers, censor = censor, None
    if settings.confounds == "auto" and outliers:
        confounds = xcpd.motion_of(outliers)
    elif settings.confounds == "auto" and image:
        confounds = fmriprep.confounds_of(image)
    if settings.mask is None and image and extension(image) in (".nii", ".hdr", ".img"):
        mask = fmriprep.mask_of(image)
    sidecars = sidecars_of(source) if source else []
    described = confounds and confounds.with_name(f"{base_name(confounds)}.json")
    return Companions(
        (*xcpd.denoised_sidecar(source, sidecars), *sidecars) if source else (),
        confounds,
        described if described and described.is_file() else None,
        mask,
        _given(settings, "events"),
        atlas_image(settings),
        atlas_table(settings),
        image and other_half(image),
        other_half(atlas_image(settings)),
        mask and other_half(mask),
        censor,
        outliers,
    )


def _given(settings: Settings, key: str) -> Path | None:
    value = getattr(settings, key)
    return Path(value) if value and value not in NOT_PATHS.get(key, ()) else None


def reading_hints(source: Path, companions: Companions) -> dict[str, Any]:
    """All that the files' names decide about their reading. Moving a file changes none of it."""
    files = {"input": source} | companions.by_role()
    hints: dict[str, Any] = {role: extension(path) for role, path in files.items()}
    if companions.confounds:
        hints["motion_format"] = format_by_name(companions.confounds)
    hints["from_xcpd"] = xcpd.wrote(source)
    if companions.atlas:
        hints["gordon_atlas"] = names_gordon(companions.atlas)
    if is_image(source) and companions.atlas:
        images = (source, companions.atlas)
        hints["descriptions"] = [fmriprep.description(path) for path in images]
        hints["templates"] = [list(template_of(path)) for path in images]
        hints["views"] = [afni.view_of(path) for path in images]
        hints["hemispheres"] = [hemisphere_in_name(path) for path in images]
        subject = entities(companions.atlas).get("sub")
        hints["own_atlas"] = subject and subject == entities(source).get("sub")
    return hints
