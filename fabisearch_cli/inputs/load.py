"""Turn a file or an array into cleaned ROI series, refusing bad input before the slow steps.

Reading runs one way: `formats` picks the reader, what it gives becomes a `Recording`, the companion
files make that a `Scan`, and `series` makes the `RoiSeries`.
"""

from pathlib import Path
from typing import Any

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.companions import Companions
from fabisearch_cli.inputs.formats import atlas_labels, read_file
from fabisearch_cli.inputs.recording import Recording, Voxels
from fabisearch_cli.inputs.scan import scan_of
from fabisearch_cli.inputs.series import Requirement, check_enough, cleaned_series
from fabisearch_cli.inputs.tables.binary import from_memory
from fabisearch_cli.inputs.tables.layout import Table
from fabisearch_cli.inputs.tables.read import as_recording
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import Settings

__all__ = ["Requirement", "load_series"]

_DECIDE_THE_MEANS = ("input", "voxels", "atlas", "atlas_half", "labels", "mask", "mask_half")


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
    scan = scan_of(recording, path, companions, settings, remarks)
    check_enough(scan, int(scan.kept.sum()), len(recording.rois), require)
    rows, coverage = _read(recording, settings, runtime, checksums)
    return cleaned_series(scan, rows, coverage, require, remarks)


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
