"""From a file or an array to cleaned ROI series. Whatever can be refused early, is.

Reading runs one way: `formats` picks the reader, what it gives becomes a `Recording`, the companion
files make that a `Scan`, and `cleaning` makes the `RoiSeries`.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.core.timeline import Timeline
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.cleaning import check_degrees_of_freedom, clean
from fabisearch_cli.inputs.companions import Companions
from fabisearch_cli.inputs.formats import read_file
from fabisearch_cli.inputs.parcellation import atlas_labels
from fabisearch_cli.inputs.pipelines import afni
from fabisearch_cli.inputs.recording import Recording, Voxels
from fabisearch_cli.inputs.scan import Scan, scan_of
from fabisearch_cli.inputs.tables.binary import from_memory
from fabisearch_cli.inputs.tables.layout import Table
from fabisearch_cli.inputs.tables.read import as_recording
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import Settings
from fabisearch_cli.wording import some_of

FEWEST_ROIS = 3
_FEWEST_VOLUMES = 3
_DECIDE_THE_MEANS = ("input", "voxels", "atlas", "atlas_half", "labels", "mask", "mask_half")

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
    recording = _open(source, companions, settings, remarks)
    path = source if isinstance(source, Path) else None
    scan = scan_of(recording, path, companions, settings, remarks)
    _check_enough(scan, int(scan.kept.sum()), len(recording.rois), require)
    rows, coverage = _read(recording, settings, runtime, checksums)
    return _cleaned(scan, rows, coverage, require, remarks)


def _open(source: Any, companions: Companions, settings: Settings, remarks: Remarks) -> Recording:
    is_file = isinstance(source, Path)
    content = read_file(source, settings, remarks) if is_file else from_memory(source)
    if isinstance(content, Voxels):
        from fabisearch_cli.inputs.images.volumetric import in_parcels

        return in_parcels(content, companions.mask, settings, remarks)
    if isinstance(content, Table):
        if settings.smooth or companions.mask:
            remarks.warnings.append(
                "--smooth and --mask do not apply to a table, and were not used."
            )
        return as_recording(content, atlas_labels(settings, remarks), settings, remarks)
    if settings.smooth or companions.mask:
        raise FabisearchError("--smooth and --mask work only on NIfTI volumes; leave them out")
    return content


def _read(
    recording: Recording, settings: Settings, runtime: Runtime, checksums: dict[str, str] | None
) -> tuple[np.ndarray, np.ndarray]:
    if not recording.is_image or checksums is None:
        return recording.read(runtime.progress)
    files = {role: checksums.get(role) for role in _DECIDE_THE_MEANS}
    values, coverage = runtime.checkpoints.remember(
        "means",
        files | settings.pick("smooth") | {"rois": recording.rois.names},
        lambda: [array.tolist() for array in recording.read(runtime.progress)],
    )
    return np.array(values), np.array(coverage)


def _cleaned(
    scan: Scan,
    rows: np.ndarray,
    coverage: np.ndarray,
    require: Requirement | None,
    remarks: Remarks,
) -> RoiSeries:
    recording, settings, timeline = scan.recording, scan.settings, scan.timeline
    raw = timeline.spread(rows)
    zeroed = afni.zeroed_volumes(raw, recording.is_image, remarks)
    kept = np.flatnonzero(scan.kept & ~zeroed & np.isfinite(raw).any(axis=1))
    usable = (coverage >= settings.min_coverage - 1e-9) & np.isfinite(raw[kept]).all(axis=0)
    usable &= (raw[kept] != raw[kept[:1]]).any(axis=0)
    _require_rois(usable, recording)
    _check_enough(scan, len(kept), int(usable.sum()), require)

    values = np.full((len(kept), len(usable)), np.nan)
    values[:, usable] = clean(
        np.ascontiguousarray(raw[:, usable]), kept, list(scan.regressors.values()), settings
    )
    _require_rois(~np.isnan(values[0]), recording)
    _warn_of_dropped(recording, np.isnan(values[0]), settings, remarks)
    return RoiSeries(
        values,
        recording.rois,
        Timeline(timeline.n_volumes, kept, timeline.tr, timeline.labels),
        coverage,
        settings,
        tuple(scan.regressors),
        scan.displacement,
        scan.events,
        recording.kind,
        tuple(remarks.notes),
        tuple(remarks.warnings),
    )


def _check_enough(scan: Scan, n_kept: int, n_rois: int, require: Requirement | None) -> None:
    if require:
        require(n_kept, n_rois, not scan.recording.is_image)
    if n_kept < _FEWEST_VOLUMES:
        raise FabisearchError(
            f"only {n_kept} of {scan.timeline.n_volumes} volumes are left; censor fewer"
        )
    check_degrees_of_freedom(n_kept, len(scan.regressors), scan.settings)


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
