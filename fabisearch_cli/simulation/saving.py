"""Write simulated series as a table or as a NIfTI run, with their truth beside them."""

import gzip
import io
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import gordon_labels
from fabisearch_cli.inputs.files import extension, stem_of
from fabisearch_cli.inputs.series import Remarks
from fabisearch_cli.results.atomic import write_atomically
from fabisearch_cli.results.delimited import table_text
from fabisearch_cli.results.names import FORMAT_VERSION
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.settings import make_settings
from fabisearch_cli.simulation import brains, designs
from fabisearch_cli.simulation.designs import Simulation
from fabisearch_cli.simulation.filtering import DEFAULT_TR, band_passed

# The MNI box in 4 mm voxels, which still hold every Gordon parcel.
_SHAPE = (46, 55, 46)
_AFFINE = np.array([[4.0, 0, 0, -90], [0, 4, 0, -126], [0, 0, 4, -72], [0, 0, 0, 1]])
_BASELINE, _SIGNAL, _VOXEL_NOISE = 1000, 10, 5


def generate(name: str, seed: int, ar: float = 0.0, band_pass: bool = False) -> Simulation:
    simulation = brains.demo(seed, ar) if name == "demo" else designs.simulate(name, seed, ar)
    return _filtered(simulation, band_pass)


def save_simulation(name: str, path: Path, seed: int, ar: float, band_pass: bool) -> str:
    """Returns a line that says what was written."""
    recipe = {"name": name, "seed": seed, "ar": ar, "band_pass": band_pass}
    if name == "study":
        runs = brains.study(seed, ar)
        for run in runs:
            simulation = _filtered(run.simulation, band_pass)
            _save(simulation, path / f"{run.name}_timeseries.tsv", recipe | {"states": run.states})
        events = [(0, 160, "silence"), (160, 360, "story")]
        write_atomically(
            path / "events.tsv", table_text(["onset", "duration", "trial_type"], events, "\t")
        )
        return f"{path}: {len(runs)} runs, their truth, and events.tsv"
    simulation = generate(name, seed, ar, band_pass)
    truth = _save(simulation, path, recipe)
    changes = ", ".join(str(a) if a == b else f"{a} to {b}" for a, b in simulation.changes)
    n_volumes, n_rois = simulation.values.shape
    return (
        f"{path}: {n_volumes} volumes × {n_rois} ROIs; true changes: {changes or 'none'} (see "
        f"{truth.name})"
    )


def _filtered(simulation: Simulation, band_pass: bool) -> Simulation:
    return replace(simulation, values=band_passed(simulation.values)) if band_pass else simulation


def _save(simulation: Simulation, path: Path, recipe: dict[str, object]) -> Path:
    values, gordon = simulation.values, gordon_labels().rois.names
    names = (
        gordon
        if values.shape[1] == len(gordon)
        else [f"ROI{n}" for n in range(1, values.shape[1] + 1)]
    )
    if extension(path) == ".nii":
        values = _fitted_to_atlas(values, len(gordon))
    content = _encode(values, names, path, int(str(recipe["seed"])))
    write_atomically(path, gzip.compress(content, 1, mtime=0) if path.suffix == ".gz" else content)
    rois = _evenly(simulation.values.shape[1], values.shape[1])
    truth = path.with_name(f"{stem_of(path)}_truth.json")
    described = recipe | {
        "format_version": FORMAT_VERSION,
        "tr": DEFAULT_TR,
        "change_points": [(first + last) // 2 for first, last in simulation.changes],
        "change_ranges": simulation.changes,
        "clusters": [membership[rois].tolist() for membership in simulation.memberships],
    }
    write_atomically(truth, json.dumps(described) + "\n")
    return truth


def _evenly(n_available: int, n_wanted: int) -> np.ndarray:
    return np.arange(n_wanted) * n_available // n_wanted


def _fitted_to_atlas(values: np.ndarray, n_parcels: int) -> np.ndarray:
    return values[:, _evenly(values.shape[1], n_parcels)]


def _encode(values: np.ndarray, names: Sequence[str], path: Path, seed: int) -> bytes:
    match extension(path):
        case ".csv" | ".tsv" as kind:
            return table_text(names, values.tolist(), "," if kind == ".csv" else "\t").encode()
        case ".npy":
            content = io.BytesIO()
            np.save(content, values)
            return content.getvalue()
        case ".nii":
            return _painted(values, seed)
    raise FabisearchError(
        "unknown kind of file; end the name with .csv, .tsv, .npy, .nii or .nii.gz", path
    )


def _painted(values: np.ndarray, seed: int) -> bytes:
    import nibabel as nib

    from fabisearch_cli.inputs.images.volumetric import load_atlas, on_grid

    parcels = on_grid(load_atlas(make_settings({}), Remarks())[0], _SHAPE, _AFFINE)
    signal = values.T[parcels[parcels > 0] - 1]
    noise = stream(seed, "voxel noise").standard_normal(signal.shape)
    voxels = np.zeros((*_SHAPE, len(values)), dtype=np.int16)
    voxels[parcels > 0] = np.rint(_BASELINE + _SIGNAL * signal + _VOXEL_NOISE * noise)
    image = nib.Nifti1Image(voxels, _AFFINE)
    image.set_sform(_AFFINE, "mni")
    image.set_qform(_AFFINE, "mni")
    image.header.set_zooms((4, 4, 4, DEFAULT_TR))
    image.header.set_xyzt_units("mm", "sec")
    return bytes(image.to_bytes())
