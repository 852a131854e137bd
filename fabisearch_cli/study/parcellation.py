"""The ROIs of a study: which runs have them, and communities that mean the same in all."""

import gzip
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine
from scipy.cluster.hierarchy import cut_tree, ward
from scipy.spatial import KDTree

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.run import Run
from fabisearch_cli.core.signals import correlations, unit_length
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import atlas_space, gordon_labels
from fabisearch_cli.inputs.bids import entities, is_adult_mni
from fabisearch_cli.inputs.images.volumetric import load_atlas
from fabisearch_cli.settings import DEFAULT_ATLAS, Settings, make_settings
from fabisearch_cli.wording import counted, some_of

Names = tuple[str, ...]
Source = Literal["labels", "overlap", "distance", "clustering"]

OTHER = "Other"
# Gordon's parcels are a thin cortical ribbon, so a cortical ROI overlaps them only in part.
LEAST_OVERLAP = 0.1
FARTHEST_MM = 6.0
N_CLUSTERS = 7
_RUNS_FOR_CLUSTERS = 40
_FEWEST_ROWS = 15


@dataclass(frozen=True, eq=False)
class Parcellation:
    """ROIs that all have a community, and where they lie if an atlas volume says so."""

    rois: Rois
    source: Source
    volume: Any = None  # a NIfTI image that numbers the ROIs from 1, in their order

    @property
    def communities(self) -> tuple[str, ...]:
        """Each ROI's community."""
        return self.rois.communities or ()

    @cached_property
    def origin(self) -> str:
        """A sentence that says where the communities come from."""
        gordon = "ROIs were given the communities of Gordon et al. (2016) by"
        rest = f"; {self.communities.count(OTHER)} are unassigned."
        return {
            "labels": "Communities are those of the ROIs' labels.",
            "overlap": f"{gordon} their largest overlap in MNI space{rest}",
            "distance": f"{gordon} the nearest parcel within {FARTHEST_MM:g} mm of their "
            f"coordinates, taken to be in MNI space{rest}",
            "clustering": "Communities come from clustering the study's mean correlation matrix "
            f"(Ward's method, {counted(len(set(self.communities)), 'cluster')}).",
        }[self.source]

    @property
    def has_named_communities(self) -> bool:
        """Whether the communities' names say more than the ROIs' own."""
        return self.source != "clustering" and len(set(self.communities)) > 1

    def painted(self, values: np.ndarray) -> bytes:
        """Return a gzipped NIfTI with each ROI's value in its voxels, and 0 elsewhere."""
        by_number = np.nan_to_num([0, *values]).astype(np.float32)
        image = nib.Nifti1Image(by_number[np.asarray(self.volume.dataobj)], self.volume.affine)
        image.header.set_xyzt_units("mm")
        return gzip.compress(image.to_bytes(), compresslevel=1, mtime=0)


def usual_rois(runs: Sequence[Run]) -> Names:
    """Return the names of the commonest set of ROIs, or of the largest of several such."""
    counts = Counter(run.rois.names for run in runs)
    return max(counts, key=lambda names: (counts[names], len(names)), default=())


def usable(runs: Sequence[Run], names: Names, analysis: str, remarks: Remarks) -> list[Run]:
    """Keep the runs that are long enough and have these ROIs, or most of them by name.

    `analysis` begins the warnings, as in "The pooled test of rest".
    """
    left_out: dict[str, list[Run]] = {}
    kept = []
    for run in runs:
        if run.rois.names != names and not _matches_by_name(run.rois.names, names):
            reason = "their ROIs are not those of the others; use one atlas"
        elif not any(stretches(run)):
            reason = "they have too few usable volumes"
        else:
            kept.append(run)
            continue
        left_out.setdefault(reason, []).append(run)
    for reason, own in left_out.items():
        leave_out(own, analysis, reason, remarks)
    if matched := [run for run in kept if run.rois.names != names]:
        remarks.warnings.append(
            f"{analysis} uses {len(names)} ROIs. It matches those of "
            f"{_some(matched)} by name, as they lack some or have others."
        )
    return kept


def leave_out(runs: Sequence[Run], analysis: str, reason: str, remarks: Remarks) -> None:
    """Name the runs that one analysis does without, in a warning and in left_out.csv."""
    remarks.left_out += [run.left_out(reason, analysis.removeprefix("The ")) for run in runs]
    remarks.warnings.append(f"{analysis} leaves out {_some(runs)}: {reason}.")


def _some(runs: Sequence[Run]) -> str:
    return f"{counted(len(runs), 'run')} ({some_of([run.name for run in runs])})"


def _matches_by_name(own: Names, names: Names) -> bool:
    # Names that merely count the columns do not say which ROI is missing.
    parts = [re.fullmatch(r"(\D*)(\d+)", name) for name in own]
    starts = {part and (part[1], int(part[2]) - position) for position, part in enumerate(parts)}
    only_count = len(starts) == 1 and None not in starts
    return not only_count and 2 * len(set(own) & set(names)) > max(len(own), len(names))


