"""Censor files, zeroed volumes, and the motion parameters of each tool."""

from pathlib import Path

import numpy as np
import pytest

from fabisearch_cli import FabisearchError, extract
from tests.makers import (
    confound_columns,
    noise,
    painted,
    save_image,
    slabs,
    write_columns,
    write_csv,
)

VALUES = noise(60, 12)
GONE = [0, 17, 18, 59]
DROP = np.isin(range(60), GONE).astype(int)
SHIFTS, TURNS = 0.01 * noise(2, 60, 3, seed=3).cumsum(axis=1)
SHIFTS[20, 2] += 1
TURNS[40, 0] += 1.2
LAYOUTS = {
    "spm": np.c_[SHIFTS, np.radians(TURNS)],
    "fsl": np.c_[np.radians(TURNS), SHIFTS],
    "afni": np.c_[TURNS[:, [2, 0, 1]], SHIFTS[:, [2, 0, 1]]],
    "hcp": np.c_[SHIFTS, TURNS],
}
HCP = np.c_[LAYOUTS["hcp"], np.diff(LAYOUTS["hcp"], axis=0, prepend=LAYOUTS["hcp"][:1])]


def censored(series):
    return sorted(set(range(series.timeline.n_volumes)) - set(series.timeline.kept))


def saved(name, values, header=""):
    np.savetxt(name, values, "%.7g", header=header, comments="")
    return name


@pytest.mark.parametrize(
    ("name", "values", "header", "expected"),
    [
        ("censor.1D", 1 - DROP, "", GONE),
        ("censor.txt", 1 - DROP, "", GONE),
        ("row.1D", [1 - DROP], "", GONE),
        ("still.1D", np.ones(60), "", []),
        ("restless.1D", np.arange(60) < 20, "", list(range(20, 60))),
        ("spikes.txt", np.eye(60)[:, GONE], "", GONE),
        ("spike.txt", np.eye(60)[:, 7], "", [7]),
        ("flags.txt", DROP, "drop", GONE),
        ("flags.txt", np.c_[range(60), 1 - DROP], "volume keep", GONE),
        ("flags.txt", np.c_[noise(60), DROP], "csf motion_outlier00", GONE),
    ],
)
def test_censor_files(name, values, header, expected):
    series = extract(VALUES, censor=saved(name, values, header))
    assert censored(series) == expected
    remarks = series.warnings if len(expected) > 15 else series.notes
    assert remarks[0].startswith(f"{len(expected)} of 60 volumes")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.ones(61), "61 rows, but the run has 60 volumes"),
        (DROP, "heading 'keep' or 'drop'"),
        (DROP * 0.5, "row 1, column 1 is neither 0 nor 1"),
        (np.arange(60), "only volume numbers"),
    ],
)
def test_a_censor_file_that_does_not_fit_is_refused(values, message):
    with pytest.raises(FabisearchError, match=f"^c.txt: .*{message}"):
        extract(VALUES, censor=saved("c.txt", values))


def test_each_run_of_a_study_has_its_own_censor_file_and_a_change_to_it_counts(cli):
    Path("e.yaml").write_text("extraction: {censor: 'c{sub}.1D', motion_format: afni}")
    for subject in (1, 2):
        write_csv(f"sub-{subject}.csv", VALUES)
        saved(f"c{subject}.1D", np.arange(60) >= subject)
    printed = cli("extract sub-*.csv -c e.yaml").stdout
    assert "59 × 12 used" in printed and "58 × 12 used" in printed
    saved("c2.1D", np.arange(60) >= 5)
    printed = cli("extract sub-*.csv -c e.yaml").stdout
    assert printed.count("Up to date") == 1 and "55 × 12 used" in printed


