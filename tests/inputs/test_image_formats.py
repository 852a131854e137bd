"""GIFTI, HEAD/BRIK, numbered volumes, 4D atlases, and the names of spaces."""

import gzip
import json
import re
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nibabel import gifti

from fabisearch_cli import FabisearchError, extract
from fabisearch_cli.experiment.discovery import expand
from fabisearch_cli.inputs.companions import find_companions, reading_hints
from fabisearch_cli.settings import make_settings
from tests.makers import GRID, gordon_on, noise, painted, save_image, slabs

SERIES = noise(20, 6)
RAW = {"filter": False, "detrend": False, "standardize": False}


def save_surfaces(run, atlas, sides="LR"):
    keys = np.repeat(np.arange(4, dtype=np.int32), 5)
    for side, values in zip(sides, np.hsplit(SERIES, 2), strict=False):
        volumes = [gifti.GiftiDataArray(volume) for volume in painted(keys, values).T]
        gifti.GiftiImage(darrays=volumes).to_filename(run.format(side))
        labels = gifti.GiftiImage(darrays=[gifti.GiftiDataArray(keys, "label")])
        for key, name in enumerate(["???", "a", "b", "c"]):
            labels.labeltable.labels.append(gifti.GiftiLabel(key))
            labels.labeltable.labels[-1].label = name
        labels.to_filename(atlas.format(side))


@pytest.mark.parametrize(
    ("run", "atlas", "sides"),
    [
        ("sub-1_hemi-{}_bold.func.gii", "atlas_hemi-{}_dseg.label.gii", "LR"),
        ("rest.{}.func.gii", "parcels.{}.32k_fs_LR.label.gii", "LR"),
        ("{}.rest.gii", "{}.parcels.label.gii", ("lh", "rh")),
    ],
)
def test_both_hemispheres_are_found_from_either(run, atlas, sides):
    save_surfaces(run, atlas, sides)
    for own, other in (sides, sides[::-1]):
        series = extract(run.format(own), atlas=atlas.format(other), **RAW)
        np.testing.assert_allclose(series.values, SERIES + 100, atol=1e-4)
    assert series.rois.names == ("L_a", "L_b", "L_c", "R_a", "R_b", "R_c")
    assert expand([run.format("*")]) == [Path(run.format(sides[0]))]
    assert extract(SERIES, atlas=atlas.format(own)).rois.names == series.rois.names


def test_surfaces_that_are_not_whole():
    run, atlas = "run_hemi-{}.func.gii", "atlas_hemi-{}.label.gii"
    save_surfaces(run, atlas)
    with pytest.raises(FabisearchError, match=r"give --atlas FILE\.label\.gii"):
        extract(run.format("L"))
    with pytest.raises(FabisearchError, match="give a NIfTI or other volume"):
        extract(save_image("run.nii", painted(slabs(6), SERIES)), atlas=atlas.format("L"))
    Path(run.format("L")).unlink()
    series = extract(run.format("R"), atlas=atlas.format("L"), **RAW)
    np.testing.assert_allclose(series.values, SERIES[:, 3:] + 100, atol=1e-4)
    assert "Only one hemisphere" in series.warnings[0]
    Path(run.format("R")).write_text("<GIFTI")
    with pytest.raises(FabisearchError, match="cut off"):
        extract(run.format("R"), atlas=atlas.format("L"))


@pytest.mark.parametrize("transposed", [False, True])
def test_a_series_of_both_hemispheres_in_one_array_of_a_shape_file(transposed):
    save_surfaces("run_hemi-{}.func.gii", "atlas_hemi-{}.label.gii")
    keys = np.repeat(np.arange(4), 5)
    vertices = np.vstack([painted(keys, half) for half in np.hsplit(SERIES[:15], 2)])

    def read(values):
        array = gifti.GiftiDataArray(values, "shape")
        gifti.GiftiImage(darrays=[array]).to_filename("clean.shape.gii")
        return extract("clean.shape.gii", atlas="atlas_hemi-L.label.gii", **RAW)

    series = read(vertices.T if transposed else vertices)
    np.testing.assert_allclose(series.values, SERIES[:15] + 100, atol=1e-4)
    with pytest.raises(FabisearchError, match="one map and no time series"):
        read(vertices[:, 0])


