"""From a file or an array to cleaned ROI series. Whatever can be refused early, is."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import atlas_image, gordon_labels
from fabisearch_cli.inputs.bids import entities
from fabisearch_cli.inputs.cleaning import check_degrees_of_freedom, clean, resolve_cleaning
from fabisearch_cli.inputs.companions import Companions
from fabisearch_cli.inputs.confounds import read_confounds
from fabisearch_cli.inputs.denoising import plan_denoising
from fabisearch_cli.inputs.events import read_events
from fabisearch_cli.inputs.files import extension, is_image
from fabisearch_cli.inputs.labels import Labels, read_labels
from fabisearch_cli.inputs.series import Recording, Remarks, RoiSeries, Timeline, some_of
from fabisearch_cli.inputs.tables.read import open_table
from fabisearch_cli.inputs.timing import Sidecar, choose_tr, read_sidecars
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import DEFAULT_ATLAS, Settings

FEWEST_ROIS = 3
_FEWEST_VOLUMES = 3

# Raises if so many volumes and ROIs will not do; the last argument says whether it is a table.
Requirement = Callable[[int, int, bool], None]


def load_series(
    source: Any,
    companions: Companions,
    settings: Settings,
    runtime: Runtime,
    require: Requirement | None = None,
    checksums: dict[str, str] | None = None,
) -> RoiSeries:
    """With the `checksums` of all its files, an image's parcel means are kept as a checkpoint."""
    remarks = Remarks()
    sidecar = read_sidecars(companions.sidecars)
    recording = _open(source, companions, sidecar, settings, remarks, runtime)
    tr = choose_tr(settings.tr, sidecar.tr, recording.header_tr, remarks)
    settings = resolve_cleaning(settings, recording.is_image, tr, remarks)
    events = read_events(companions.events, remarks) if companions.events else ()
    if events and tr is None:
        raise FabisearchError("--events are in seconds, and the TR is unknown; give --tr")
    _check_denoising_fits(source, companions, settings, remarks)
    n_volumes = recording.n_volumes
    confounds = read_confounds(path, n_volumes, remarks) if (path := companions.confounds) else None
    plan = plan_denoising(n_volumes, confounds, companions.confounds_sidecar, settings, remarks)

    def check(n_kept: int, n_rois: int) -> None:
        if require:
            require(n_kept, n_rois, not recording.is_image)
        if n_kept < _FEWEST_VOLUMES:
            raise FabisearchError(f"only {n_kept} of {n_volumes} volumes are left; censor fewer")
        check_degrees_of_freedom(n_kept, len(plan.regressors), settings)

    check(int(plan.kept.sum()), len(recording.rois))
    raw, coverage = _read(recording, settings, runtime, checksums)
    kept = np.flatnonzero(plan.kept & np.isfinite(raw).any(axis=1))
    usable = (coverage >= settings.min_coverage - 1e-9) & np.isfinite(raw[kept]).all(axis=0)
    usable &= (raw[kept] != raw[kept[:1]]).any(axis=0)
    _require_rois(usable, recording)
    check(len(kept), int(usable.sum()))

    values = np.full((len(kept), len(usable)), np.nan)
    cleaned = clean(
        np.ascontiguousarray(raw[:, usable]), kept, list(plan.regressors.values()), settings
    )
    values[:, usable] = cleaned
    _require_rois(~np.isnan(values[0]), recording)
    _warn_of_dropped(recording, np.isnan(values[0]), settings, remarks)
    if plan.regressors and confounds:
        remarks.notes.append(
            f"Regressed out {len(plan.regressors)} columns of {confounds.path.name}."
        )
    return RoiSeries(
        values,
        recording.rois,
        Timeline(n_volumes, kept, tr, recording.labels),
        coverage,
        settings,
        tuple(plan.regressors),
        confounds.displacement() if confounds else None,
        events,
        recording.kind,
        tuple(remarks.notes),
        tuple(remarks.warnings),
    )


