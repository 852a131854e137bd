import gzip
import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from fabisearch_cli import FabisearchError, extract
from tests.makers import GRID, gordon_on, noise, painted, rows, save_image, slabs

SERIES = noise(30, 6)
RAW = {"filter": False, "detrend": False, "standardize": False, "denoise": "none"}


@pytest.fixture(autouse=True)
def atlas(in_own_folder):
    return save_image("atlas.nii.gz", slabs(6))


def read(name, **options):
    return extract(name, **{"atlas": "atlas.nii.gz"} | RAW | options)


def voxels():
    return painted(slabs(6), SERIES)


def test_every_way_to_store_a_run_gives_the_same_series():
    mirrored = GRID @ nib.affines.from_matvec(np.diag([-1, 1, 1]), [7, 0, 0])
    files = [
        save_image("a.nii", voxels()),
        save_image("b.nii.gz", voxels()[::-1], mirrored),
        save_image("c.nii.gz", voxels(), kind=nib.Nifti2Image),
        save_image("d.hdr", voxels(), kind=nib.Nifti1Pair),
        Path("d.img"),
        save_image("e.nii.gz", voxels(), dtype=np.int16),
    ]
    for name in files:
        np.testing.assert_allclose(read(name).values, SERIES + 100, atol=2e-3)


def test_ties_in_resampling_fall_alike_for_las_and_ras():
    shifted = GRID @ nib.affines.from_matvec(np.eye(3), [0.5, 0, 0])
    mirrored = shifted @ nib.affines.from_matvec(np.diag([-1, 1, 1]), [7, 0, 0])
    data = noise(8, 4, 7, 10).astype(np.float32)
    ras, las = (
        read(save_image("a.nii", data, shifted)),
        read(save_image("b.nii", data[::-1], mirrored)),
    )
    np.testing.assert_allclose(ras.values, las.values, atol=1e-6)


@pytest.mark.parametrize("filler", [0, np.nan, np.inf])
def test_coverage_of_0_40_and_60_percent(filler):
    data = voxels()
    data[1], data[2, :, 3:], data[3, :, 4:] = filler, filler, filler
    series = read(save_image("run.nii", data))
    assert series.coverage == pytest.approx([0, 0.4, 0.6, 1, 1, 1])
    assert np.isnan(series.values[:, :2]).all() and "2 of 6 ROIs" in series.warnings[0]
    np.testing.assert_allclose(series.values[:, 2:], SERIES[:, 2:] + 100, atol=1e-4)


def test_slices_outside_the_field_of_view_and_the_mask_do_not_count():
    assert read(save_image("run.nii", voxels()[:, :, :4])).coverage == pytest.approx([0.6] * 6)
    mask = np.ones((8, 4, 7), dtype=np.uint8)
    mask[2, 1] = 0
    series = read(save_image("run.nii", voxels()), mask=save_image("mask.nii", mask))
    assert series.coverage == pytest.approx([1, 0.5, 1, 1, 1, 1])


def test_chunks_change_nothing_even_when_a_voxel_fails_late(monkeypatch):
    data = voxels()
    data[1, 1, 1] += 50
    data[1, 1, 1, 25] = np.nan
    data[..., 7] = np.nan
    monkeypatch.setattr("fabisearch_cli.inputs.images.nifti._CHUNK_VALUES", 4 * 224)
    series = read(save_image("run.nii.gz", data))
    np.testing.assert_allclose(series.values, np.delete(SERIES, 7, axis=0) + 100, atol=1e-4)


@pytest.mark.parametrize("fwhm", [None, 6])
def test_means_equal_nilearns_on_the_whole_image(fwhm):
    from nilearn.maskers import NiftiLabelsMasker

    name = save_image("run.nii", (100 + noise(8, 4, 7, 30)).astype(np.float32))
    expected = NiftiLabelsMasker(
        "atlas.nii.gz", smoothing_fwhm=fwhm, standardize=None
    ).fit_transform(name)
    np.testing.assert_allclose(read(name, smooth=fwhm).values, expected, atol=1e-3)


def test_a_parcel_that_vanishes_keeps_its_column():
    fine = np.kron(slabs(6), np.ones((3, 1, 1), dtype=np.int16)) * 10
    fine[3, 1, 1] = 15
    save_image(
        "atlas.nii.gz", fine, GRID @ nib.affines.from_matvec(np.diag([1 / 3, 1, 1]), [-1 / 3, 0, 0])
    )
    series = read(save_image("run.nii", voxels()))
    assert series.rois.names == ("10", "15", "20", "30", "40", "50", "60")
    assert series.usable.tolist() == [True, False, *[True] * 5]
    np.testing.assert_allclose(series.values[:, series.usable], SERIES + 100, atol=1e-4)


