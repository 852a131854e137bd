"""Whose each run is, which runs are one scan, and which are one condition."""

from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from benchmarks.made_up_results import write_run
from fabisearch_cli.core.identity import Identity, subject_labels
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.identify import identify
from fabisearch_cli.results import store
from tests.makers import noise, planted, record, rows, write_csv

OUT, ROIS = Path("out"), Rois(tuple("abc"))
BARE = "--method scan --min-dist 25 --no-networks --no-report -o out"


def who(column):
    return [row[column] for row in rows("out/group/runs.csv")]


@pytest.mark.parametrize(
    ("path", "pattern", "labels"),
    [
        ("sub-01/ses-2/func/sub-01_task-a_run-03_bold.nii", None, ("01", "2", "a", "03")),
        ("sub-01/ses-2/func/task-a/table.tsv", None, ("01", "2", "", "")),
        ("100307/MNINonLinear/Results/tfMRI_WM_LR/x.nii", None, ("100307", "", "WM", "LR")),
        (
            "HCA1_V1_MR/MNINonLinear/Results/rfMRI_REST1_AP/x.nii",
            None,
            ("HCA1", "V1", "REST1", "AP"),
        ),
        ("h/7/R/tfMRI_WM_RL/x.tsv", "{sub}/R/tfMRI_{task}_{run}/*", ("7", "", "WM", "RL")),
        ("sub-1_drug_atlas-aal.csv", "{sub}_{task}_*", ("1", "", "drug", "")),
        ("NYU_0051040_rois.1D", "{sub}_rois.1D", ("NYU_0051040", "", "", "")),
        ("a_b_P12.csv", "*_{subject}.csv", ("P12", "", "", "")),
        ("P(1)/pre/ts [x].csv", r"{sub}\{ses}\ts [x].csv", ("P(1)", "pre", "", "")),
        ("9/deep/er/9_nback.mat", "{sub}/**/{sub}_{task}.mat", ("9", "", "nback", "")),
        ("sub-4_task-a_visit2.csv", "visit{ses}.csv", ("4", "2", "a", "")),
    ],
)
def test_a_path_gives_its_labels(path, pattern, labels):
    one = identify(Path(path), pattern)
    assert (one.subject, one.session, one.task, one.run) == labels


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [("{sub}.nii", "does not end as"), ("*.csv", "no placeholder"), ("{who}.csv", "unknown")],
)
def test_a_pattern_that_does_not_fit_is_refused(pattern, cause):
    with pytest.raises(FabisearchError, match=cause):
        identify(Path("a.csv"), pattern)


def test_a_stem_stays_in_the_results_folder_on_windows(monkeypatch):
    monkeypatch.setattr(store, "located", lambda path: path)
    for source in (r"C:\rest.csv", r"D:\data\rest.csv", r"\\host\share\rest.csv"):
        for stem in store.stems_for(PureWindowsPath(source), Identity({"sub": "E:"})):
            assert PureWindowsPath("F:/out", stem).parent == PureWindowsPath("F:/out")


def test_hcp_folders_name_subjects_and_fill_placeholders(cli):
    for seed, (subject, task) in enumerate((s, t) for s in "12" for t in ("WM", "MOTOR")):
        write_csv(f"{subject}/MNINonLinear/Results/tfMRI_{task}_LR/ts.csv", noise(60, 6, seed=seed))
        write_csv(f"motion/{subject}_{task}.csv", noise(60, 2, seed=9 + seed))
    extract = "extract */MNINonLinear/*/*/ts.csv -o out --denoise all --confounds"
    assert "given for 2 subjects" in cli(extract, "motion/1_WM.csv", status=1).stderr
    cli(extract, "motion/1_WM.csv --shared-confounds")
    assert "same confounds" in cli("group out --no-report").stderr
    cli(extract, "motion/{sub}_{task}.csv")
    assert "confounds" not in cli("group out --no-report").stderr
    assert list(zip(who("subject"), who("task"), strict=True)) == [
        (s, t) for s in "12" for t in ("MOTOR", "WM")
    ]
    assert who("stem")[0] == "sub-1_task-MOTOR_run-LR_ts"


