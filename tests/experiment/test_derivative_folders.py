"""The folders of XCP-D and of fMRIPrep, old and new: which runs are found, and their reading."""

import json
from pathlib import Path

import numpy as np
import pytest

from fabisearch_cli import FabisearchError, extract
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.experiment.discovery import bids_runs
from fabisearch_cli.inputs.atlas import gordon_labels
from fabisearch_cli.inputs.companions import find_companions
from fabisearch_cli.inputs.xcpd import gordon_names
from fabisearch_cli.settings import make_settings
from fabisearch_cli.settings.plan import Plan
from tests.makers import (
    confound_columns,
    noise,
    painted,
    planted,
    rows,
    save_image,
    slabs,
    write_columns,
    write_csv,
)

RUN = "study/sub-1/func/sub-1_task-a"
TABLE = f"{RUN}_space-MNI152NLin6Asym_atlas-Demo_stat-mean_timeseries"
DENOISED = f"{RUN}_space-MNI152NLin6Asym_res-2_desc-denoised_bold"
PREPROCESSED = "space-MNI152NLin6Asym_desc-preproc_bold.nii.gz"
VALUES = planted((80, 70))
OUTLIERS = np.isin(range(150), [0, *range(20, 45), 149])
BAND = {"Bandpass filter": {"High-pass cutoff (Hz)": 0.01, "Low-pass cutoff (Hz)": 0.08}}


def write_json(name, **content):
    Path(name).write_text(json.dumps(content))


@pytest.fixture
def xcpd():
    """A run in linc mode, whose table lacks the outliers."""
    table = write_csv(f"{TABLE}.tsv", VALUES[~OUTLIERS], delimiter="\t")
    write_json(f"{TABLE}.json", SamplingFrequency="TR", Sources=[f"bids::{DENOISED[6:]}.nii.gz"])
    write_json(f"{DENOISED}.json", RepetitionTime=2, SoftwareFilters=BAND)
    write_columns(f"{RUN}_outliers.tsv", framewise_displacement=OUTLIERS, exact_50=np.ones(150))
    write_columns(f"{RUN}_motion.tsv", **confound_columns(150))
    return table


def test_an_xcpd_folder_needs_no_flags_and_keeps_the_scanners_numbering(cli, xcpd):
    cli("bids study out participant --method scan --no-networks --no-report -j 1")
    (point,) = rows(next(Path("out/sub-1").rglob("*_changepoints.csv")))
    assert int(point["change_point"]) == pytest.approx(80, abs=2)
    assert (float(point["time_s"]), point["fd_near"]) == (2 * int(point["change_point"]), "0.1")
    used = {path.name for path in find_companions(xcpd, make_settings({})).by_role().values()}
    assert used >= {path.name for path in xcpd.parent.iterdir()} - {xcpd.name}

    again = extract(next(Path("out").rglob("*_timeseries.tsv")))
    assert again.timeline.tr == 2 and np.array_equal(again.timeline.kept, np.flatnonzero(~OUTLIERS))


def test_deleted_and_interpolated_volumes_are_censored_alike(xcpd):
    deleted = extract(xcpd, standardize=False)
    np.testing.assert_allclose(deleted.values, VALUES[~OUTLIERS])
    write_csv(xcpd, VALUES, delimiter="\t")
    for series in (deleted, extract(xcpd)):
        assert np.array_equal(series.timeline.kept, np.flatnonzero(~OUTLIERS))
        assert series.timeline.n_volumes == 150 and "27 of 150" in series.notes[0]
    assert len(extract(xcpd, censor="none").values) == 150
    with pytest.raises(FabisearchError, match=r"140 volumes, but .*outliers.tsv lists 150, 27 of"):
        extract(write_csv(xcpd, VALUES[:140], delimiter="\t"))


def test_a_renamed_table_can_be_given_its_outliers(xcpd):
    series = extract(xcpd.rename("run.tsv"), censor=f"{RUN}_outliers.tsv")
    assert np.array_equal(series.timeline.kept, np.flatnonzero(~OUTLIERS))


def test_xcpds_outliers_can_censor_the_fmriprep_run_which_keeps_its_confounds(xcpd):
    write_columns(f"{RUN}_desc-confounds_timeseries.tsv", **confound_columns(150))
    image = save_image(f"{RUN}_{PREPROCESSED}", painted(slabs(), VALUES))
    series = extract(image, atlas=save_image("atlas.nii", slabs()), censor=f"{RUN}_outliers.tsv")
    assert (len(series.values), len(series.regressors)) == (123, 9)