@pytest.mark.parametrize(
    "table",
    [
        "index\tname\n" + "".join(f"{3 * n}\tarea {n}\n" for n in (4, 2, 6, 1, 5, 3)),
        "index,name\n0,Background\n" + "".join(f"{3 * n},area {n}\n" for n in range(1, 7)),
        "".join(f"area {n}\n" for n in range(1, 7)),
        "".join(f'{3 * n} "area {n}" 200{n}\r\n' for n in range(1, 7)),
    ],
)
def test_labels_are_rounded_and_matched_by_index(table):
    save_image("atlas.nii.gz", (slabs(6) * 2.99995).astype(np.float32))
    Path("labels.txt").write_text(table)
    series = read(save_image("run.nii", voxels()), labels="labels.txt")
    assert series.rois.names == tuple(f"area {n}" for n in range(1, 7))
    assert series.rois.coordinates[:, 0].tolist() == [3, 6, 9, 12, 15, 18]
    np.testing.assert_allclose(series.values, SERIES + 100, atol=1e-4)


def test_labels_and_atlases_that_do_not_fit_are_refused():
    run = save_image("run.nii", voxels())
    Path("labels.tsv").write_text("index\tname\n1\ta\n2\tb\n")
    with pytest.raises(FabisearchError, match=r"labels\.tsv: it lacks the atlas's labels 3, 4"):
        read(run, labels="labels.tsv")
    with pytest.raises(FabisearchError, match=r"smooth\.nii: not a label image"):
        read(run, atlas=save_image("smooth.nii", (slabs(6) * 0.7).astype(np.float32)))


def test_tr_comes_from_the_flag_the_sidecar_or_the_header():
    Path("bids").mkdir()
    name = save_image("bids/sub-1/func/sub-1_task-a_bold.nii", voxels(), tr=2500, unit="msec")
    assert read(name).timeline.tr == 2.5
    Path("bids/task-a_bold.json").write_text(json.dumps({"RepetitionTime": 2.0}))
    Path("bids/task-b_bold.json").write_text(json.dumps({"RepetitionTime": 9.0}))
    assert read(name).timeline.tr == 2 and "2.5 s by the header" in read(name).warnings[0]
    name.with_suffix(".json").write_text(json.dumps({"RepetitionTime": 1.5}))
    assert read(name).timeline.tr == 1.5
    assert read(name, tr=3).timeline.tr == 3


def test_doubtful_trs():
    assert "exactly 1 s" in read(save_image("run.nii", voxels(), tr=1)).warnings[0]
    for tr in (0, 2000):
        with pytest.raises(FabisearchError, match="give --tr"):
            read(save_image("run.nii", voxels(), tr=tr), filter=True)
    slow = read(save_image("run.nii", voxels(), tr=6), filter=True)
    assert "Nyquist" in slow.warnings[0] and (slow.settings.high_pass, slow.settings.low_pass) == (
        0.01,
        0,
    )


def test_sform_wins_and_one_of_the_two_is_needed():
    image = nib.load(save_image("run.nii.gz", voxels()))
    image.set_qform(GRID + np.eye(4, k=3) * 9, 1)
    image.set_sform(GRID, 4)
    nib.save(image, "both.nii")
    series = read("both.nii")
    assert "using the sform" in series.warnings[0]
    np.testing.assert_allclose(series.values, SERIES + 100, atol=1e-4)
    nib.save(nib.Nifti1Image(voxels(), None), "neither.nii")
    with pytest.raises(FabisearchError, match="no valid sform and no qform"):
        read("neither.nii")


def test_unusable_files_are_each_refused_by_their_own_name():
    whole = save_image("run.nii", voxels() + noise(8, 4, 7, 30).astype(np.float32)).read_bytes()
    packed = gzip.compress(whole)
    Path("cut.nii.gz").write_bytes(packed[:-3000])
    Path("flipped.nii.gz").write_bytes(packed[:-8] + b"\0\0\0\0" + packed[-4:])
    Path("cut.nii").write_bytes(whole[:-3000])
    Path("empty.nii.gz").touch()
    Path("annexed.nii.gz").symlink_to("../.git/annex/objects/xx/y.nii.gz")
    for name, cause in {
        "atlas.nii.gz": "3D image",
        "cut.nii.gz": "cut off",
        "flipped.nii.gz": "damaged",
        "cut.nii": "cut off",
        "empty.nii.gz": "empty",
        "annexed.nii.gz": "datalad get",
        "absent.nii.gz": "no such file",
    }.items():
        with pytest.raises(FabisearchError, match=f"^{name}: .*{cause}"):
            read(name)


@pytest.mark.parametrize("offset", [(60, 0, 0), (0, -60, 0), (0, 0, 60), (0, 0, -60), (35, 35, 35)])
def test_a_misplaced_run_is_refused(offset):
    labels, affine = gordon_on()
    moved = nib.affines.from_matvec(np.eye(3), offset) @ affine
    with pytest.raises(FabisearchError, match="not in the atlas's space"):
        extract(save_image("run.nii", painted(labels, noise(10, 333)), moved))