def test_unknown_words_are_scans_and_a_pattern_makes_them_conditions(cli):
    for seed, name in enumerate(f"sub-{s}_{c}" for s in "12" for c in ("drug", "placebo")):
        write_csv(f"{name}_atlas-aal.csv", noise(60, 6, seed=seed))
    cli("extract sub-*.csv -o out")
    assert "--name-pattern" in cli("group out --no-report").stderr and who("task") == [""] * 4
    cli("group out --no-report --name-pattern {sub}_{task}_*")
    assert who("task") == ["drug", "placebo"] * 2
    assert cli("extract sub-*.csv -o out --name-pattern {sub}_{task}_*").stdout.count("Up to") == 4
    cli("group out --no-report")
    assert who("task") == ["drug", "placebo"] * 2


@pytest.mark.parametrize(
    ("versions", "counted"),
    [
        (["part-imag", "part-mag", "part-phase"], "part-mag"),
        (["echo-1", "echo-2", "space-MNI"], "space-MNI"),
        (["feature-a", "feature-z"], "feature-z"),
        (["reg-36P", "reg-aCompCor"], "reg-aCompCor"),
        (["desc-gsr", "desc-simple"], "desc-gsr"),
    ],
)
def test_versions_of_a_scan_count_once_and_the_right_one_counts(cli, versions, counted):
    for seed, version in enumerate(versions, 1):
        write_csv(f"sub-1_task-a_{version}.csv", noise(60, 6) + 0.5 * noise(60, 6, seed=seed))
    write_csv(f"sub-2_task-a_{counted}.csv", noise(60, 6, seed=9))
    cli("extract sub-*.csv -o out")
    assert "A scan counts once" in cli("group out --no-report").stderr
    assert who("stem") == [f"sub-{subject}_task-a_{counted}" for subject in "12"]


def test_different_data_under_two_descriptions_are_two_scans(cli):
    for seed, description in enumerate(("drug", "placebo")):
        write_csv(f"sub-1_atlas-aal_desc-{description}.csv", noise(60, 6, seed=seed))
    cli("extract sub-*.csv -o out")
    cli("group out --no-report")
    assert len(who("stem")) == 2


def test_direction_and_acquisition_make_conditions(cli):
    for subject in "123":
        for kind, point in (("task-a_dir-AP", 50), ("task-a_dir-PA", 90), ("task-b_acq-x", 70)):
            write_run(OUT, f"sub-{subject}_{kind}_run-1.csv", ROIS, 140, [point], [])
    cli("group out --no-report")
    peaks = [(row["task"], row["run"], row["volume"]) for row in rows("out/group/peaks.csv")]
    assert peaks == [("a", "1_dir-AP", "50"), ("a", "1_dir-PA", "90"), ("b", "1", "70")]
    assert set(who("run")) == {"1"}


def test_each_sheet_has_its_own_results_and_equal_sheets_count_once(cli):
    with pd.ExcelWriter("book.xlsx") as book:
        for sheet, lengths in (("pre", (40, 70)), ("post", (70, 40)), ("copy", (70, 40))):
            table = pd.DataFrame(planted(lengths, 12)).add_prefix("roi")
            table.to_excel(book, sheet_name=sheet, index=False)
    for sheet in ("pre", "post", "copy"):
        cli("detect book.xlsx --sheet", sheet, BARE)
    assert "Up to date" in cli("detect book.xlsx --sheet post", BARE).stdout
    assert record("book", "out")["change_points"] == pytest.approx([40], abs=3)
    assert record("book_sheet-post", "out")["change_points"] == pytest.approx([70], abs=3)
    cli("group out --no-report")
    assert len(who("stem")) == 2


def test_rois_in_another_order_give_the_same_study(cli):
    names = [f"roi{n}" for n in range(8)]
    for folder, order in (("same", np.arange(8)), ("other", np.array([3, 0, 6, 1, 7, 2, 5, 4]))):
        for subject in range(3):
            own = order if subject == 0 else np.arange(8)
            values = noise(80, 2, seed=subject).repeat(4, axis=1) + 0.2 * noise(80, 8, seed=5)
            write_csv(f"{folder}/sub-{subject}.csv", values[:, own], [names[n] for n in own])
        cli(
            f"detect {folder}/*.csv --method scan --clusters 2 --network-runs 5 --no-report -o",
            Path(folder, "out"),
        )
        assert "other ROIs" not in cli(f"group {folder}/out --no-report --percentile 50").stderr
    for name in ("aggregate_edges.csv", "state-01_correlation.csv"):
        assert rows(f"other/out/group/{name}") == rows(f"same/out/group/{name}")


