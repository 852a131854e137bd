"""Read GIFTI runs with GIFTI label files, usually one of each for a hemisphere."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.gifti import GiftiImage

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import atlas_image, labels_for
from fabisearch_cli.inputs.files import extension, read_bytes
from fabisearch_cli.inputs.images.parcel_means import surface_means
from fabisearch_cli.inputs.labels import BACKGROUND, Labels, distinct, rois_from_names
from fabisearch_cli.inputs.limits import MAX_SURFACE_BYTES, check_size
from fabisearch_cli.inputs.pairs import hemisphere_in_name, other_hemisphere
from fabisearch_cli.inputs.recording import Recording
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings import Settings

_STRUCTURES = {"CortexLeft": "L", "CortexRight": "R"}


@dataclass(frozen=True)
class _Surface:
    path: Path
    values: np.ndarray  # volumes or maps × vertices
    names: dict[int, str]  # of a label file's keys
    side: str  # L, R, or empty where unknown


def _open(path: Path) -> _Surface:
    content = read_bytes(path, MAX_SURFACE_BYTES)
    try:
        image: Any = GiftiImage.from_bytes(content)
        # One array for each volume, or one of vertices × volumes.
        values = np.column_stack([array.data for array in image.darrays]).T
    except Exception:
        raise FabisearchError(
            "not a GIFTI file of series or labels, or cut off; give a .func.gii or .label.gii", path
        ) from None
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


def atlas_labels(settings: Settings, remarks: Remarks) -> Labels:
    """Return the ROIs of the GIFTI atlas, the left hemisphere's first."""
    return _parcels(_both_sides(atlas_image(settings)), settings, remarks)[1]


def read(path: Path, settings: Settings, remarks: Remarks) -> Recording:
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
        return surface_means((run.values for run in runs), numbers, sizes, n_volumes, progress)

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
