"""Read runs on the cortical surface: CIFTI, or GIFTI with a file for each hemisphere."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import cifti2
from nibabel.affines import apply_affine
from nibabel.gifti import GiftiImage

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import (
    atlas_image,
    given_labels,
    gordon_labels,
    labels_for,
    name_columns,
    names_gordon,
)
from fabisearch_cli.inputs.files import (
    MAX_SURFACE_BYTES,
    check_size,
    extension,
    hemisphere_in_name,
    other_hemisphere,
    parsing,
    read_bytes,
)
from fabisearch_cli.inputs.images import nifti
from fabisearch_cli.inputs.labels import BACKGROUND, Labels, distinct, rois_from_names
from fabisearch_cli.inputs.recording import Recording
from fabisearch_cli.inputs.tables.layout import ParsedTable
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings import Settings

_STRUCTURES = {"CortexLeft": "L", "CortexRight": "R"}


@dataclass(frozen=True)
class _Surface:
    path: Path
    values: np.ndarray  # volumes or maps × vertices
    names: dict[int, str]  # of a label file's keys
    side: str  # L, R, or empty where unknown


def atlas_labels(settings: Settings, remarks: Remarks) -> Labels:
    """Return the ROIs of a dlabel atlas, or of a GIFTI atlas with the left hemisphere's first."""
    if extension(path := atlas_image(settings)).endswith("gii"):
        return _parcels(_both_sides(path), settings, remarks)[1]
    return _dlabel(settings, remarks)[2]


def _axes(image: Any, path: Path) -> tuple[Any, Any]:
    with parsing("CIFTI header", "copy it again", path):
        header = next(e for e in image.header.extensions if e.get_code() == 32).get_content()
        axes = header.get_axis(0), header.get_axis(1)
        if tuple(map(len, axes)) != image.shape[4:]:
            raise ValueError("it does not fit its data")
    return axes


def _whole(image: Any, path: Path) -> np.ndarray:
    return np.hstack(list(nifti.stream_columns(image, path, image.shape[4]))).astype(np.float64)


def _dlabel(settings: Settings, remarks: Remarks) -> tuple[Any, np.ndarray, Labels]:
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


def cifti_recording(path: Path, image: Any, settings: Settings, remarks: Remarks) -> Recording:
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
        table = ParsedTable(_whole(image, path), names)
        rois, values = name_columns(table, atlas, settings.labels is not None, remarks)
        coverage = np.isfinite(values).any(axis=0).astype(float)
        return Recording(rois, len(time), lambda _: (values, coverage), "parcels", tr)

    models, keys, labels = _dlabel(settings, remarks)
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
        return _means(chunks, numbers, sizes, len(time), progress)

    return Recording(labels.rois, len(time), read, "grayordinates", tr)


def _places(models: Any) -> list[tuple[Any, ...]]:
    """A vertex by its surface and number, a voxel by its position: files order them differently."""
    affine = np.eye(4) if models.affine is None else models.affine
    positions = apply_affine(affine, models.voxel).round(1).tolist()
    return [
        (str(name), int(vertex)) if vertex >= 0 else tuple(position)
        for name, vertex, position in zip(models.name, models.vertex, positions, strict=True)
    ]


def _open(path: Path) -> _Surface:
    content = read_bytes(path, MAX_SURFACE_BYTES)
    with parsing("GIFTI file", "give a .func.gii or .label.gii that is not cut off", path):
        image: Any = GiftiImage.from_bytes(content)
        # One array for each volume, or one of vertices × volumes.
        values = np.column_stack([array.data for array in image.darrays]).T
    stated = {**image.darrays[0].meta, **image.meta}.get("AnatomicalStructurePrimary")
    names = {label.key: getattr(label, "label", None) or "" for label in image.labeltable.labels}
    return _Surface(
        path, values, names, hemisphere_in_name(path) or _STRUCTURES.get(str(stated), "")
    )


def _both_sides(path: Path) -> list[_Surface]:
    """The left first."""
    surfaces = map(_open, filter(None, (path, other_hemisphere(path))))
    return sorted(surfaces, key=lambda surface: surface.side)


def _parcels(
    atlases: list[_Surface], settings: Settings, remarks: Remarks
) -> tuple[np.ndarray, Labels]:
    """Each vertex's ROI, counted from 1, and the labels. The two files may use the same keys."""
    numbers: list[np.ndarray] = []
    names: list[str] = []
    sides: list[str] = []
    keys: list[int] = []
    for atlas in atlases:
        if (atlas.values[0] % 1).any():
            raise FabisearchError("not a label file; give a .label.gii", atlas.path)
        values, positions = np.unique(atlas.values[0].astype(int), return_inverse=True)
        is_roi = [key > 0 and atlas.names.get(key, "").lower() not in BACKGROUND for key in values]
        numbers.append(((len(keys) + np.cumsum(is_roi)) * is_roi)[positions])
        keys += values[is_roi].tolist()
        names += [atlas.names.get(key) or str(key) for key in values[is_roi]]
        sides += [atlas.side] * sum(is_roi)
    if len(keys) < 2:
        raise FabisearchError("it has fewer than two parcels; give a parcellation", atlases[0].path)
    indices = keys if keys == sorted(set(keys)) else list(range(1, len(keys) + 1))
    if settings.labels and (labels := labels_for(indices, settings, remarks)):
        rois = labels.rois.take([labels.indices.index(index) for index in indices])
    else:
        if len(set(names)) < len(names):
            names = [f"{side}_{name}".lstrip("_") for side, name in zip(sides, names, strict=True)]
        named = rois_from_names(distinct(names, indices))
        rois = Rois(named.names, named.communities, tuple(sides) if all(sides) else None)
    return np.concatenate(numbers), Labels(rois, tuple(indices))


