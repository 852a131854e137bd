"""Shared change points and comparisons in time, from `extract` through `group` to the files."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from benchmarks.shared_studies import coupled, noise
from fabisearch_cli.inputs.atlas import gordon_labels
from fabisearch_cli.study.parcellation import gordon_by_distance, gordon_by_overlap
from tests.makers import contents, gordon_on, painted, rows, save_image, slabs, write_csv

NAMES = [f"area_{letter}" for letter in "abcdefghijklmnopqrstuvwx"]
GROUP = "group out --no-report"


def series(number, changes=True, n_volumes=120):
    random = np.random.default_rng(number)
    values = noise(random, n_volumes)
    return coupled(random, values, 60) if changes else values


def write_study(n_subjects=8, task="a", names=NAMES, changes=True, first=0):
    for n in range(first, first + n_subjects):
        write_csv(f"data/sub-{n:02d}_task-{task}.csv", series([n, ord(task[0])], changes), names)


@pytest.fixture
def extract(cli):
    def run(flags="--tr 2"):
        cli("extract -q -o out", *sorted(Path("data").glob("*.csv")), flags)

    return run


def table(name):
    return rows(f"out/group/{name}.csv")


def named_rois(name="shared_rois"):
    return {
        row["roi"]
        for row in table(name)
        if row["p_value"] != "n/a" and float(row["p_value"]) < 0.05
    }


def test_extract_and_then_group_is_a_whole_analysis(cli, extract):
    write_study()
    extract()
    said = cli(GROUP).stdout
    columns = {
        "changepoints": "change_point,time_s,p_value,effect,ci_low,ci_high,window,n_subjects",
        "subjects": "shared_change_point,subject,session,change_point,time_s",
        "rois": "change_point,roi,effect,p_value",
        "connectivity": "change_point,community_a,community_b,before,after,difference,ci_low,"
        "ci_high,p_value",
    }
    for name, first in columns.items():
        assert Path(f"out/group/shared_{name}.csv").read_text().startswith(f"task,run,{first}")
    (point,) = table("shared_changepoints")
    time = int(point["change_point"])
    assert time == pytest.approx(60, abs=2) and float(point["time_s"]) == 2 * time
    assert (point["task"], point["n_subjects"], point["kind"]) == ("a", "8", "covariance")
    assert [row["subject"] for row in table("shared_subjects")] == [f"0{n}" for n in range(8)]
    assert len(named_rois() & set(NAMES[:12])) >= 10
    assert f"8 subjects share one change in connectivity at {2 * time} s" in said

    last = table("shared_segments")[-1]
    assert (last["start"], last["stop"]) == (str(time), "120")
    expected = np.mean([np.corrcoef(series([n, ord("a")])[time:].T) for n in range(8)], axis=0)
    matrix = [[float(row[name]) for name in NAMES] for row in rows(f"out/group/{last['file']}")]
    assert matrix == pytest.approx(expected, abs=0.01)

    before = contents("out/group")
    cli(GROUP)
    assert contents("out/group") == before


def test_without_a_change_the_tables_have_only_their_headers(cli, extract):
    write_study(changes=False)
    extract()
    assert cli(GROUP).stdout.startswith("No shared change point was found (8 subjects; corrected p")
    assert table("shared_changepoints") == table("shared_rois") == []


def test_too_few_subjects_are_told_how_many_it_takes(cli, extract):
    write_study(5)
    write_csv("data/sub-00_ses-2_task-a.csv", series(99), NAMES)
    extract()
    assert "it has 5 subjects, and p < 0.05 takes at least 6" in cli(GROUP).stdout


def test_the_window_can_be_fixed_in_volumes_or_seconds(cli, extract):
    write_study()
    extract()
    for window in ("20", "40s"):
        cli(GROUP, "--window", window)
        assert [row["window"] for row in table("shared_changepoints")] == ["20"]
    assert "it must be from 5 to 60" in cli(GROUP, "--window 61").stdout


def test_rois_are_matched_by_name_in_any_order_and_where_some_are_missing(cli, extract):
    write_study()
    extract()
    cli(GROUP)
    expected = [float(row["effect"]) for row in table("shared_rois")]
    for n, columns in ((1, range(23, -1, -1)), (2, range(22, -1, -1)), (3, np.roll(range(24), 5))):
        values = series([n, ord("a")])[:, columns]
        write_csv(f"data/sub-0{n}_task-a.csv", values, [NAMES[column] for column in columns])
    extract()
    assert "matches those of 1 run (sub-02_task-a) by name" in cli(GROUP).stderr
    assert table("shared_changepoints")[0]["n_subjects"] == "8"
    assert [float(r["effect"]) for r in table("shared_rois")] == pytest.approx(expected, abs=0.1)


def test_columns_that_are_only_counted_are_not_matched_by_name(cli, extract):
    write_study(names=None)
    write_csv("data/sub-99_task-a.csv", series(99)[:, 1:])
    extract()
    assert "leaves out 1 run (sub-99_task-a): their ROIs" in cli(GROUP).stderr
    assert table("shared_changepoints")[0]["n_subjects"] == "8"


def test_names_that_look_like_formulas_stay_text(cli, extract):
    write_study(names=["=1+1", *NAMES[1:]])
    extract()
    cli(GROUP)
    assert table("shared_rois")[0]["roi"] == "'=1+1"
    matrix = rows(f"out/group/{table('shared_segments')[0]['file']}")
    assert list(matrix[0])[1] == matrix[0]["roi"] == "'=1+1"


def test_a_paired_comparison_is_a_minus_b(cli, extract):
    write_study(task="drug")
    write_study(9, task="placebo", changes=False)
    extract()
    differences = []
    for sides in ("drug,placebo", "placebo,drug"):
        assert "Connectivity changes differently in" in cli(GROUP, f"--compare task:{sides}").stdout
        (point,) = table("compare_changepoints")
        assert (int(point["change_point"]), point["n_subjects"]) == (pytest.approx(60, abs=3), "8")
        differences.append([float(row["difference"]) for row in table("compare_rois")])
    assert len(named_rois("compare_rois") & set(NAMES[:12])) >= 6
    assert differences[0][0] < 0 < differences[0][3]
    assert differences[0] == pytest.approx(-np.array(differences[1]), abs=1e-4)


def test_the_summary_says_when_motion_changes_too(cli, extract):
    write_study()
    for n in range(8):
        displacement = 0.1 + 0.1 * (np.arange(120) >= 60) + 0.01 * np.abs(series(n)[:, 0])
        path = f"motion/sub-0{n}_task-a.tsv"
        write_csv(path, displacement[:, None], ["framewise_displacement"], "\t")
    extract("--tr 2 --confounds motion/{stem}.tsv --denoise none")
    assert "but head motion changes too" in cli(GROUP).stdout
    assert float(table("shared_changepoints")[0]["fd_difference"]) == pytest.approx(0.1, abs=0.01)


def test_the_roi_map_is_painted_into_the_atlas(cli):
    atlas = slabs()
    save_image("atlas.nii.gz", atlas)
    images = [save_image(f"sub-{n}_task-a.nii.gz", painted(atlas, series(n))) for n in range(8)]
    cli("extract -q -o out --atlas atlas.nii.gz", *images)
    cli(GROUP)
    effects, significant = (
        nib.load(next(Path("out/group").glob(f"shared_task-a_point-*_{kind}.nii.gz"))).get_fdata()
        for kind in ("effect", "significant")
    )
    assert not effects[atlas == 0].any() and significant.any()
    for number, row in enumerate(table("shared_rois"), 1):
        assert effects[atlas == number] == pytest.approx(float(row["effect"]), abs=1e-5)
        assert significant[atlas == number].any() == (float(row["p_value"]) < 0.05)


def test_gordons_own_parcels_get_their_communities_back():
    rois = gordon_labels().rois
    by_overlap = gordon_by_overlap(nib.Nifti1Image(*gordon_on((61, 73, 61), 3.0)), len(rois))
    for found in (by_overlap, gordon_by_distance(rois.coordinates)):
        assert np.mean(np.char.replace(found, "Other", "None") == rois.communities) > 0.95
    thalamus, unknown = [10, -18, 6], [np.nan] * 3
    assert gordon_by_distance(np.array([thalamus, unknown])) == ["Other", "Other"]


def test_rois_with_coordinates_get_gordons_communities_and_the_methods_say_so(cli, extract):
    write_study()
    gordon = gordon_labels().rois.take(range(24))
    lines = [f"{n},{x},{y},{z}" for n, (x, y, z) in zip(NAMES, gordon.coordinates, strict=True)]
    Path("labels.csv").write_text("\n".join(["name,x,y,z", *lines]))
    extract("--tr 2 --labels labels.csv")
    cli(GROUP)
    assert "(2016) by the nearest parcel" in Path("out/group/methods.txt").read_text("utf-8")
    found = np.array([row["community"] for row in table("shared_rois")])
    assert np.mean(np.char.replace(found, "Other", "None") == gordon.communities) > 0.9
