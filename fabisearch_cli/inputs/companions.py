"""Find the other files that a run needs: given in the settings, or implied by its name."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fabisearch_cli.inputs import fmriprep, xcpd
from fabisearch_cli.inputs.atlas import atlas_image, atlas_table, names_gordon
from fabisearch_cli.inputs.bids import entities, sidecars_of, template_of
from fabisearch_cli.inputs.events import events_of
from fabisearch_cli.inputs.files import afni_view, base_name, extension, hemisphere_in_name
from fabisearch_cli.inputs.formats import is_image, other_half, volume_files
from fabisearch_cli.inputs.motion import AFNI_ALL_RUNS, format_by_name, motion_file_of
from fabisearch_cli.settings import NOT_PATHS, Settings


@dataclass(frozen=True)
class Companions:
    """The files besides a run on which its series depend."""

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
    quality: Path | None = None  # XCP-D's, which counts the dummy scans that it removed
    parts: tuple[Path, ...] = ()  # for a concatenation, a file as long as each single run
    volumes: tuple[Path, ...] = ()  # the later 3D images of a run that has a file for each volume
    is_motion_only: bool = False  # whether `confounds` only lay beside a run that may be denoised

    def by_role(self) -> dict[str, Path]:
        """Return every file, under the name of its role."""
        roles = {role: path for role, path in vars(self).items() if isinstance(path, Path)}
        roles |= {f"part_{n}": path for n, path in enumerate(self.parts, 1)}
        for n, path in enumerate(self.volumes, 2):
            roles |= {f"volume_{n}": path}
            roles |= {f"volume_{n}_half": half} if (half := other_half(path)) else {}
        return roles | {f"sidecar_{n}": path for n, path in enumerate(self.sidecars, 1)}


def find_companions(source: Path | None, settings: Settings) -> Companions:
    """Return a run's other files. Only fMRIPrep's images get confounds to regress out unasked."""
    image = source if source is not None and is_image(source) else None
    confounds, mask, censor = (_given(settings, key) for key in ("confounds", "mask", "censor"))
    outliers = xcpd.outliers_of(source) if source and xcpd.wrote(source) else None
    # For a renamed table they say what it lacks; another pipeline's image they only censor.
    if censor and xcpd.is_outliers(censor) and (image is None or xcpd.wrote(image)):
        outliers, censor = censor, None
    from_xcpd = outliers or (source if source and xcpd.wrote(source) else None)
    is_motion_only = False
    if settings.confounds == "auto" and source:
        confounds = fmriprep.confounds_of(image) if image and not from_xcpd else None
        is_motion_only = confounds is None
        confounds = confounds or (
            (xcpd.motion_of(from_xcpd) if from_xcpd else None) or motion_file_of(source)
        )
    if settings.mask is None and image and extension(image) in (".nii", ".hdr", ".img"):
        mask = fmriprep.mask_of(image)
    sidecars = sidecars_of(source) if source else []
    described = confounds and confounds.with_name(f"{base_name(confounds)}.json")
    parts = xcpd.single_runs_of(source, sidecars) if source and xcpd.wrote(source) else []
    if confounds and confounds.name == AFNI_ALL_RUNS:
        parts = sorted(confounds.parent.glob("dfile.r[0-9][0-9].1D"))
    parts = parts if len(parts) > 1 else []
    return Companions(
        sidecars=(*xcpd.denoised_sidecar(source, sidecars), *sidecars) if source else (),
        confounds=confounds,
        confounds_sidecar=described if described and described.is_file() else None,
        mask=mask,
        events=events_of(source, settings),
        atlas=atlas_image(settings),
        labels=atlas_table(settings),
        voxels=image and other_half(image),
        atlas_half=other_half(atlas_image(settings)),
        mask_half=mask and other_half(mask),
        censor=censor,
        outliers=outliers,
        quality=xcpd.quality_table_of(from_xcpd) if from_xcpd and not parts else None,
        parts=tuple(parts) if settings.joins == "auto" else (),
        volumes=tuple(volume_files(image)[1:]) if image else (),
        is_motion_only=is_motion_only,
    )


def _given(settings: Settings, key: str) -> Path | None:
    value = getattr(settings, key)
    return Path(value) if value and value not in NOT_PATHS.get(key, ()) else None


def reading_hints(source: Path, companions: Companions) -> dict[str, Any]:
    """Return all that the files' names decide about their reading, wherever they lie."""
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
        hints["views"] = [afni_view(path) for path in images]
        hints["hemispheres"] = [hemisphere_in_name(path) for path in images]
        subject = entities(companions.atlas).get("sub")
        hints["own_atlas"] = subject and subject == entities(source).get("sub")
    return hints
