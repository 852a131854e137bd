"""Write simulated series as a table or as a NIfTI run, with their truth beside them."""

import gzip
import io
import json
from collections.abc import Sequence
from dataclasses import astuple, fields, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import gordon_labels
from fabisearch_cli.inputs.files import extension, stem_of
from fabisearch_cli.results.file_sets import FileSet, of_simulation
from fabisearch_cli.results.folder import Content, ResultsFolder, checksums_of
from fabisearch_cli.results.names import FORMAT_VERSION
from fabisearch_cli.results.tables import table_text
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.settings import make_settings
from fabisearch_cli.simulation import brains, designs, drug_study, resting_study
from fabisearch_cli.simulation.designs import DEFAULT_TR, Simulation, band_passed

# The MNI box in 4 mm voxels, which still hold every Gordon parcel.
_SHAPE = (46, 55, 46)
_AFFINE = np.array([[4.0, 0, 0, -90], [0, 4, 0, -126], [0, 0, 4, -72], [0, 0, 0, 1]])
_BASELINE, _SIGNAL, _VOXEL_NOISE = 1000, 10, 5
_STUDIES = {"drug": drug_study, "rest": resting_study}
_EVENT_COLUMNS = ("onset", "duration", "trial_type")


def generate(name: str, seed: int, ar: float = 0.0, band_pass: bool = False) -> Simulation:
    """Draw one data set of the demo, or of one of the simulations of Ondrus et al."""
    simulation = brains.demo(seed, ar) if name == "demo" else designs.simulate(name, seed, ar)
    return _filtered(simulation, band_pass)


def save_simulation(name: str, path: Path, seed: int, ar: float, band_pass: bool) -> str:
    """Write a run to the file `path`, or a study to that folder; return a line that says so."""
    recipe = {"name": name, "seed": seed, "ar": ar, "band_pass": band_pass}
    if name in _STUDIES:
        return _save_study(_STUDIES[name], ResultsFolder(path), recipe)
    folder = ResultsFolder(path if name == "study" else path.parent)
    runs = _runs(recipe, path.name)
    files: dict[str, Content] = {}
    written: list[str | None] = []
    for file, (simulation, details) in runs.items():
        truth = of_simulation(stem_of(Path(file)))
        earlier = _written_earlier(folder, truth, file)
        files[file], described = _contents(simulation, folder.path / file, seed)
        # A table and an image of one name share their truth file.
        listed = earlier | checksums_of({file: files[file]})
        files[truth.name] = json.dumps(recipe | details | described | {"files": listed}) + "\n"
        written += [
            earlier.get(file),
            folder.checksum(truth.name) if folder.record(truth) else None,
        ]
    if name == "study":
        events = [(0, 160, "silence"), (160, 360, "story")]
        files["events.tsv"] = table_text(_EVENT_COLUMNS, events, "\t")
    folder.save(files, written)
    if name == "study":
        return f"{path}: {len(runs)} runs, their truth, and events.tsv"
    changes = ", ".join(str(a) if a == b else f"{a} to {b}" for a, b in simulation.changes)
    n_volumes, n_rois = simulation.values.shape
    return (
        f"{path}: {n_volumes} volumes × {n_rois} ROIs; true changes: {changes or 'none'} (see "
        f"{truth.name})"
    )


def _save_study(study: ModuleType, folder: ResultsFolder, recipe: dict[str, Any]) -> str:
    subjects, tr = study.subjects(recipe["seed"]), study.TR
    runs = [run for one in subjects for run in study.runs_of(one, recipe["seed"], recipe["ar"])]
    columns = [field.name for field in fields(drug_study.Subject)]
    files: dict[str, Content] = {
        "participants.tsv": table_text(columns, map(astuple, subjects), "\t")
    }
    if study.EVENTS:
        files["events.tsv"] = table_text(_EVENT_COLUMNS, study.EVENTS, "\t")
    beside = ", ".join(files)
    for run in runs:
        values = band_passed(run.values, tr) if recipe["band_pass"] else run.values
        table = io.StringIO()
        header = "\t".join(drug_study.rois().names)
        np.savetxt(table, values, "%.3f", "\t", header=header, comments="")
        files[f"{run.name}_timeseries.tsv"] = table.getvalue()
        files[f"{run.name}_timeseries.json"] = json.dumps({"RepetitionTime": tr}) + "\n"
    truth = of_simulation("study")
    earlier = (folder.record(truth) or {}).get("files", {})
    described = {
        "format_version": FORMAT_VERSION,
        "tr": tr,
        "change_ranges": {run.name: run.changes for run in runs},
        "states": {run.name: run.states for run in runs},
        "files": checksums_of(files),
    }
    files[truth.name] = json.dumps(recipe | described) + "\n"
    folder.save(files, [*earlier.values(), folder.checksum(truth.name) if earlier else None])
    people = f"{len(subjects)} subjects {study.DESCRIPTION}"
    return f"{folder.path}: {people}, with {beside} and {truth.name}"


def _runs(recipe: dict[str, Any], file: str) -> dict[str, tuple[Simulation, dict[str, Any]]]:
    """Return each run by the name of its file, with the further keys of its truth."""
    name, seed, ar, band_pass = (recipe[key] for key in ("name", "seed", "ar", "band_pass"))
    if name != "study":
        return {file: (generate(name, seed, ar, band_pass), {})}
    return {
        f"{run.name}_timeseries.tsv": (_filtered(run.simulation, band_pass), {"states": run.states})
        for run in brains.study(seed, ar)
    }


def _written_earlier(folder: ResultsFolder, truth: FileSet, file: str) -> dict[str, str]:
    """Release 1 kept no checksums, but its recipe gives the same bytes again."""
    record = folder.record(truth)
    if record is None or "files" in record:
        return dict(record["files"]) if record else {}
    runs = _runs(record, file)
    return checksums_of(
        {file: _contents(runs[file][0], Path(file), record["seed"])[0]} if file in runs else {}
    )


def _filtered(simulation: Simulation, band_pass: bool) -> Simulation:
    return replace(simulation, values=band_passed(simulation.values)) if band_pass else simulation


def _contents(simulation: Simulation, path: Path, seed: int) -> tuple[bytes, dict[str, Any]]:
    """Return the file's bytes, and its truth."""
    values, gordon = simulation.values, gordon_labels().rois.names
    names = (
        gordon
        if values.shape[1] == len(gordon)
        else [f"ROI{n}" for n in range(1, values.shape[1] + 1)]
    )
    if extension(path) == ".nii":
        values = _fitted_to_atlas(values, len(gordon))
    content = _encode(values, names, path, seed)
    rois = _evenly(simulation.values.shape[1], values.shape[1])
    return gzip.compress(content, 1, mtime=0) if path.suffix == ".gz" else content, {
        "format_version": FORMAT_VERSION,
        "tr": DEFAULT_TR,
        "change_points": [(first + last) // 2 for first, last in simulation.changes],
        "change_ranges": simulation.changes,
        "clusters": [membership[rois].tolist() for membership in simulation.memberships],
    }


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
            return painted(values, seed)
    raise FabisearchError(
        "unknown kind of file; end the name with .csv, .tsv, .npy, .nii or .nii.gz", path
    )


def painted(values: np.ndarray, seed: int) -> bytes:
    """Return a NIfTI run whose Gordon parcels follow the columns, with noise in each voxel."""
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