def atlas_labels(settings: Settings, remarks: Remarks) -> Labels:
    """The ROIs that the settings describe, for an input that is already a table."""
    if settings.atlas == DEFAULT_ATLAS:
        return read_labels(Path(settings.labels), remarks) if settings.labels else gordon_labels()
    from fabisearch_cli.inputs.images import cifti, volumetric

    if extension(atlas_image(settings)) == ".dlabel.nii":
        return cifti.load_dlabel(settings, remarks)[2]
    return volumetric.load_atlas(settings, remarks)[1]


def _open(
    source: Any,
    companions: Companions,
    sidecar: Sidecar,
    settings: Settings,
    remarks: Remarks,
    runtime: Runtime,
) -> Recording:
    if isinstance(source, Path) and is_image(source):
        from fabisearch_cli.inputs.images import cifti, nifti, volumetric

        image = nifti.open_image(source)
        if nifti.is_cifti(image):
            return cifti.open_cifti(source, image, settings, remarks, runtime.progress)
        return volumetric.open_volumes(
            source, image, companions.mask, settings, remarks, runtime.progress
        )

    if settings.smooth or companions.mask:
        remarks.warnings.append("--smooth and --mask do not apply to a table, and were not used.")
    if sidecar.n_discarded:
        remarks.notes.append(
            f"By its sidecar the table lacks the run's first {sidecar.n_discarded} volumes; they "
            "are counted."
        )
    if sidecar.n_scrubbed:
        remarks.warnings.append(
            f"By its sidecar {sidecar.n_scrubbed} volumes were scrubbed, but not which. Change "
            "points may be up to that many volumes later in the scan than reported."
        )
    return open_table(
        source, atlas_labels(settings, remarks), sidecar.n_discarded, settings, remarks
    )


def _check_denoising_fits(
    source: Any, companions: Companions, settings: Settings, remarks: Remarks
) -> None:
    if not (isinstance(source, Path) and is_image(source)):
        return
    description = entities(source).get("desc", "")
    if settings.denoise == "ica_aroma" and "AROMA" not in description:
        raise FabisearchError(
            "--denoise ica_aroma is for fMRIPrep's desc-smoothAROMAnonaggr runs; give that file"
        )
    if description == "preproc" and settings.confounds == "auto" and not companions.confounds:
        remarks.warnings.append(
            "No confounds file was found beside this run, so none were regressed out."
        )


def _read(
    recording: Recording, settings: Settings, runtime: Runtime, checksums: dict[str, str] | None
) -> tuple[np.ndarray, np.ndarray]:
    if not recording.is_image or checksums is None:
        return recording.read()
    files = {role: checksums.get(role) for role in ("input", "voxels", "atlas", "labels", "mask")}
    values, coverage = runtime.checkpoints.remember(
        "means", files | settings.pick("smooth"), lambda: [a.tolist() for a in recording.read()]
    )
    return np.array(values), np.array(coverage)


def _require_rois(usable: np.ndarray, recording: Recording) -> None:
    if usable.sum() < FEWEST_ROIS:
        fix = "check that the run is in the atlas's space, or lower --min-coverage"
        raise FabisearchError(
            f"only {usable.sum()} of {len(usable)} ROIs have a signal, and {FEWEST_ROIS} are "
            f"needed; {fix if recording.is_image else 'give a table of volumes × ROIs'}"
        )


def _warn_of_dropped(
    recording: Recording, dropped: np.ndarray, settings: Settings, remarks: Remarks
) -> None:
    if names := [recording.rois.names[n] for n in np.flatnonzero(dropped)]:
        cause = (
            f"less than {settings.min_coverage:.0%} covered" if recording.is_image else "missing"
        )
        remarks.warnings.append(
            f"{len(names)} of {len(dropped)} ROIs are {cause} or constant, and were dropped: "
            f"{some_of(names)}."
        )