def read_gifti(path: Path, settings: Settings, remarks: Remarks) -> Recording:
    """Open a GIFTI run. Its name need not tell: micapipe calls its series .shape.gii."""
    if extension(path) not in (".func.gii", ".shape.gii", ".gii"):
        raise FabisearchError("this GIFTI file holds no time series; give a .func.gii", path)
    if not extension(atlas_image(settings)).endswith(".gii"):
        raise FabisearchError(
            "a GIFTI run needs a GIFTI atlas of the same mesh; give --atlas FILE.label.gii, or "
            "make a CIFTI dtseries with `wb_command -cifti-create-dense-timeseries`",
            path,
        )
    atlases = _both_sides(atlas_image(settings))
    runs = [part for run in _both_sides(path) for part in _laid_out(run, atlases)]
    runs, atlases = _matched(runs, atlases, remarks)
    numbers, labels = _parcels(atlases, settings, remarks)
    n_volumes = len(runs[0].values)
    check_size(n_volumes, len(labels.rois))

    def means(progress: Progress) -> tuple[np.ndarray, np.ndarray]:
        sizes = np.bincount(numbers)[1:]
        return _means((run.values for run in runs), numbers, sizes, n_volumes, progress)

    return Recording(labels.rois, n_volumes, means, "grayordinates")


def _laid_out(run: _Surface, atlases: list[_Surface]) -> list[_Surface]:
    """One array may be either way round, and may hold the left hemisphere and then the right."""
    sizes = [atlas.values.shape[1] for atlas in atlases]
    fitting = {*sizes, sum(sizes)}
    values = run.values
    values = values.T if values.shape[1] not in fitting and len(values) in fitting else values
    if len(values) == 1:
        raise FabisearchError("this GIFTI file holds one map and no time series; give a run")
    if len(atlases) == 2 and values.shape[1] == sum(sizes):
        halves = zip(np.hsplit(values, sizes[:1]), atlases, strict=True)
        return [replace(run, values=half, side=atlas.side) for half, atlas in halves]
    return [replace(run, values=values)]


def _matched(
    runs: list[_Surface], atlases: list[_Surface], remarks: Remarks
) -> tuple[list[_Surface], list[_Surface]]:
    """The hemispheres that both the run and the atlas have."""
    if all(surface.side for surface in runs + atlases):
        sides = {run.side for run in runs} & {atlas.side for atlas in atlases}
        runs, atlases = ([s for s in group if s.side in sides] for group in (runs, atlases))
    if not runs or len(runs) != len(atlases):
        raise FabisearchError(
            "the run and the atlas are not of the same hemispheres; keep each one's two files "
            "together, under names that differ only in hemi-L and hemi-R"
        )
    if len(runs) == 2:
        names = " and ".join(dict.fromkeys(run.path.name for run in runs))
        remarks.notes.append(f"Both hemispheres: {names}.")
    elif runs[0].side or atlases[0].side:
        remarks.warnings.append(
            "Only one hemisphere was read. For both, keep the run's and the atlas's two files "
            "together, under names that differ only in hemi-L and hemi-R."
        )
    for run, atlas in zip(runs, atlases, strict=True):
        if run.values.shape[1] != atlas.values.shape[1]:
            raise FabisearchError(
                f"it has {run.values.shape[1]} vertices and the atlas {atlas.values.shape[1]}; "
                "resample one to the other",
                run.path,
            )
        if len(run.values) != len(runs[0].values):
            lengths = " and ".join(str(len(run.values)) for run in runs)
            raise FabisearchError(f"its files have {lengths} volumes; give one whole run")
    return runs, atlases


def _means(
    chunks: Iterable[np.ndarray],
    numbers: np.ndarray,
    sizes: np.ndarray,
    n_volumes: int,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the means as volumes × parcels, and each one's usable fraction of its `sizes`.

    Each chunk is volumes × vertices, and `numbers` gives each vertex's parcel, or 0.
    """
    progress.stage("Reading grayordinates", len(numbers))
    sums, counts = np.zeros((len(sizes) + 1, n_volumes)), np.zeros(len(sizes) + 1)
    done = 0
    for chunk in chunks:
        usable = np.isfinite(chunk).all(axis=0) & (chunk != chunk[0]).any(axis=0)
        parcels = numbers[done : done + chunk.shape[1]][usable]
        np.add.at(sums, parcels, chunk.T[usable].astype(np.float64))
        np.add.at(counts, parcels, 1)
        done += chunk.shape[1]
        progress.advance(chunk.shape[1])
    return sums[1:].T / np.where(counts[1:], counts[1:], np.nan), counts[1:] / sizes