@pytest.mark.parametrize("filters", [BAND, {"High-pass filter": {"cutoff (Hz)": 0.01}}, None])
def test_a_filtered_run_is_filtered_again_only_on_request(xcpd, filters):
    write_json(f"{DENOISED}.json", RepetitionTime=2, SoftwareFilters=filters)
    image = save_image(f"{DENOISED}.nii.gz", painted(slabs(), VALUES[~OUTLIERS]))
    series = extract(image, atlas=save_image("atlas.nii", slabs()))
    assert (series.settings.low_pass, series.timeline.n_volumes) == (0 if filters else 0.1, 150)
    assert ("already filtered" in series.notes[0]) == bool(filters)
    # Older versions name no sources.
    Path(f"{TABLE}.json").unlink()
    series = extract(xcpd, low_pass=0.05)
    assert series.settings.low_pass == 0.05 and len(series.warnings) == bool(filters)


def test_xcpds_gordon_names_are_matched_as_a_whole():
    gordon, values = gordon_labels().rois, noise(20, 333)
    names = gordon_names(gordon)
    expected = {2: "L_SMhand_1", 13: "L_ParietoOccip_1", 30: "L_SMhand_2", 162: "R_Default_21"}
    assert {n: names[n - 1] for n in expected} == expected and names[-1] == "R_VentralAttn_23"
    series = extract(write_csv("t.csv", values[:, ::-1], names[::-1]), standardize=False)
    np.testing.assert_allclose(series.values, values)
    assert series.rois.communities == gordon.communities


def found(names, query=None, **options):
    """The names that are chosen from a folder of these, and the warnings."""
    Path(RUN).parent.mkdir(parents=True, exist_ok=True)
    for name in names:
        Path(f"{RUN}_{name}").touch()
    Path("filter.json").write_text(query if isinstance(query, str) else json.dumps({"bold": query}))
    plan, remarks = Plan(bids="study", bids_filter_file=query and "filter.json"), Remarks()
    runs = bids_runs(plan, make_settings(options), remarks)
    return [str(run).removeprefix(f"{RUN}_") for run in runs], " ".join(remarks.warnings)


def tables(*atlases, run=""):
    return [f"{run}space-fsLR_{atlas}_stat-mean_timeseries.tsv" for atlas in atlases]


def test_one_of_xcpds_atlases_is_chosen():
    image = "space-MNI152NLin6Asym_desc-denoised_bold.nii.gz"
    assert found([image, image.replace("denoised", "denoisedSmoothed")])[0] == [image]
    for atlas, size in {"Tian": 54, "Yeo17": 17, "MIDB2024": 48, "Fine": 700}.items():
        write_csv(f"{RUN}_{tables(f'seg-{atlas}')[0]}", noise(5, size), delimiter="\t")
    chosen, warning = found([])
    assert chosen == tables("seg-MIDB2024") and "--atlas picks from" in warning
    ptseries = "space-fsLR_seg-Gordon_den-91k_stat-mean_timeseries.ptseries.nii"
    assert found([*tables("seg-Gordon"), ptseries]) == (tables("seg-Gordon"), "")
    assert found([], atlas="Tian")[0] == found([], {"atlas": "Tian"})[0] == tables("seg-Tian")
    assert found([], atlas="own.nii.gz")[0] == [image]
    with pytest.raises(FabisearchError, match="no tables of the atlas Glasser"):
        found([], atlas="Glasser")


@pytest.mark.parametrize(
    "name", ["bold.nii.gz", "desc-clean_bold.nii.gz", "space-template_desc-preproc_bold.nii.gz"]
)
def test_runs_that_name_no_known_space_are_taken_on_the_users_word(name):
    with pytest.raises(FabisearchError, match="--assume-space"):
        found([name])
    assert found([], assume_space=True)[0] == [name]
    # Beside a normalised run, it is one that could not be normalised.
    assert found([f"run-2_{PREPROCESSED}"], assume_space=True)[0] == [f"run-2_{PREPROCESSED}"]


@pytest.mark.parametrize(("entity", "first"), [("setting", 4), ("feature", 4), ("desc", 0)])
def test_halfpipes_dummy_scans_are_counted_and_others_named(entity, first):
    write_json(f"sub-1_{entity}-a_timeseries.json", DummyScans=4)
    series = extract(write_csv(f"sub-1_{entity}-a_timeseries.csv", VALUES))
    assert series.timeline.kept[0] == first
    assert any("DummyScans" in warning for warning in series.warnings) == (not first)


