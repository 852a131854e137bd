"""The files that are found beside a run: XCP-D's, motion and events."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fabisearch_cli import FabisearchError, extract
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.inputs.companions import find_companions
from fabisearch_cli.inputs.load import load_series
from fabisearch_cli.results.store import FileCheckpoints
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import make_settings
from tests.makers import noise, painted, save_image, slabs, write_columns, write_csv

VALUES = noise(40, 4)
JOLTS = np.where(np.isin(np.arange(40), [9, 22]), 0.8, 0.1)


def censored(series):
    return sorted(set(range(series.timeline.n_volumes)) - set(series.timeline.kept.tolist()))


def xcpd_run(tables, values=VALUES, tag=""):
    """`tag` is the multiverse layout's hash, in each file's and each column's name."""
    for ending, columns in tables.items():
        write_columns(f"sub-1_task-a{tag}_{ending}.tsv", **{k + tag: c for k, c in columns.items()})
    name = f"sub-1_task-a{tag}_space-fsLR_seg-Demo_stat-mean_timeseries.tsv"
    return write_csv(name, values, [f"roi{n}{tag}" for n in range(4)], "\t")


def test_xcpd_motion_serves_without_outliers_and_filtered_displacement_wins():
    run = xcpd_run({"motion": {"framewise_displacement": JOLTS}})
    assert censored(extract(run, fd_threshold=0.5)) == [9, 22]
    motion = {"framewise_displacement": JOLTS + 1, "framewise_displacement_filtered": JOLTS}
    series = extract(xcpd_run({"motion": motion}), fd_threshold=0.5)
    assert censored(series) == [9, 22] and series.regressors == ()


def test_each_hash_of_the_multiverse_layout_has_its_own_files():
    for tag, volume in (("_hash-aa11", 3), ("_hash-bb22+aa11", 30)):
        outliers = {"framewise_displacement": 1.0 * (np.arange(41) == volume)}
        series = extract(xcpd_run({"outliers": outliers}, tag=tag))
        assert censored(series) == [volume] and series.rois.names[0] == "roi0"


def test_xcpd_also_deletes_short_stretches_between_outliers():
    moved, between = (1.0 * np.isin(np.arange(43), volumes) for volumes in ([5, 7], [6]))
    outliers = {"framewise_displacement": moved, "censor_between": between}
    run = xcpd_run({"outliers": outliers | {"denoising": moved + between}})
    assert censored(extract(run)) == [5, 6, 7]


def test_removed_dummy_scans_count():
    tables = {"outliers": {"framewise_displacement": 1.0 * (JOLTS > 0.5)}}
    tables["motion"] = {"framewise_displacement": JOLTS}
    assert any("dummy scans" in note for note in extract(xcpd_run(tables)).notes)
    run = xcpd_run(tables | {"space-fsLR_desc-linc_qc": {"num_dummy_volumes": np.array([4])}})
    series = extract(run)
    assert censored(series) == [0, 1, 2, 3, 13, 26] and series.displacement[13] == 0.8
    assert censored(extract(run, count_removed=False)) == [9, 22]


@pytest.mark.parametrize(
    "name, key", [("sub-1_atlas-A", "dummy vols"), ("sub-1_feature-b_atlas-A", "DummyScans")]
)
def test_dummy_scans_in_a_sidecar_count(name, key):
    Path(f"{name}_timeseries.json").write_text(json.dumps({key: 2}))
    assert censored(extract(write_csv(f"{name}_timeseries.tsv", VALUES, delimiter="\t"))) == [0, 1]


@pytest.mark.parametrize(
    "run, motion, axis",
    [
        ("rfMRI_REST1_LR/parcels.csv", "rfMRI_REST1_LR/Movement_Regressors.txt", 0),
        ("swrarest.csv", "rp_arest.txt", 0),
        ("rest_mcf_rois.csv", "rest_mcf.par", 3),
        ("a.feat/filtered_func_data.csv", "a.feat/mc/prefiltered_func_data_mcf.par", 3),
        ("p1_timeseries.csv", "p1_motion.1D", 3),
    ],
)
def test_a_motion_file_beside_a_run_is_found_and_not_regressed_out_unasked(run, motion, axis):
    write_csv(run, VALUES)
    Path(motion).parent.mkdir(exist_ok=True)
    np.savetxt(motion, np.outer(np.cumsum(JOLTS), np.arange(6) == axis))
    series = extract(run, fd_threshold=0.5)
    assert censored(series) == [9, 22] and series.regressors == ()
    assert len(extract(run, denoise="motion").regressors) == 6
    assert extract(run, confounds="none").displacement is None


def test_another_runs_motion_is_not_taken_and_a_misfit_stops_nothing():
    np.savetxt("rp_run1.txt", noise(39, 6))
    assert extract(write_csv("run10.csv", VALUES)).warnings == ()
    assert "39 rows" in extract(write_csv("run1.csv", VALUES)).warnings[0]