@pytest.mark.parametrize("baseline", [0, 100])
def test_zeroed_volumes_are_censored_before_the_filter(baseline):
    atlas, results = save_image("atlas.nii", slabs(12)), []
    for filler in (0, np.nan):
        voxels = painted(slabs(12), VALUES, baseline)
        voxels[1, 1, 1] = 5
        voxels[..., GONE] = filler
        results.append(extract(save_image("errts.nii", voxels), atlas=atlas, denoise="none"))
    assert censored(results[0]) == GONE and "zero throughout" in results[0].warnings[0]
    np.testing.assert_allclose(results[0].values, results[1].values)
    assert results[0].coverage[0] == pytest.approx(0.9)
    assert censored(extract((VALUES[:, :5] + baseline) * (1 - DROP[:, None]))) == GONE


def test_a_row_of_zeros_among_counts_is_data():
    counts = np.random.default_rng(0).poisson(1, (60, 4)) * (1 - DROP[:, None])
    assert censored(extract(counts)) == []


@pytest.mark.parametrize(
    ("name", "values", "header", "given"),
    [
        ("rp_run.txt", LAYOUTS["spm"], "", None),
        ("motion.txt", LAYOUTS["spm"], "", None),
        ("run.par", LAYOUTS["fsl"], "", None),
        ("motion.txt", LAYOUTS["fsl"], "", None),
        ("motion.txt", LAYOUTS["fsl"], "V1 V2 V3 V4 V5 V6", None),
        ("dfile_rall.1D", LAYOUTS["afni"], "", None),
        ("motion.txt", LAYOUTS["afni"], "roll pitch yaw dS dL dP", None),
        ("Movement_Regressors.txt", HCP, "", None),
        ("renamed.txt", HCP, "", None),
        *(("rp_wrong.txt", values, "", tool) for tool, values in LAYOUTS.items()),
        ("motion.txt", np.c_[LAYOUTS["hcp"], noise(60)], "a b c d e f csf", "hcp"),
    ],
)
def test_motion_has_the_same_axes_and_units_from_every_tool(name, values, header, given):
    options = {"confounds": saved(name, values, header), "motion_format": given}
    series = extract(VALUES, fd_threshold=0.5, denoise="none", **options)
    assert censored(series) == [20, 21, 40, 41] and not series.warnings
    for column, truth in (("trans_z", SHIFTS[:, 2]), ("rot_x", TURNS[:, 0])):
        cleaned = extract(VALUES, denoise=column, **options).values
        assert np.abs((truth - truth.mean()) @ cleaned).max() < 1e-4


def test_motion_of_unknown_units_is_regressed_out_but_censors_nothing():
    name = saved("motion.txt", LAYOUTS["hcp"])
    series = extract(VALUES, confounds=name)
    assert len(series.regressors) == 6 and series.displacement is None
    assert "--motion-format" in series.warnings[0]
    for options in ({"fd_threshold": 0.5}, {"denoise": "rot_*"}):
        with pytest.raises(FabisearchError, match="give --motion-format"):
            extract(VALUES, confounds=name, **options)


def test_motion_that_belies_its_name_is_warned_of():
    series = extract(VALUES, confounds=saved("mcflirt.1D", LAYOUTS["fsl"]))
    assert "Check --motion-format" in series.warnings[0]


def test_missing_displacement_is_computed_or_refused_and_never_taken_for_stillness():
    names = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]
    motion, empty = dict(zip(names, LAYOUTS["spm"].T, strict=True)), np.full(60, np.nan)
    table = write_columns("c.tsv", **motion, framewise_displacement=empty)
    assert censored(extract(VALUES, confounds=table, fd_threshold=0.5)) == [20, 21, 40, 41]
    for column, message in ((empty, "neither values"), (np.where(DROP, np.nan, 0.1), "17, 18")):
        table = write_columns("c.tsv", csf=noise(60), framewise_displacement=column)
        with pytest.raises(FabisearchError, match=message):
            extract(VALUES, confounds=table, fd_threshold=0.5)


def test_only_a_difference_may_lack_its_first_value():
    columns = confound_columns(60)
    columns["csf"][0] = np.nan
    with pytest.raises(FabisearchError, match=r"row 2, column 8 .csf. is missing"):
        extract(VALUES, confounds=write_columns("c.tsv", **columns))