def test_bids_takes_one_version_of_a_folder_of_tables(cli):
    for subject in "12":
        for seed, feature in enumerate(("corr", "gsr")):
            name = f"sub-{subject}_task-a_feature-{feature}_atlas-X_timeseries.tsv"
            write_csv(f"half/sub-{subject}/func/task-a/{name}", noise(60, 6, seed=seed), None, "\t")
    bids = "bids half out participant --method scan --min-dist 20 --no-networks --no-report"
    assert "feature-corr_atlas-X were used" in cli(bids).stderr
    Path("f.json").write_text('{"bold": {"feature": "gsr"}}')
    assert cli(bids, "--bids-filter-file f.json").stdout.count("feature-gsr_atlas-X_") == 2
    assert '"desc": "fabisearch"' in next(OUT.rglob("*_events.json")).read_text()


def cells(runs, shape):
    array = np.empty(len(runs), dtype=object)
    array[:] = runs
    return array.reshape(shape)


@pytest.mark.parametrize(
    ("stacked", "subjects", "run_labels"),
    [
        (np.stack, "1234", [""] * 4),
        (lambda runs: np.stack(runs, axis=2), "1234", [""] * 4),
        (lambda runs: cells(runs, (1, 4)), "1234", [""] * 4),
        (lambda runs: cells(runs, (2, 2)), "1122", list("1212")),
        (lambda runs: cells([{"ts": run} for run in runs], (4, 1)), "1234", [""] * 4),
        (None, "1234", [""] * 4),
    ],
)
def test_a_stack_is_a_study(cli, stacked, subjects, run_labels):
    runs = [planted(n_rois=16, seed=n, ar=0.3) for n in range(4)]
    if stacked:
        savemat(name := "study.mat", {"signals": stacked(runs), "centres": noise(16, 3)})
    else:
        np.save(name := "study.npy", runs)
    assert "holds 4 runs" in cli("extract", name, "-o out").stderr
    cli("group out --no-report")
    assert (who("subject"), who("run")) == (list(subjects), run_labels)
    for stem, run in zip(who("stem"), runs, strict=True):
        stored = pd.read_csv(f"out/{stem}_timeseries.tsv", sep="\t")
        assert np.corrcoef(stored.iloc[:, 0], run[:, 0])[0, 1] > 0.99
    assert cli("extract", name, "-o out").stdout.count("Up to date") == 4


def test_the_subjects_of_a_stack_get_their_own_confounds(cli):
    np.save("study.npy", [planted(seed=n, ar=0.3) for n in range(3)])
    for n in (1, 2, 3):
        write_csv(f"nuisance{n}.csv", noise(120, 1, seed=n), [f"signal{n}"])
    refusal = cli("extract study.npy -o out --confounds nuisance1.csv", status=1).stderr
    assert "one confounds file is given for 3 subjects" in refusal
    cli("extract study.npy -o out --confounds nuisance{sub}.csv")
    assert '"signal3"' in Path("out/study_sheet-3_extraction.json").read_text()


@pytest.mark.parametrize(
    ("runs", "pattern", "subjects"),
    [
        (["a.mat x(1,:,:)", "a.mat x(2,:,:)"], None, ["1", "2"]),
        (["ill.mat x{1}", "well.mat x{1}"], "{task}.mat", ["ill-1", "well-1"]),
        (["ill/a.mat x{1}", "well/a.mat x{1}"], None, ["ill-1", "well-1"]),
        (["a.mat ill{1}", "a.mat well{1}"], None, ["name0", "name1"]),
        (["a.mat x{1}", "sub-1.csv "], None, ["a-1", "1"]),
        (["on.mat x{1}", "off.mat x{1}"], "{task}.mat[{sub}]", ["1", "1"]),
        (["a.mat x{3,1}", "a.mat x{3,2}"], "[{sub},{sub}]", ["3x1", "3x2"]),
        (["K1/x/y/z/a.csv ", "K2/x/y/z/a.csv "], None, ["K1", "K2"]),
        (["p/a.csv ", "p/b.csv ", "q/a.csv "], None, ["p_a", "name1", "q_a"]),
    ],
)
def test_only_the_user_makes_one_subject_of_two_files(runs, pattern, subjects):
    paths, sheets = zip(*(run.split(" ") for run in runs), strict=True)
    paths = [Path(path).absolute() for path in paths]
    identities = [identify(path, pattern, sheet) for path, sheet in zip(paths, sheets, strict=True)]
    assert subject_labels(identities, paths, [f"name{n}" for n in range(len(runs))]) == subjects