def save_afni(name, voxels, factors, packed=False):
    """As scaled shorts, with a TR of 1500 ms."""
    attributes = {
        "DATASET_RANK": [3, len(factors)],
        "DATASET_DIMENSIONS": list(voxels.shape[:3]),
        "TAXIS_NUMS": [len(factors), 0, 77001],
        "BRICK_TYPES": [1] * len(factors),
        "BRICK_FLOAT_FACS": factors,
        "DELTA": [-3.0, -3.0, 3.0],
        "TAXIS_FLOATS": [0.0, 1500.0],
        "IJK_TO_DICOM_REAL": (np.diag([-1, -1, 1]) @ GRID[:3]).ravel().tolist(),
    }
    blocks = [
        f"type = {'integer' if isinstance(values[0], int) else 'float'}-attribute\n"
        f"name = {key}\ncount = {len(values)}\n{' '.join(map(str, values))}\n"
        for key, values in attributes.items()
    ]
    blocks.append("type = string-attribute\nname = BYTEORDER_STRING\ncount = 10\n'MSB_FIRST~\n")
    Path(f"{name}.HEAD").write_text("\n" + "\n".join(blocks))
    content = (voxels / factors).round().astype(">i2").tobytes("F")
    brik = Path(f"{name}.BRIK{'.gz' * packed}")
    brik.write_bytes(gzip.compress(content) if packed else content)
    return brik


@pytest.mark.parametrize("packed", [False, True])
def test_head_and_brik_with_a_scale_for_each_volume(packed, monkeypatch):
    monkeypatch.setattr("fabisearch_cli.inputs.images.nifti._CHUNK_VALUES", 7 * 224)
    factors = np.linspace(0.004, 0.008, 20).tolist()
    brik = save_afni("errts.s1+tlrc", painted(slabs(6), SERIES), factors, packed)
    atlas = save_afni("atlas+tlrc", slabs(6)[..., None], [1.0], packed)
    for name in (brik, "errts.s1+tlrc.HEAD"):
        series = extract(name, atlas="atlas+tlrc.HEAD", **RAW)
        np.testing.assert_allclose(series.values, SERIES + 100, atol=0.005)
        assert series.timeline.tr == 1.5
    found = find_companions(Path(name), make_settings({"atlas": "atlas+tlrc.HEAD"}))
    assert {brik, atlas} <= set(found.by_role().values())
    assert len(expand(["errts.*"])) == 1
    with pytest.raises(FabisearchError, match="orig is not the atlas's space"):
        extract(save_afni("rest+orig", painted(slabs(6), SERIES), factors))
    brik.unlink()
    with pytest.raises(FabisearchError, match="BRIK: no such file"):
        extract(name)


def save_volumes(form, series=SERIES):
    save_image("atlas.nii", slabs(6))
    volumes = np.moveaxis(painted(slabs(6), series), 3, 0)
    # Each file has a scale factor of its own.
    return [save_image(form.format(n), one, dtype=np.int16) for n, one in enumerate(volumes, 1)]


@pytest.mark.parametrize(
    "form", ["swrest_{0:05}.nii", "fS1-0005-{0:05}-{0:06}-01.hdr", "vol{0}.nii.gz", "{0:03}.nii"]
)
def test_numbered_volumes_are_one_run(form):
    files = save_volumes(f"rest/{form}")
    for given in (["rest"], ["rest/*"], list(map(str, reversed(files)))):
        assert expand(given) == files[:1]
    series = extract(files[0], atlas="atlas.nii", **RAW)
    np.testing.assert_allclose(series.values, SERIES + 100, atol=2e-3)
    later = extract(files[8], atlas="atlas.nii", **RAW)
    assert len(later.values) == 12 and "without the 8 before them" in later.warnings[0]


def test_an_spm_folder_gives_its_last_step_with_its_motion(cli):
    save_volumes("rest/f_{:03}.nii", noise(20, 6, seed=1))
    save_image("rest/meanf_001.nii", slabs(6))
    files = save_volumes("rest/swarf_{:03}.nii")
    np.savetxt("rest/rp_f_001.txt", noise(20, 6, seed=2) * np.repeat([0.1, 0.001], 3))
    command = "extract rest --atlas atlas.nii --tr 2 --no-filter --denoise motion -o out"
    assert "6 columns of rp_f_001.txt" in cli(command).output
    before = Path("out/swarf_001_timeseries.tsv").read_text()
    save_image(files[10], painted(slabs(6), noise(1, 6, seed=3))[..., 0])
    cli(command)
    assert Path("out/swarf_001_timeseries.tsv").read_text() != before