def test_scanner_coordinates_are_warned_of_and_refused_where_the_head_is_far_too_large():
    labels, affine = gordon_on()
    for name, scale in (("near.nii", 1), ("far.nii", 2)):
        placed = np.diag([scale, scale, scale, 1]) @ affine
        image = nib.Nifti1Image(painted(labels, noise(10, 333)), placed)
        image.set_sform(placed, "scanner")
        image.to_filename(name)
    assert "scanner coordinates" in extract("near.nii", **RAW).warnings[0]
    with pytest.raises(FabisearchError, match="not in the atlas's space"):
        extract("far.nii")


def test_spaces_by_name_and_a_slab():
    labels, affine = gordon_on()
    data = painted(labels, noise(10, 333))
    with pytest.raises(FabisearchError, match="space-T1w is not the atlas's space"):
        extract(save_image("sub-1_space-T1w_bold.nii", data, affine))
    slab = extract(
        save_image("sub-1_space-MNI152NLin2009cAsym_bold.nii", data[:, :, :15], affine), **RAW
    )
    assert "MNI152NLin6Asym" in slab.warnings[0] and "were dropped" in slab.warnings[-1]
    assert 50 < slab.usable.sum() < 250


def test_a_run_on_another_grid_than_the_gordon_atlas_comes_back(cli):
    labels, affine = gordon_on()
    values = noise(12, 333)
    run = save_image("run.nii", painted(labels, values), affine)
    series = extract(run, **RAW)
    assert series.usable.mean() > 0.9 and series.rois.names[0] == "L_Default_1"
    np.testing.assert_allclose(
        series.values[:, series.usable], values[:, series.usable] + 100, atol=1e-3
    )
    cli("extract run.nii --no-filter")
    assert len(rows("fabisearch_out/run_timeseries.tsv")[0]) == 333


def test_names_beside_the_atlas_are_found_and_else_it_is_numbered():
    run = save_image("run.nii", voxels())
    assert read(run).rois.names == tuple("123456")
    Path("atlas.nii.txt").write_text("".join(f"{n} Area_{n}_L 200{n}\n" for n in range(1, 7)))
    assert read(run).rois.names[0] == "Area_1_L"


def test_a_bids_atlas_shares_one_table_among_its_spaces():
    atlas = save_image("tpl-MNI_atlas-Demo_res-02_dseg.nii.gz", slabs(6))
    Path("atlas-Demo_dseg.tsv").write_text(
        "index\tname\n" + "".join(f"{n}\tArea{n}\n" for n in range(1, 7))
    )
    assert read(save_image("run.nii", voxels()), atlas=atlas).rois.names[0] == "Area1"


def save_cifti(name, data, *axes):
    nib.Cifti2Image(np.asarray(data, dtype=np.float32), axes).to_filename(name)
    return name


def test_cifti_is_matched_by_vertex_not_by_position():
    axes = nib.cifti2
    everywhere = axes.BrainModelAxis.from_surface(np.arange(24), 24, "CortexLeft")
    keys = np.arange(24) // 4 + 1
    table = {key: (f"p{key}", (0, 0, 0, 1)) for key in range(7)}
    atlas = save_cifti("a.dlabel.nii", [keys], axes.LabelAxis(["atlas"], [table]), everywhere)
    vertices, time = np.arange(1, 24), axes.SeriesAxis(0, 0.8, 30)
    run = save_cifti("r.dtseries.nii", SERIES[:, keys[vertices] - 1], time, everywhere[vertices])
    series = read(run, atlas=atlas)
    np.testing.assert_allclose(series.values, SERIES, atol=1e-6)
    assert (series.rois.names[0], series.coverage[0], series.timeline.tr) == ("p1", 0.75, 0.8)
    with pytest.raises(FabisearchError, match="dlabel"):
        extract(run)

    parcels = axes.ParcelsAxis.from_brain_models(
        [(f"p{k}", everywhere[keys == k]) for k in range(1, 7)]
    )
    parcelled = extract(save_cifti("r.ptseries.nii", SERIES, time, parcels), **RAW)
    np.testing.assert_allclose(parcelled.values, SERIES, atol=1e-6)
    assert parcelled.rois.names == series.rois.names


def test_a_dlabel_of_gordons_parcels_gets_their_communities_and_is_no_run():
    axes, keys, values = nib.cifti2, np.arange(1, 334), noise(8, 333)
    surface = axes.BrainModelAxis.from_surface(np.arange(333), 333, "CortexLeft")
    table = {key: (f"Parcel_{key}", (0, 0, 0, 1)) for key in range(334)}
    atlas = save_cifti("Gordon.dlabel.nii", [keys], axes.LabelAxis(["atlas"], [table]), surface)
    # As in the real file, whose voxel sizes of 0 make nibabel's `load` fail.
    with Path(atlas).open("r+b") as file:
        header = nib.Nifti2Header(file.read(540))
        header["pixdim"] = 0
        file.seek(0)
        file.write(header.binaryblock)
    run = save_cifti("run.dtseries.nii", values, axes.SeriesAxis(0, 2, 8), surface)
    series = read(run, atlas=atlas)
    assert series.rois.communities[0] == "Default"
    np.testing.assert_allclose(series.values, values, atol=1e-6)
    with pytest.raises(FabisearchError, match="no time series"):
        extract(atlas)
