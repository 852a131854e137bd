"""Real files of other people. What they show is also tested on made-up files, which always run."""

import shutil

import nibabel as nib
import numpy as np
import pytest

from fabisearch_cli import FabisearchError, extract
from tests.inputs.test_cleaning import chosen_by_us_and_by_nilearn
from tests.makers import ROOT, noise, painted, record, save_image

RAW = {"filter": False, "detrend": False, "standardize": False}


def only(shared, pattern):
    (path,) = shared.glob(pattern)
    return path


@pytest.mark.parametrize(
    ("pattern", "n_volumes", "n_rois", "first_name", "tr"),
    [
        ("fabisearch-r/gordfmri.csv", 197, 333, "L_Default_1", None),
        ("fabisearch-r/AALfmri.csv", 197, 90, "1", None),
        ("fabisearch-r/sim2.csv", 200, 80, "V1", None),
        ("fabisearch-r/logSP500.csv.gz", 815, 499, "MMM", None),
        ("multitask/SBJ06.netts", 1017, 157, "1", None),
        ("rest/NYU_0051040*", 176, 200, "1", None),
        ("rest/UM_1*", 296, 200, "1", None),
        ("rest/hcp*", 1195, 360, "1", None),
        ("formats/tables/*.tsv", 185, 100, "0", 2),
        ("formats/tables/time_series.txt", 196, 161, "1", None),
        ("formats/tables/timedelta_index.csv", 120, 157, "ROI000", None),
        ("formats/images/*.ptseries.nii", 1200, 419, "17Networks_LH_VisCent_ExStr_1", 0.72),
        ("formats/images/real_data*", 128, 333, "L_Default_1", 1),
        ("formats/images/subj0*", 125, 333, "L_Default_1", 1),
    ],
)
def test_series_are_read(shared, pattern, n_volumes, n_rois, first_name, tr):
    series = extract(only(shared, pattern))
    found = (series.timeline.n_volumes, len(series.rois), series.rois.names[0], series.timeline.tr)
    assert found == (n_volumes, n_rois, first_name, tr)


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("formats/images/bold_25mm*", "not in the atlas's space"),
        ("formats/images/*boldref*", "3D image"),
        ("formats/images/*.dlabel.nii", "no time series"),
        ("formats/confounds/sub-0001*", "--confounds"),
        ("fabisearch-r/gordatlas.csv", "--labels"),
        ("multitask/events.tsv", "--events"),
    ],
)
def test_what_is_no_run_is_refused(shared, pattern, cause):
    with pytest.raises(FabisearchError, match=cause):
        extract(only(shared, pattern))


@pytest.mark.parametrize(
    ("pattern", "n_rows", "n_regressors", "n_dropped"),
    [
        ("spm*", 20, 6, 0),
        ("*.par", 110, 6, 0),
        ("sub-0001*", 200, 9, 0),
        ("sub-50005*", 152, 8, 0),
        ("test-v21*.tsv", 30, 9, 3),
    ],
)
def test_confounds_of_every_age(shared, pattern, n_rows, n_regressors, n_dropped):
    series = extract(noise(n_rows, 4), confounds=only(shared, f"formats/confounds/{pattern}"))
    assert (len(series.regressors), series.timeline.kept[0]) == (n_regressors, n_dropped)
    assert 0 < np.nanmedian(series.displacement) < 2


@pytest.mark.parametrize("preset", ["simple", "scrubbing", "compcor"])
def test_presets_choose_nilearns_columns(shared, preset):
    for path in shared.glob("formats/confounds/test-v21*"):
        shutil.copy(path, f"sub-1_desc-confounds_timeseries{path.suffix}")
    ours, theirs = chosen_by_us_and_by_nilearn(preset, 30)
    assert ours == theirs


