"""Columns that are no ROIs, and the gaps that a clock shows."""

import numpy as np
import pandas as pd
import pytest

from fabisearch_cli import FabisearchError, extract
from tests.makers import confound_columns, noise

ROIS = pd.DataFrame(noise(60, 4), columns=["LCau", "LPut", "LThal", "LHip"])
PLAIN = extract(ROIS).values
HELD = np.r_[0:20, 35:60, 61:76]


def read(frame, **options):
    frame.to_csv("run.csv", index=False)
    return extract("run.csv", **options)


def beside(names, first=False):
    others = pd.DataFrame(noise(60, len(names), seed=1), columns=names)
    return pd.concat([others, ROIS] if first else [ROIS, others], axis=1)


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize(
    "names",
    [
        "trans_x rot_z_derivative1 csf white_matter global_signal a_comp_cor_00 cosine01",
        "X Y Z RotX FramewiseDisplacement stdDVARS",
        "WM Vent Brain",
        "CSF WM GS FD",
        "tx ty tz rx ry rz",
        "mot1 mot2 mot3 mot4 mot5 mot6",
        "Left-Lateral-Ventricle Left-Cerebral-White-Matter",
        "heart_rate respiration trans.x.mm",
    ],
)
def test_confounds_are_named_and_left_out(names, first):
    series = read(beside(names.split(), first))
    np.testing.assert_allclose(series.values, PLAIN)
    assert series.regressors == () and names.split()[0] in series.warnings[0]


@pytest.mark.parametrize("names", ["Mot1 Mot2 Vent", "DMN WM FPN GS SN", "Brain-Stem Rolandic X"])
def test_rois_with_similar_names_stay(names):
    series = read(beside(names.split()))
    assert series.rois.names[4:] == tuple(names.split()) and not series.warnings


def test_counters_and_codes_are_left_out():
    frame = ROIS.assign(TR=np.arange(60), age=31.5, cue=np.arange(60) // 10 % 2, run=1)
    series = read(frame)
    np.testing.assert_allclose(series.values, PLAIN)
    assert "age, cue" in series.warnings[0] and series.timeline.joins == ()


def test_the_user_has_the_last_word():
    frame = beside(["csf", "other"])
    assert read(frame, exclude_columns="none").rois.names == tuple(frame)
    assert read(frame, exclude_columns=["other"]).rois.names == tuple(ROIS)
    assert read(frame, labels=list(frame)).rois.names == tuple(frame)
    with pytest.raises(FabisearchError, match=r"no column 'othr'.*did you mean 'other'"):
        read(frame, exclude_columns="othr")


def test_a_tables_own_confounds_serve_when_asked():
    columns = confound_columns(60)
    columns["framewise_displacement"][7] = 0.9
    series = read(ROIS.assign(**columns), denoise="csf", fd_threshold=0.5)
    assert series.regressors == ("csf",) and 7 not in series.timeline.kept
    assert np.abs(columns["csf"][series.timeline.kept] @ series.values).max() < 1e-9


@pytest.mark.parametrize(
    "name, cells",
    [
        ("time", 2.0 * HELD),
        ("Time (ms)", 500 * HELD),
        ("t", (0.735 * HELD).round(2)),
        ("volume", HELD + 1),
        ("", HELD),
        ("which", [f"vol_{n:03}" for n in HELD]),
        ("when", pd.Timestamp("2020-01-01 23:59") + pd.to_timedelta(3 * HELD, "s")),
    ],
)
def test_gaps_in_a_clock_are_censored_volumes(name, cells):
    frame = ROIS.copy()
    frame.insert(0, name, cells)
    series = read(frame)
    assert series.timeline.kept.tolist() == HELD.tolist() and "16 volumes" in series.warnings[0]
    np.testing.assert_allclose(series.values, PLAIN)
    assert read(frame, count_removed=False).timeline.n_volumes == 60


def test_rows_dropped_from_a_frame_keep_their_place():
    assert extract(ROIS.set_axis(HELD)).timeline.kept.tolist() == HELD.tolist()


def test_rounded_times_have_no_gaps_and_uneven_ones_are_pointed_out():
    rounded = read(ROIS.assign(time=(1.2 * np.arange(60)).round()))
    assert rounded.timeline.n_volumes == 60 and not rounded.warnings
    uneven = read(ROIS.assign(time=2.0 * np.arange(60) + 5 * (np.arange(60) >= 30)))
    assert (
        uneven.timeline.n_volumes == 60 and "jump unevenly before volume 30" in uneven.warnings[0]
    )


@pytest.mark.parametrize(
    ("form", "kinds", "kept"),
    [
        ("{kind}_{roi}  ", ["Mean", "Sigma"], 0),
        ("{kind}_{roi}", ["Mean", "NZMean", "NZcount", "Max"], 0),
        ("parcel{roi}.{kind}", ["sd", "mean"], 1),
    ],
)
def test_of_several_statistics_of_each_roi_the_mean_is_taken(form, kinds, kept):
    values = noise(60, 4, len(kinds))
    names = [form.format(kind=kind, roi=roi) for roi in (3, 5, 8, 9) for kind in kinds]
    frame = pd.DataFrame(values.reshape(60, -1), columns=names)
    frame.insert(0, "Sub-brick", [f"{n}[#{n}]" for n in range(60)])
    frame.insert(0, "File", "rest+tlrc")
    np.testing.assert_allclose(read(frame, standardize=False).values, values[..., kept])
    assert len(read(frame, exclude_columns="none").rois) == len(names)


@pytest.mark.parametrize(
    ("given", "in_rows"),
    [
        *((one, True) for one in ("ijk", "mm", "n ijk", "ijk mm", "n ijk mm", "n n ijk count")),
        ("ijk", False),
    ],
)
def test_the_positions_of_voxels_are_no_volumes(given, in_rows):
    ball = np.argwhere(np.square(np.indices((5, 5, 5)) - 2).sum(axis=0) <= 2)[:, ::-1] + 20
    columns = {"ijk": ball, "n": ball @ [[1], [64], [4096]], "mm": ball * [-2.5, -2.5, 3] + 11.25}
    columns["count"] = np.full((len(ball), 1), 10)
    values = np.rint(900 + 20 * noise(40, len(ball)))
    dump = np.hstack([*(columns[name] for name in given.split()), values.T])
    np.savetxt("dump.txt", dump if in_rows else dump.T, "%.10g")
    np.testing.assert_array_equal(extract("dump.txt", standardize=False).values, values)


@pytest.mark.parametrize("in_rows", [True, False])
@pytest.mark.parametrize("places", [np.c_[20:29, [7] * 9, [0] * 9], np.rint(30 + 5 * noise(9, 3))])
def test_voxels_in_a_line_or_in_no_order_are_known_by_their_whole_numbers(places, in_rows):
    values = noise(40, 9)
    dump = np.hstack([places, values.T])
    np.savetxt("dump.txt", dump if in_rows else dump.T, "%.10g")
    np.testing.assert_allclose(extract("dump.txt", standardize=False).values, values)


def test_the_bright_first_volumes_of_a_rounded_run_are_no_positions():
    values = np.rint(900 + 5 * noise(40, 9) + 200 * (np.arange(40) < 3)[:, None])
    np.save("run.npy", values)
    np.testing.assert_array_equal(extract("run.npy", standardize=False).values, values)


def test_counters_of_volumes_runs_and_people_are_no_positions():
    counters = np.indices((2, 2, 30)).reshape(3, -1)[::-1]
    np.savetxt("long.txt", np.hstack([counters.T, noise(120, 8)]), "%.10g")
    assert extract("long.txt").values.shape == (120, 8)
