import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import detrend

from fabisearch_cli import FabisearchError, detect, extract
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.timeline import Timeline
from fabisearch_cli.inputs.confounds import read_confounds
from fabisearch_cli.inputs.denoising import plan_denoising
from fabisearch_cli.settings import make_settings
from fabisearch_cli.simulation.designs import band_passed
from tests.makers import (
    SCAN,
    confound_columns,
    noise,
    painted,
    planted,
    record,
    rows,
    save_image,
    slabs,
    write_columns,
)

BAND = {"tr": 2, "high_pass": 0.01, "low_pass": 0.1, "detrend": True}


def z(values):
    return (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)


@given(
    st.lists(st.booleans(), min_size=5, max_size=60).filter(lambda kept: sum(kept) > 2), st.data()
)
def test_rows_map_back_to_the_inputs_volumes(is_kept, data):
    timeline = Timeline(len(is_kept), np.flatnonzero(is_kept))
    splits = sorted(data.draw(st.sets(st.integers(1, sum(is_kept) - 1))))
    points = [timeline.volume(split) for split in splits]
    assert [sum(is_kept[:point]) for point in points] == splits
    assert all(is_kept[point] for point in points)
    segments = timeline.segments(points)
    assert [s.start for s in segments] + [len(is_kept)] == [0] + [s.stop for s in segments]
    assert [s.n_volumes for s in segments] == [sum(is_kept[s.start : s.stop]) for s in segments]
    assert np.array_equal(~np.isnan(timeline.spread(np.ones(sum(is_kept)))), is_kept)


def test_images_are_detrended_filtered_at_4th_order_and_z_scored():
    series = noise(120, 6)
    cleaned = extract(
        save_image("run.nii", painted(slabs(6), series)), atlas=save_image("a.nii", slabs(6))
    )
    np.testing.assert_allclose(cleaned.values, z(band_passed(detrend(series, axis=0))), atol=1e-3)
    np.testing.assert_allclose(extract(series).values, z(series))


@pytest.mark.parametrize("censored", [[30, 69], [0, 99], [0, 1, 50, 51, 52, 98]])
def test_a_spike_in_a_censored_volume_leaves_no_trace(censored):
    results = []
    for spike in (0, 1000):
        values, columns = noise(100, 5), confound_columns(100)
        values[censored] += spike
        columns["csf"][censored] += spike
        columns["framewise_displacement"][censored] = 2
        results.append(
            extract(values, confounds=write_columns("c.tsv", **columns), fd_threshold=0.5, **BAND)
        )
    assert results[0].timeline.kept.tolist() == [n for n in range(100) if n not in censored]
    np.testing.assert_allclose(results[0].values, results[1].values, atol=1e-9)


def test_confounds_are_filtered_like_the_data():
    signal, confound = noise(200, 5), noise(200, seed=1) + 5 * np.sin(2.8 * np.arange(200))
    name = write_columns("c.tsv", csf=confound)
    cleaned = extract(signal + 10 * confound[:, None], confounds=name, **BAND).values
    assert np.mean(cleaned * extract(signal, **BAND).values) > 0.95


def test_an_fmriprep_run_needs_no_flags_and_keeps_its_numbering(cli):
    values, columns = planted((100, 80)), confound_columns(180)
    values[:3] += 500
    columns |= {f"non_steady_state_outlier0{n}": np.eye(180)[n] for n in range(3)}
    columns["framewise_displacement"][101] = 1.5
    stem = "sub-1_task-a_run-01_space-MNI152NLin6Asym_desc-preproc"
    save_image(f"{stem}_bold.nii.gz", painted(slabs(), values), tr=1)
    Path(f"{stem}_bold.json").write_text('{"RepetitionTime": 2}')
    mask = slabs() != 24
    save_image(
        "sub-1_task-a_run-01_space-MNI152NLin6Asym_desc-brain_mask.nii.gz", mask.astype(np.uint8)
    )
    write_columns("sub-1_task-a_run-01_desc-confounds_timeseries.tsv", **columns)
    result = cli(
        f"detect {stem}_bold.nii.gz --no-filter --atlas", save_image("a.nii", slabs()), SCAN
    )
    (point,) = rows(f"fabisearch_out/{stem}_changepoints.csv")
    assert int(point["change_point"]) == pytest.approx(100, abs=1)
    assert float(point["time_s"]) == 2 * int(point["change_point"])
    assert (point["fd_near"], point["fd_after"]) == (
        "1.5",
        "0.156",
    ) and "motion spike" in result.stderr
    described = record(stem)
    assert (
        len(described["regressors"]),
        described["n_volumes_kept"],
        described["n_rois_kept"],
    ) == (9, 177, 23)


