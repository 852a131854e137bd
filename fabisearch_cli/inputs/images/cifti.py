"""Read CIFTI runs: a ptseries, or a dtseries with a dlabel atlas."""

from pathlib import Path
from typing import Any

import numpy as np
from nibabel import cifti2
from nibabel.affines import apply_affine

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import (
    atlas_image,
    given_labels,
    gordon_labels,
    labels_for,
    names_gordon,
)
from fabisearch_cli.inputs.images import nifti
from fabisearch_cli.inputs.images.parcel_means import surface_means
from fabisearch_cli.inputs.labels import Labels, distinct, rois_from_names
from fabisearch_cli.inputs.limits import check_size
from fabisearch_cli.inputs.recording import Recording
from fabisearch_cli.inputs.tables.layout import Table
from fabisearch_cli.inputs.tables.naming import name_columns
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings import Settings


def _axes(image: Any, path: Path) -> tuple[Any, Any]:
    try:
        header = next(e for e in image.header.extensions if e.get_code() == 32).get_content()
        axes = header.get_axis(0), header.get_axis(1)
    except Exception:
        axes = None
    if axes is None or tuple(map(len, axes)) != image.shape[4:]:
        raise FabisearchError(
            "its CIFTI header is damaged or does not fit its data; copy it again", path
        )
    return axes


def _whole(image: Any, path: Path) -> np.ndarray:
    return np.hstack(list(nifti.stream_columns(image, path, image.shape[4]))).astype(np.float64)


def load_dlabel(settings: Settings, remarks: Remarks) -> tuple[Any, np.ndarray, Labels]:
    """Return the atlas's brain models, the label value of each grayordinate, and the labels."""
    path = atlas_image(settings)
    image = nifti.open_image(path)
    maps, models = _axes(image, path) if nifti.is_cifti(image) else (None, None)
    if not isinstance(maps, cifti2.LabelAxis) or not isinstance(models, cifti2.BrainModelAxis):
        raise FabisearchError("a dtseries needs a CIFTI atlas; give --atlas FILE.dlabel.nii")
    keys = np.rint(np.nan_to_num(_whole(image, path)[0])).astype(int)
    present = np.unique(keys[keys > 0]).tolist()
    if len(present) < 2:
        raise FabisearchError("it has fewer than two parcels; give a parcellation", path)
    if len(maps) > 1:
        remarks.warnings.append(f"{path.name} holds {len(maps)} maps; using the first.")
    labels = labels_for(present, settings, remarks)
    if labels is None:
        names = distinct([maps.label[0].get(key, ("",))[0] for key in present], present)
        labels = Labels(rois_from_names(names), tuple(present))
        if names_gordon(path) and labels.indices == (gordon := gordon_labels()).indices:
            remarks.notes.append("The parcels were given the Gordon-333 names and communities.")
            labels = gordon
    return models, keys, labels


def atlas_labels(settings: Settings, remarks: Remarks) -> Labels:
    """Return the ROIs of the dlabel atlas."""
    return load_dlabel(settings, remarks)[2]


def as_recording(path: Path, image: Any, settings: Settings, remarks: Remarks) -> Recording:
    """Turn an opened ptseries or dtseries into a recording of volumes × ROIs."""
    time, places = _axes(image, path)
    if not isinstance(time, cifti2.SeriesAxis):
        raise FabisearchError(
            "this CIFTI file holds no time series; give a dtseries or ptseries", path
        )
    tr = float(time.step) if time.unit == "SECOND" and time.step > 0 else None
    if isinstance(places, cifti2.ParcelsAxis):
        check_size(len(time), len(places))
        names = distinct([str(name) for name in places.name], range(1, len(places) + 1))
        atlas = given_labels(settings, remarks)
        table = Table(_whole(image, path), names)
        rois, values = name_columns(table, atlas, settings.labels is not None, remarks)
        coverage = np.isfinite(values).any(axis=0).astype(float)
        return Recording(rois, len(time), lambda _: (values, coverage), "parcels", tr)

    models, keys, labels = load_dlabel(settings, remarks)
    check_size(len(time), len(labels.rois))
    for structure, n_vertices in places.nvertices.items():
        if models.nvertices.get(structure, n_vertices) != n_vertices:
            raise FabisearchError(
                f"its surfaces have {n_vertices} vertices and the atlas's "
                f"{models.nvertices[structure]}; resample one to the other"
            )
    key_at = dict(zip(_places(models), keys, strict=True))
    numbers = np.searchsorted(
        [0, *labels.indices], [max(key_at.get(p, 0), 0) for p in _places(places)]
    )
    sizes = np.array([np.sum(keys == index) for index in labels.indices]).clip(min=1)

    def read(progress: Progress) -> tuple[np.ndarray, np.ndarray]:
        # The file stores each grayordinate's whole series together.
        chunks = nifti.stream_columns(image, path, len(time))
        return surface_means(chunks, numbers, sizes, len(time), progress)

    return Recording(labels.rois, len(time), read, "grayordinates", tr)


def _places(models: Any) -> list[tuple[Any, ...]]:
    """A vertex by its surface and number, a voxel by its position: files order them differently."""
    affine = np.eye(4) if models.affine is None else models.affine
    positions = apply_affine(affine, models.voxel).round(1).tolist()
    return [
        (str(name), int(vertex)) if vertex >= 0 else tuple(position)
        for name, vertex, position in zip(models.name, models.vertex, positions, strict=True)
    ]