@pytest.mark.parametrize("link", [Path.as_uri, str, lambda raw: "../raw%20d%C3%A4ta"])
def test_links_lead_through_other_derivatives_to_the_raw_events(xcpd, link):
    raw = write_columns("raw däta/task-a_events.tsv", onset=[10], duration=[5]).parent.absolute()
    Path("fmriprep").mkdir()
    links = {"templateflow": "https://example.org", "preprocessed": "../fmriprep"}
    write_json("study/dataset_description.json", DatasetLinks=links)
    write_json(
        "fmriprep/dataset_description.json", DatasetLinks={"up": "../study", "raw": link(raw)}
    )
    assert [event.onset for event in extract(xcpd).events] == [10]


def test_atlas_may_name_the_one_that_xcpd_applied(xcpd):
    assert len(extract(xcpd, atlas="Demo").rois) == 24


def test_xcpds_concatenation_is_no_further_run():
    single = [*tables("atlas-Gordon", run="run-1_"), *tables("atlas-Gordon", run="run-2_")]
    chosen, warning = found([*single, *tables("atlas-Gordon")])
    assert chosen == single and "concatenations" in warning


def test_chunks_are_separate_runs():
    names = [f"chunk-{n}_{PREPROCESSED}" for n in (1, 2)]
    assert found(names)[0] == names


ACQUISITIONS = ["acq-a_run-01", "acq-a_run-2", "acq-b_run-10", "run-1"]


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({"run": 1}, [0, 3]),
        ({"run": ["02", 10]}, [1, 2]),
        ({"acquisition": "a", "run": "1"}, [0]),
        ({"acq": None}, [3]),
        ({"acq": "*"}, [0, 1, 2]),
        ({"acquisition": ["b", None]}, [2, 3]),
        ({"acq": "^[B-Z]", "regex_search": "true"}, [2]),
        ({"datatype": "func", "suffix": "bold", "extension": ["nii", ".nii.gz"]}, [0, 1, 2, 3]),
        ('{"t1w": {"run": 7}}', [0, 1, 2, 3]),
    ],
)
def test_a_bids_filter_file(query, expected):
    names = [f"{acquisition}_{PREPROCESSED}" for acquisition in ACQUISITIONS]
    assert found(names, query)[0] == [names[n] for n in expected]


def test_a_filter_may_choose_the_space():
    names = [PREPROCESSED, "space-T1w_desc-preproc_bold.nii.gz"]
    assert found(names, {"space": "T1w"})[0] == names[1:]


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ({"sesion": "1"}, "did you mean 'session'"),
        ({"run": 1.5}, "run is 1.5"),
        ({"run": []}, "give a label"),
        ({"task": "b"}, "selects no run"),
        ('{"task": "a"}', "belong under 'bold'"),
        ('{"bold": ', "not valid JSON"),
    ],
)
def test_a_faulty_filter_is_refused(query, message):
    with pytest.raises(FabisearchError, match=f"^filter.json: .*{message}"):
        found([PREPROCESSED], query)


@pytest.mark.parametrize(
    ("run", "mask", "confounds"),
    [
        ("bold_{}_preproc", "bold_{}_brainmask", "bold_confounds"),
        ("{}_desc-preproc_bold", "{}_desc-brain_mask", "desc-confounds_regressors"),
    ],
)
def test_older_fmriprep_names(run, mask, confounds):
    run, mask = (name.format("space-MNI152NLin2009cAsym") + ".nii.gz" for name in (run, mask))
    image = save_image(f"{RUN}_{run}", painted(slabs(6), noise(60, 6)))
    save_image(f"{RUN}_{mask}", (slabs(6) < 6).astype(np.uint8))
    names = ["X", "Y", "Z", "RotX", "RotY", "RotZ", "WhiteMatter", "GlobalSignal", "aCompCor00"]
    columns = dict(zip(names, noise(9, 60, seed=1), strict=True))
    columns["FramewiseDisplacement"] = np.r_[np.nan, np.full(59, 0.25)]
    write_columns(f"{RUN}_{confounds}.tsv", **columns, NonSteadyStateOutlier00=np.eye(60)[0])
    aroma = "bold_space-MNI152NLin2009cAsym_variant-smoothAROMAnonaggr_preproc.nii.gz"
    assert found([aroma, "bold_space-T1w_preproc.nii.gz"]) == ([run], "")
    assert found([], denoise="ica_aroma")[0] == [aroma]
    atlas = save_image("atlas.nii", slabs(6))
    series = extract(image, atlas=atlas)
    assert (len(series.regressors), series.usable.sum(), series.timeline.kept[0]) == (8, 5, 1)
    assert series.displacement[1] == 0.25
    with pytest.raises(FabisearchError, match="compcor needs the JSON sidecar"):
        extract(image, atlas=atlas, denoise="compcor")