@pytest.mark.parametrize(
    "heading, kept, dropped",
    [
        (["False = Masked Frames"], "True", "False"),
        ([], "TRUE", "FALSE"),
        (["is_outlier"], "false", "true"),
    ],
)
def test_censor_files_of_true_and_false(heading, kept, dropped):
    Path("mask.csv").write_text("\n".join([*heading, *np.where(JOLTS > 0.5, dropped, kept)]))
    assert censored(extract(VALUES, censor="mask.csv")) == [9, 22]


def events(text, name="events.tsv"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text.replace(" ", "\t"))
    return name


@pytest.mark.parametrize(
    "text, warned",
    [
        ("onset duration type\n0 30000 a\n40000 20000 b", True),
        ("onset duration type\n0 30 a\n40000 20 b", True),
        ("onset duration type\n0 30000 a\n40 20000 b", True),
        ("onset_ms duration_(s) type\n0 30 a\n40000 20 b", False),
        ("onset duration type\n00:00 30 a\n00:40 20 b", False),
    ],
)
def test_events_come_out_in_seconds(text, warned):
    series = extract(VALUES, tr=2, events=events(text))
    assert series.events == (Event(0, 30, "a"), Event(40, 20, "b"))
    assert any("milliseconds" in warning for warning in series.warnings) == warned


@pytest.mark.parametrize(
    "onsets", [(52200, 52240), (1700000000, 1700000040), ("14:30:00", "14:30:40")]
)
def test_events_by_the_wall_clock_are_not_used(onsets):
    series = extract(VALUES, tr=2, events=events("onset duration\n{} 30\n{} 20".format(*onsets)))
    assert series.events == () and "wall clock" in series.warnings[0]


def test_the_decimal_mark_settles_events_that_are_in_doubt():
    name = events("onset_ms duration\n20,000 5")
    assert extract(VALUES, tr=2, events=name, decimal="point").events[0].onset == 20


def test_the_lowest_applicable_events_are_inherited():
    name = "ds/derivatives/x/sub-1/ses-2/func/sub-1_ses-2_task-a_run-1_timeseries.tsv"
    run = write_csv(name, VALUES, delimiter="\t")
    events("onset duration\n1 1", "ds/task-b_events.tsv")
    events("onset duration\n1 1", "ds/task-a_run-2_events.tsv")
    assert extract(run, tr=2).events == ()
    for onset, level in enumerate(["", "sub-1/sub-1_", "sub-1/ses-2/func/sub-1_ses-2_"]):
        events(f"onset duration\n{onset} 1", f"ds/{level}task-a_events.tsv")
        for given in (None, "ds", "ds/sub-{sub}/ses-2/func/sub-1_ses-2_task-a_run-1_events.tsv"):
            assert extract(run, tr=2, events=given).events[0].onset == onset
    assert extract(run, tr=2, events="none").events == ()
    assert "TR is unknown" in extract(run).notes[0]


def test_labels_and_events_as_data_frames():
    names = ["L one", 'R "two"', "#3", "four, left"]
    labels = pd.DataFrame({"network": list("aabb"), "x": [-1, 2, -3, 4], "y": 0, "z": 0}, names)
    blocks = pd.DataFrame({"onset": [4.5], "duration": [None], "trial_type": ["1 back"]})
    series = extract(VALUES, tr=2, labels=labels, events=blocks)
    assert (series.rois.names, series.rois.communities) == (tuple(names), tuple("aabb"))
    assert series.rois.coordinates[2, 0] == -3 and series.events == (Event(4.5, 0, "1 back"),)
    assert series.settings.labels is series.settings.events is None
    assert extract(VALUES, labels=names).rois.names == tuple(names)
    assert extract(VALUES, tr=2, events=series.events).events == series.events
    with pytest.raises(FabisearchError, match=r"^events: row 2 has no valid onset"):
        extract(VALUES, tr=2, events=blocks.assign(onset="soon"))
    with pytest.raises(FabisearchError, match="labels must be a data frame"):
        extract(VALUES, labels=1.5)


def test_parcel_means_are_not_reused_for_another_smoothing():
    run = save_image("run.nii", painted(slabs(4), VALUES))
    atlas = save_image("atlas.nii", slabs(4))

    def values(smooth, checksums):
        settings = make_settings({"atlas": atlas, "smooth": smooth, "filter": False})
        with Runtime(1, checkpoints=FileCheckpoints(Path("out"), reuse=True)) as runtime:
            companions = find_companions(run, settings)
            return load_series(run, companions, settings, runtime, None, checksums).values

    sharp, smooth = values(None, {"input": "same"}), values(6, {"input": "same"})
    assert list(Path("out").rglob("*means*")) and not np.allclose(sharp, smooth)
    np.testing.assert_allclose(smooth, values(6, None))