def values_by_name(run: Run, names: Names, rows: slice = slice(None)) -> np.ndarray:
    """Read kept volumes × the named ROIs, with NaN for an ROI that the run lacks."""
    values = run.values()[rows]
    if run.rois.names == names:
        return values
    columns = {name: column for column, name in enumerate(run.rois.names)}
    padded = np.column_stack([values, np.full(len(values), np.nan)])
    return padded[:, [columns.get(name, -1) for name in names]]


def stretches(run: Run) -> Iterator[tuple[int, int, slice]]:
    """Yield the first volume, the stop and the kept rows of each long part between joins."""
    timeline = run.timeline
    for part in timeline.segments(()):
        if part.n_volumes >= _FEWEST_ROWS:
            rows = slice(timeline.split(part.start), timeline.split(part.stop))
            yield part.start, part.stop, rows


def parcellation_of(runs: Sequence[Run]) -> Parcellation:
    """Find the communities of runs that have the same ROIs.

    They are the labels' own; or else Gordon's, for ROIs in MNI space; or else one clustering.
    """
    rois, settings = runs[0].rois, runs[0].settings
    volume = _atlas_volume(rois, settings)
    if rois.communities:
        return Parcellation(rois, "labels", volume)
    source: Source = "distance" if volume is None else "overlap"
    communities = []
    if _may_be_mni(settings) and volume is not None:
        communities = gordon_by_overlap(volume, len(rois))
    elif _may_be_mni(settings) and rois.coordinates is not None:
        communities = gordon_by_distance(rois.coordinates)
    # Where most ROIs miss the cortex, they are subcortical or their space is another.
    if 2 * communities.count(OTHER) >= len(communities):
        source, communities = "clustering", _clusters(runs)
    return Parcellation(replace(rois, communities=tuple(communities)), source, volume)


def _may_be_mni(settings: Settings) -> bool:
    space = atlas_space(settings)
    return is_adult_mni(space) if space else "sub" not in entities(Path(settings.atlas))


def _atlas_volume(rois: Rois, settings: Settings) -> Any:
    """Return the atlas with the ROIs numbered in the study's order; None if it has others."""
    if settings.atlas == DEFAULT_ATLAS and set(rois.names) != set(gordon_labels().rois.names):
        return None
    try:
        image, labels = load_atlas(settings, Remarks())
    except FabisearchError:  # surfaces, 4D maps, or a file that has since been moved
        return None
    if set(labels.rois.names) != set(rois.names):
        return None
    numbers = np.array([0, *(rois.names.index(name) + 1 for name in labels.rois.names)], np.int16)
    return nib.Nifti1Image(numbers[np.asarray(image.dataobj)], image.affine)


def _gordon() -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return a volume of community numbers, its affine, and the communities by number."""
    image, labels = load_atlas(make_settings({}), Remarks())
    communities = labels.rois.communities or ()
    names = [OTHER, *dict.fromkeys(communities)]
    numbers = np.array([0, *map(names.index, communities)], dtype=np.uint8)
    names = [OTHER if name == "None" else name for name in names]
    return numbers[np.asarray(image.dataobj)], image.affine, names


def gordon_by_overlap(volume: Any, n_rois: int) -> list[str]:
    """Give each ROI of a numbered MNI volume the Gordon community that it overlaps most."""
    gordon, affine, names = _gordon()
    numbers = np.asarray(volume.dataobj)
    voxels = np.argwhere(numbers)
    places = np.rint(apply_affine(np.linalg.inv(affine) @ volume.affine, voxels)).astype(int)
    inside = ((places >= 0) & (places < gordon.shape)).all(axis=1)
    found = np.zeros(len(voxels), dtype=int)
    found[inside] = gordon[tuple(places[inside].T)]
    overlaps = np.zeros((n_rois, len(names)))
    np.add.at(overlaps, (numbers[tuple(voxels.T)] - 1, found), 1)
    return [
        names[1 + row[1:].argmax()] if row[1:].sum() > LEAST_OVERLAP * row.sum() else OTHER
        for row in overlaps
    ]


def gordon_by_distance(coordinates: np.ndarray) -> list[str]:
    """Give each row of MNI coordinates the community of the nearest Gordon parcel."""
    gordon, affine, names = _gordon()
    voxels = np.argwhere(gordon)
    distances, nearest = KDTree(apply_affine(affine, voxels)).query(np.nan_to_num(coordinates))
    is_near = (distances <= FARTHEST_MM) & np.isfinite(coordinates).all(axis=1)
    return [names[number] for number in gordon[tuple(voxels[nearest].T)] * is_near]


def _clusters(runs: Sequence[Run]) -> list[str]:
    """Cluster the ROIs by their rows of the mean correlation matrix."""
    n_rois = len(runs[0].rois)
    sample = runs[:: -(-len(runs) // _RUNS_FOR_CLUSTERS)]
    total = sum((correlations(run.values()) for run in sample), np.zeros((n_rois, n_rois)))
    profiles = unit_length(total - total.mean(axis=1, keepdims=True))
    n_clusters = min(N_CLUSTERS, max(n_rois // 4, 1))
    return [f"Cluster {number + 1}" for number in cut_tree(ward(profiles), n_clusters).ravel()]