@pytest.mark.parametrize(
    "pattern",
    [
        "drug/sub-02*dmt*",
        "fabisearch-r/*fmri.csv",
        "fabisearch-r/sim2.csv",
        "fabisearch-r/logSP500*",
        "formats/tables/*.t[sx][vt]",
        "multitask/SBJ06*",
        "rest/[Uh]*",
        "retest/sub-002*1.npy",
    ],
)
def test_without_their_names_tables_are_read_the_right_way_round_or_doubted(shared, pattern):
    paths = list(shared.glob(pattern))
    assert paths
    for path in paths:
        series = extract(path, standardize=False)
        np.save("as_it_is.npy", series.values)
        np.save("turned.npy", series.values.T)
        as_it_is = extract("as_it_is.npy")
        assert as_it_is.values.shape == series.values.shape
        assert "--transpose" not in str(series.warnings + as_it_is.warnings)
        assert "--transpose" in str(extract("turned.npy").warnings)


def test_label_tables(shared):
    aal = extract(
        shared / "fabisearch-r/AALfmri.csv", labels=shared / "fabisearch-r/AALatlas.csv"
    ).rois
    assert aal.coordinates.shape == (90, 3) and aal.communities is None
    gordon = extract(
        shared / "fabisearch-r/gordfmri.csv", labels=shared / "fabisearch-r/gordatlas.csv"
    ).rois
    assert gordon.communities == extract(shared / "fabisearch-r/gordfmri.csv").rois.communities
    multitask = extract(
        shared / "multitask/SBJ06.netts", labels=shared / "multitask/coordinates.csv"
    ).rois
    assert (multitask.names[0], multitask.coordinates[0, 0]) == ("ROI000", 37.2913)


@pytest.mark.parametrize(
    ("pattern", "n_rois", "first"), [("aal.nii.gz", 116, "Precentral_L"), ("schaefer*", 100, "1")]
)
def test_other_atlases(shared, pattern, n_rois, first):
    atlas = only(shared, f"formats/images/{pattern}")
    coarse = nib.load(atlas).slicer[::4, ::4, ::4]
    values = noise(8, n_rois)
    run = save_image(
        "run.nii", painted(np.rint(coarse.get_fdata()).astype(int), values), coarse.affine
    )
    series = extract(run, atlas=atlas, **RAW)
    assert series.rois.names[0] == first and series.usable.mean() > 0.9
    np.testing.assert_allclose(
        series.values[:, series.usable], values[:, series.usable] + 100, atol=1e-3
    )


def test_a_dtseries_with_the_gordon_dlabel(shared):
    atlas = only(shared, "formats/images/*.dlabel.nii")
    labels = nib.Nifti2Image.from_filename(atlas)
    keys, values = np.asarray(labels.dataobj).ravel().astype(int), noise(8, 333)
    axes = nib.cifti2.SeriesAxis(0, 2, 8), labels.header.extensions[0].get_content().get_axis(1)
    nib.Cifti2Image(painted(keys, values).T, axes).to_filename("run.dtseries.nii")
    series = extract("run.dtseries.nii", atlas=atlas, **RAW)
    assert series.rois.communities[0] == "Default"
    np.testing.assert_allclose(series.values, values + 100, atol=1e-3)


def test_a_real_run_painted_on_fmripreps_grid_comes_back(shared, cli):
    from nilearn.image import resample_to_img
    from nilearn.maskers import NiftiLabelsMasker

    atlas, reference = (
        ROOT / "atlases/gordon333_dseg.nii.gz",
        nib.load(only(shared, "formats/images/*boldref*")),
    )
    labels = np.asarray(resample_to_img(atlas, reference, interpolation="nearest").dataobj).astype(
        int
    )
    values = extract(shared / "fabisearch-r/gordfmri.csv").values
    voxels = painted(labels, values)
    voxels[labels > 0] += 0.2 * noise((labels > 0).sum(), 197)
    run = save_image("sub-01.nii", voxels, reference.affine)

    series = extract(run, **RAW)
    assert series.usable.all()
    assert (
        min(np.corrcoef(a, b)[0, 1] for a, b in zip(series.values.T, values.T, strict=True)) > 0.99
    )
    np.testing.assert_allclose(
        series.values, NiftiLabelsMasker(atlas, standardize=None).fit_transform(run), atol=1e-3
    )
    cli("detect sub-01.nii --rank 3 --n-runs 2 --n-reps 3 --network-runs 2 --no-report")
    assert record("sub-01")["n_rois_kept"] == 333