def test_numbered_volumes_must_be_whole_and_on_one_grid():
    files = save_volumes("w{:02}.nii")
    with pytest.raises(FabisearchError, match="also has the volumes w10"):
        expand(["w0*.nii"])
    save_image(files[4], slabs(6), 2 * GRID)
    with pytest.raises(FabisearchError, match=r"w05\.nii is not a volume on the same grid"):
        extract(files[0], atlas="atlas.nii", **RAW)
    files[4].unlink()
    with pytest.raises(FabisearchError, match="missing after w04"):
        extract(files[0], atlas="atlas.nii", **RAW)


def test_the_subjects_3d_images_are_no_run():
    files = save_volumes("sub-{:02}.nii")
    assert expand(["sub-*"]) == files
    with pytest.raises(FabisearchError, match="a 3D image"):
        extract(files[0], atlas="atlas.nii", **RAW)


@pytest.mark.parametrize(
    ("name", "kind", "voxels", "tr"),
    [
        ("timecourses.nii", nib.Nifti1Image, SERIES, None),
        ("timecourses.img", nib.AnalyzeImage, SERIES[..., None], None),
        ("waveforms.nii.gz", nib.Nifti1Image, SERIES.T[:, None, None], 1),
        ("waveforms.mgz", nib.MGHImage, SERIES.T[None, :, None], None),
    ],
)
def test_series_that_are_stored_as_an_image_are_a_table(name, kind, voxels, tr):
    kind(voxels.astype(np.float32), None).to_filename(name)
    series = extract(name, standardize=False)
    np.testing.assert_allclose(series.values, SERIES, atol=1e-6)
    assert (series.kind, series.timeline.tr) == ("table", tr)


def test_vertices_in_a_line_are_parcellated_by_an_atlas_of_their_shape():
    keys = np.repeat(np.arange(1, 7, dtype=np.int16), 3)[:, None, None]
    run = save_image("lh.nii", painted(keys, SERIES))
    series = extract(run, atlas=save_image("parcels.nii", keys), **RAW)
    np.testing.assert_allclose(series.values, SERIES + 100, atol=1e-4)


@pytest.mark.parametrize(
    ("motion", "options", "warning"),
    [
        ("notes.txt", {}, "Give --confounds FILE, or"),
        ("rp_task.txt", {}, "passed over beside it: rp_task.txt"),
        ("rp_arest.txt", {}, "Give --denoise motion"),
        ("rp_arest.txt", {"denoise": "motion"}, None),
        ("notes.txt", {"denoise": "none"}, None),
    ],
)
def test_an_image_from_which_no_confounds_were_removed_says_so(motion, options, warning):
    np.savetxt(motion, noise(20, 6, seed=2) * np.repeat([0.1, 0.001], 3))
    run = save_image("swarrest.nii", painted(slabs(6), SERIES))
    series = extract(run, atlas=save_image("atlas.nii", slabs(6)), **RAW, **options)
    assert warning in series.warnings[0] if warning else not series.warnings
    said = " ".join(series.notes + series.warnings)
    assert ("No confounds were regressed out" in said) == (not series.regressors)


def test_freesurfers_volumes():
    run = nib.MGHImage(painted(slabs(6), SERIES), GRID)
    run.header.set_zooms((3, 3, 3, 800))
    run.to_filename("run.mgz")
    nib.MGHImage(slabs(6), GRID).to_filename("aparc+aseg.mgz")
    series = extract("run.mgz", atlas="aparc+aseg.mgz", **RAW)
    np.testing.assert_allclose(series.values, SERIES + 100, atol=1e-4)
    assert series.timeline.tr == 0.8


def test_numbered_runs_stay_apart():
    runs = [save_image(f"run-{n}.nii", painted(slabs(6), SERIES)) for n in (1, 2, 3)]
    assert expand(["*.nii"]) == runs


def overlapping_maps():
    inside = (slabs(6)[..., None] == np.arange(1, 7)).astype(np.float32)
    return 0.003 * (inside + 0.3 * np.roll(inside, 1, axis=-1))


@pytest.mark.parametrize("fwhm", [None, 5])
def test_a_4d_atlas_is_fitted_as_by_nilearn(fwhm):
    from nilearn.maskers import NiftiMapsMasker

    atlas = save_image("maps.nii", overlapping_maps())
    run = save_image("run.nii", (100 + noise(8, 4, 7, 20)).astype(np.float32))
    expected = NiftiMapsMasker(atlas, smoothing_fwhm=fwhm, standardize=None).fit_transform(run)
    series = extract(run, atlas=atlas, smooth=fwhm, **RAW)
    np.testing.assert_allclose(series.values, expected, rtol=1e-4)