@pytest.mark.parametrize(
    ("run", "expected"),
    [
        ("run-1", "run-1"),
        ("run-01", "run-01"),
        ("run-10", "run-10"),
        ("run-002", "run-2"),
        ("acq-b_run-1", "acq-b_run-1"),
        ("dir-AP_run-1_echo-2_part-mag", "dir-AP_run-1"),
        ("run-3", None),
    ],
)
def test_each_run_finds_its_own_confounds(run, expected):
    for entities in (
        "run-1",
        "run-01",
        "run-10",
        "run-2",
        "acq-b_run-1",
        "dir-AP_run-1",
        "dir-PA_run-1",
    ):
        write_columns(f"sub-1_task-a_{entities}_desc-confounds_timeseries.tsv", csf=noise(40))
    name = save_image(f"sub-1_task-a_{run}_desc-preproc_bold.nii", painted(slabs(6), noise(40, 6)))
    series = extract(name, atlas=save_image("a.nii", slabs(6)))
    if expected:
        assert f"sub-1_task-a_{expected}_desc-confounds" in series.notes[-1]
    else:
        assert "No confounds were regressed out" in series.warnings[0]


def test_motion_of_every_tool_gives_the_same_displacement():
    shifts, turns = noise(50, 3) * 0.1, noise(50, 3, seed=1) * 0.002
    expected = np.abs(np.diff(shifts, axis=0)).sum(axis=1) + 50 * np.abs(
        np.diff(turns, axis=0)
    ).sum(axis=1)
    np.savetxt("rp_run.txt", np.c_[shifts, turns])
    np.savetxt("run.par", np.c_[turns, shifts])
    np.savetxt("run.1D", np.c_[np.degrees(turns), shifts])
    old = dict(zip(["X", "Y", "Z", "RotX", "RotY", "RotZ"], np.c_[shifts, turns].T, strict=True))
    for name in ("rp_run.txt", "run.par", "run.1D", write_columns("old.tsv", **old)):
        series = extract(noise(50, 4, seed=2), confounds=name)
        np.testing.assert_allclose(series.displacement[1:], expected)
        assert len(series.regressors) == 6 and "white_matter" in series.warnings[0]


@pytest.mark.parametrize(
    ("denoise", "count"),
    [
        ("simple", 26),
        ("scrubbing", 32),
        ("motion", 6),
        ("none", 0),
        ("csf, framewise_displacement", 2),
        (["rot_*", "csf_derivative1"], 4),
    ],
)
def test_presets_and_lists_of_columns(denoise, count):
    name = write_columns("c.tsv", **confound_columns(100))
    assert len(extract(noise(100, 4), confounds=name, denoise=denoise).regressors) == count


def chosen_by_us_and_by_nilearn(preset, n_volumes):
    from nilearn.interfaces.fmriprep import load_confounds_strategy

    voxels = np.zeros((2, 2, 2, n_volumes), np.float32)
    run = save_image("sub-1_space-MNI_desc-preproc_bold.nii.gz", voxels)
    table, settings = (
        Path("sub-1_desc-confounds_timeseries.tsv"),
        make_settings({"denoise": preset}),
    )
    confounds = read_confounds(table, [n_volumes], settings, Remarks())
    ours = plan_denoising(
        np.ones(n_volumes, bool), confounds, table.with_suffix(".json"), settings, Remarks()
    )
    return set(ours[1]), set(load_confounds_strategy(str(run.absolute()), preset)[0])


@pytest.mark.parametrize("preset", ["simple", "scrubbing", "compcor"])
def test_presets_are_nilearns(preset):
    masks = {"a_comp_cor_00": "CSF", "a_comp_cor_01": "combined", "a_comp_cor_02": "combined"}
    endings = ("_derivative1", "_power2", "_derivative1_power2")
    columns = confound_columns(40)
    others = [name + ending for name in list(columns)[:9] for ending in endings]
    others += [*masks, "t_comp_cor_00", "cosine00", "cosine01", "std_dvars"]
    columns |= dict(zip(others, 0.1 * noise(len(others), 40), strict=True))
    table = write_columns("sub-1_desc-confounds_timeseries.tsv", **columns)
    described = {name: {"Mask": mask, "Method": "aCompCor"} for name, mask in masks.items()}
    table.with_suffix(".json").write_text(json.dumps(described))
    ours, theirs = chosen_by_us_and_by_nilearn(preset, 40)
    assert ours == theirs


@pytest.mark.parametrize(
    ("n_rows", "options", "message"),
    [
        (61, {}, "c.tsv: it has 61 rows, but the run has 60 volumes"),
        (
            60,
            {"denoise": "simple", **BAND},
            "26 regressors are too many: 60 volumes carry 20 degrees",
        ),
        (60, {"denoise": "white_mater"}, "did you mean 'white_matter'"),
        (60, {"fd_threshold": 0.01}, "only 1 of 60 volumes"),
    ],
)
def test_confounds_that_do_not_fit_are_refused(n_rows, options, message):
    with pytest.raises(FabisearchError, match=message):
        extract(
            noise(60, 4), confounds=write_columns("c.tsv", **confound_columns(n_rows)), **options
        )


def test_censored_volumes_enter_no_fit_and_no_network():
    results = []
    for spike in (0, 1e6):
        values = planted()
        values[:4] += spike
        results.append(detect(values, dummy_scans=4, method="scan", rank=3, network_runs=5))
    assert results[0].candidates == results[1].candidates
    assert np.array_equal(results[0].networks[0].consensus, results[1].networks[0].consensus)
    assert results[0].segments[0].n_volumes == results[0].change_points[0] - 4
