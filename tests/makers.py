"""Small inputs with a known truth."""

import csv
import json
import sys
import time
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np

from fabisearch_cli.simulation.designs import abrupt, autoregressive, clustered

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared" / "data"
COMMAND = [sys.executable, "-m", "fabisearch_cli"]
QUICK = "--rank 4 --n-runs 10 --n-reps 100 --network-runs 10 --clusters 2 --min-dist 25 --no-report"
SCAN = "--method scan --rank 3 --network-runs 10 --clusters 2 --min-dist 25 --no-report"
GRID = np.diag([3.0, 3.0, 3.0, 1.0])


def planted(lengths=(60, 60), n_rois=24, seed=0, ar=0.0):
    """Two clusters, whose members alternate between halves and odd-even."""
    index = np.arange(n_rois)
    kinds = [clustered(index * 2 // n_rois, 0.0, 0.8), clustered(index % 2, 0.0, 0.8)]
    states = [kinds[n % 2] for n in range(len(lengths))]
    return abrupt(states, lengths, autoregressive(np.random.default_rng(seed), ar)).values


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def write_csv(name, values, names=None, delimiter=","):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerow(names or [f"roi{n}" for n in range(values.shape[1])])
        writer.writerows([["n/a" if np.isnan(v) else v for v in row] for row in values.tolist()])
    return path


def write_columns(name, **columns):
    return write_csv(name, np.column_stack(list(columns.values())), list(columns), "\t")


def rows(name):
    with Path(name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t" if str(name).endswith(".tsv") else ","))


def record(stem="run", folder="fabisearch_out"):
    return json.loads(Path(folder, f"{stem}_fabisearch.json").read_text())


def contents(folder, pattern="*.[ct]sv"):
    found = {p.relative_to(folder): p.read_bytes() for p in Path(folder).rglob(pattern)}
    assert found
    return found


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def save_image(name, voxels, affine=GRID, tr=2.0, unit="sec", kind=nib.Nifti1Image, dtype=None):
    image = kind(voxels, affine, dtype=dtype or voxels.dtype)
    image.set_sform(affine, "mni")
    if voxels.ndim == 4:
        image.header.set_zooms((*image.header.get_zooms()[:3], tr))
        image.header.set_xyzt_units("mm", unit)
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    nib.save(image, name)
    return Path(name)


def slabs(n_parcels=24):
    """An atlas whose parcels are 2 × 5 voxels each, side by side, with a margin."""
    labels = np.zeros((n_parcels + 2, 4, 7), dtype=np.int16)
    labels[1:-1, 1:3, 1:6] = np.arange(1, n_parcels + 1)[:, None, None]
    return labels


def painted(labels, series, baseline=100):
    table = np.vstack([np.zeros(len(series)), series.T + baseline])
    return table[labels].astype(np.float32)


@cache
def gordon_on(shape=(31, 37, 31), step=6.0):
    from nilearn.image import resample_img

    affine = nib.affines.from_matvec(np.eye(3) * step, [-90, -126, -72])
    atlas = resample_img(
        ROOT / "atlases/gordon333_dseg.nii.gz", affine, shape, interpolation="nearest"
    )
    return np.asarray(atlas.dataobj).astype(np.int16), affine


def confound_columns(n_volumes, seed=1):
    names = [
        "trans_x",
        "trans_y",
        "trans_z",
        "rot_x",
        "rot_y",
        "rot_z",
        "white_matter",
        "csf",
        "global_signal",
    ]
    columns = dict(zip(names, 0.01 * noise(9, n_volumes, seed=seed), strict=True))
    return columns | {"framewise_displacement": np.r_[np.nan, np.full(n_volumes - 1, 0.1)]}