def test_maps_on_another_grid_are_fitted_to_the_usable_voxels_only():
    voxels = overlapping_maps() @ (100 + SERIES.T)
    voxels[2, 1, 1, 7], voxels[3, 1, 1], voxels[..., 11] = np.nan, 9, 0
    mirrored = GRID @ nib.affines.from_matvec(np.diag([-1, 1, 1]), [7, 0, 0])
    atlas = save_image("maps.nii.gz", overlapping_maps()[::-1], mirrored)
    Path("maps.csv").write_text(
        "Component,Difumo_names\n" + "\n".join(f"{n},m{n}" for n in "123456")
    )
    series = extract(save_image("run.nii", voxels[:, :, :5]), atlas=atlas, **RAW)
    np.testing.assert_allclose(series.values, np.delete(SERIES, 11, axis=0) + 100, atol=1e-3)
    assert series.coverage[0] == pytest.approx(0.8) and series.coverage[1] < 0.8
    assert series.rois.names[0] == "m1"
    assert series.rois.coordinates[:, 0].tolist() == [3, 6, 9, 12, 15, 18]


@pytest.mark.parametrize(
    ("run", "atlas", "outcome"),
    [
        ("sub-1_space-T1w", "sub-1_desc-aparcaseg_dseg", None),
        ("sub-1_space-MNIInfant+2", "tpl-MNIInfant_cohort-2_dseg", None),
        ("sub-1_space-template", "tpl-MNI152NLin6Asym_dseg", "Warning: .*which template"),
        ("sub-1_space-T1w", "sub-2_space-T1w_dseg", "Error: .*sub-1's own space.*sub-2's"),
        ("sub-1_space-T1w", "parcels", "Error: .*not the atlas's space"),
        ("sub-1_space-MNI152NLin6Asym", "sub-1_desc-aseg_dseg", "Error: .*not the atlas's space"),
        ("space-MNIInfant_cohort-2", "tpl-MNIInfant_cohort-9", "Error: .*cohort-2 .*cohort-9"),
    ],
)
def test_the_names_of_spaces(cli, run, atlas, outcome):
    save_image(f"{run}_bold.nii", painted(slabs(6), SERIES))
    save_image(f"{atlas}.nii", np.pad(slabs(6), (0, 1)))
    command = f"extract {run}_bold.nii --atlas {atlas}.nii --no-filter --denoise none"
    printed = cli(command, status=int("Error" in str(outcome))).stderr
    assert re.search(f"{outcome}.*--assume-space", printed) if outcome else "Warn" not in printed
    assert "Warning" not in cli(command, "--assume-space").stderr


def test_assume_space_still_refuses_a_head_that_lies_far_off():
    labels, affine = gordon_on()
    moved = nib.affines.from_matvec(np.eye(3), [60, 0, 0]) @ affine
    run = save_image("sub-1_space-T1w_bold.nii", painted(labels, noise(5, 333)), moved)
    with pytest.raises(FabisearchError, match="not in the atlas's space"):
        extract(run, assume_space=True)


def test_volume_timing_gives_the_tr_only_if_it_is_even():
    np.save("run.npy", SERIES)
    Path("run.json").write_text(json.dumps({"VolumeTiming": [4 + 2.5 * n for n in range(20)]}))
    assert extract("run.npy").timeline.tr == 2.5
    Path("run.json").write_text(json.dumps({"VolumeTiming": [n + n // 2 * 5 for n in range(20)]}))
    with pytest.raises(FabisearchError, match=r"run\.json: VolumeTiming has gaps of 1 to 6 s"):
        extract("run.npy", tr=2)


def test_hints_change_with_the_names_that_decide_a_reading_and_with_no_others():
    def hints(name, **options):
        source = Path(name)
        return json.dumps(reading_hints(source, find_companions(source, make_settings(options))))

    assert hints("a/run.nii") == hints("b/other.nii.gz")
    runs = ["r.txt", "r.netts", "r.nii", "space-T1w.nii", "desc-preproc.nii", "r+orig.HEAD"]
    assert len({hints(name) for name in runs}) == len(runs)
    tables = ["m.txt", "m.par", "rp_m.txt", "Movement_Regressors.txt"]
    assert len({hints("r.txt", confounds=name) for name in tables}) == len(tables)
