"""Turn a file or an array into cleaned ROI series, refusing bad input before the slow steps.

Reading runs one way: `formats` picks the reader, what it gives becomes a `Recording`, `alignment`
adds what the companion files say, and `cleaning` gives the values of the `RoiSeries`.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.alignment import Alignment, aligned
from fabisearch_cli.inputs.cleaning import check_degrees_of_freedom, clean, zeroed_volumes
from fabisearch_cli.inputs.companions import Companions
from fabisearch_cli.inputs.formats import atlas_labels, read_file
from fabisearch_cli.inputs.recording import Recording, Voxels
from fabisearch_cli.inputs.tables.binary import from_memory
from fabisearch_cli.inputs.tables.layout import ParsedTable
from fabisearch_cli.inputs.tables.roi_table import as_recording
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import Settings
from fabisearch_cli.wording import counted, some_of

_DECIDE_THE_MEANS = ("input", "voxels", "volume", "atlas", "labels", "mask")
_FEWEST_ROIS = _FEWEST_VOLUMES = 3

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
    """Read and clean one run.

    With the `checksums` of all its files, an image's parcel means are kept as a checkpoint.
    """
    remarks = Remarks()
    recording = _open(source, companions, settings, remarks)
    path = source if isinstance(source, Path) else None
    scan = aligned(recording, path, companions, settings, remarks)
    _check_enough(scan, int(scan.kept.sum()), len(recording.rois), require)
    rows, coverage = _read(recording, settings, runtime, checksums)
    return _cleaned_series(scan, rows, coverage, require, remarks)


def _open(source: Any, companions: Companions, settings: Settings, remarks: Remarks) -> Recording:
    is_file = isinstance(source, Path)
    content = read_file(source, settings, remarks) if is_file else from_memory(source)
    if isinstance(content, Voxels):
        from fabisearch_cli.inputs.images.volumetric import open_run

        content = open_run(content, companions, settings, remarks)
    elif isinstance(content, Recording) and (settings.smooth or companions.mask):
        raise FabisearchError("--smooth and --mask work only on NIfTI volumes; leave them out")
    if isinstance(content, ParsedTable):
        if settings.smooth or companions.mask:
            remarks.warnings.append(
                "--smooth and --mask do not apply to a table, and were not used."
            )
        return as_recording(content, atlas_labels(settings, remarks), settings, remarks)
    return content


def _read(
    recording: Recording, settings: Settings, runtime: Runtime, checksums: dict[str, str] | None
) -> tuple[np.ndarray, np.ndarray]:
    if not recording.is_image or checksums is None:
        return recording.read(runtime.progress)
    files = {role: sha for role, sha in checksums.items() if role.startswith(_DECIDE_THE_MEANS)}
    values, coverage = runtime.checkpoints.remember(
        "means",
        files | settings.pick("smooth") | {"rois": recording.rois.names},
        lambda: [array.tolist() for array in recording.read(runtime.progress)],
    )
    return np.array(values), np.array(coverage)


def _cleaned_series(
    scan: Alignment,
    rows: np.ndarray,
    coverage: np.ndarray,
    require: Requirement | None,
    remarks: Remarks,
) -> RoiSeries:
    """Clean `rows` (the file's volumes × ROIs), each joined recording on its own."""
    recording, settings = scan.recording, scan.settings
    raw = scan.timeline.spread(rows)
    zeroed = zeroed_volumes(raw, recording.is_image, remarks)
    kept = np.flatnonzero(scan.kept & ~zeroed & np.isfinite(raw).any(axis=1))
    parts = np.split(kept, np.searchsorted(kept, scan.timeline.joins))
    if len(parts) > 1 and (short := [part for part in parts if len(part) < _FEWEST_VOLUMES]):
        remarks.warnings.append(
            f"Left out {counted(len(short), 'joined recording')} of fewer than {_FEWEST_VOLUMES} "
            "uncensored volumes."
        )
    long = [n for n, part in enumerate(parts) if len(part) >= _FEWEST_VOLUMES] or [0]
    parts, joins = [parts[n] for n in long], tuple(scan.timeline.joins[n - 1] for n in long[1:])
    kept = np.concatenate(parts)

    usable = coverage >= settings.min_coverage - 1e-9
    for part in parts:
        usable &= np.isfinite(raw[part]).all(axis=0) & (raw[part] != raw[part[:1]]).any(axis=0)
    _require_rois(usable, scan)
    _check_enough(scan, len(kept), int(usable.sum()), require)
    check_degrees_of_freedom(min(map(len, parts)), len(scan.regressors), settings)

    signal, regressors = np.ascontiguousarray(raw[:, usable]), list(scan.regressors.values())
    values = np.full((len(kept), len(usable)), np.nan)
    values[:, usable] = np.vstack([clean(signal, part, regressors, settings) for part in parts])
    dropped = np.isnan(values).any(axis=0)
    values[:, dropped] = np.nan
    _require_rois(~dropped, scan)
    _warn_of_dropped(dropped, scan, remarks)
    return RoiSeries(
        values=values,
        rois=recording.rois,
        timeline=replace(scan.timeline, kept=kept, joins=joins),
        coverage=coverage,
        settings=settings,
        regressors=tuple(scan.regressors),
        displacement=scan.displacement,
        events=scan.events,
        kind=recording.kind,
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
    )


def _check_enough(scan: Alignment, n_kept: int, n_rois: int, require: Requirement | None) -> None:
    """Refuse a scan that has too few volumes or ROIs for the cleaning, or for `require`."""
    if require:
        require(n_kept, n_rois, not scan.recording.is_image)
    if n_kept < _FEWEST_VOLUMES:
        raise FabisearchError(
            f"only {n_kept} of {scan.timeline.n_volumes} volumes are left; censor fewer"
        )
    check_degrees_of_freedom(n_kept, len(scan.regressors), scan.settings)


def _require_rois(usable: np.ndarray, scan: Alignment) -> None:
    if usable.sum() < _FEWEST_ROIS:
        fix = "check that the run is in the atlas's space, or lower --min-coverage"
        raise FabisearchError(
            f"only {usable.sum()} of {len(usable)} ROIs have a signal, and {_FEWEST_ROIS} are "
            f"needed; {fix if scan.recording.is_image else 'give a table of volumes × ROIs'}"
        )


def _warn_of_dropped(dropped: np.ndarray, scan: Alignment, remarks: Remarks) -> None:
    if names := [scan.recording.rois.names[n] for n in np.flatnonzero(dropped)]:
        uncovered = f"less than {scan.settings.min_coverage:.0%} covered"
        remarks.warnings.append(
            f"{len(names)} of {len(dropped)} ROIs are "
            f"{uncovered if scan.recording.is_image else 'missing'} or constant, and were "
            f"dropped: {some_of(names)}."
        )
