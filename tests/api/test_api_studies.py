"""The Python functions for stored results and for studies: load and group."""

import dataclasses
import inspect
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from fabisearch_cli import (
    FabisearchError,
    RoiSeries,
    detect,
    estimate_network,
    extract,
    group,
    load,
)
from fabisearch_cli.cli.program import fabisearch
from fabisearch_cli.settings import keys_of
from fabisearch_cli.settings.plan import Plan
from tests.makers import ROOT, SCAN, noise, planted, record, rows, write_csv

OPTIONS = {"method": "scan", "rank": 3, "min_dist": 25, "network_runs": 10, "clusters": 2}
METADATA = pd.DataFrame(
    [
        {"subject": f"{n:02d}", "task": task, "arm": "AB"[n % 2], "age": 20 + n * n % 7}
        for n in range(1, 9)
        for task in ("drug", "placebo")
    ]
)
RUNS = [
    planted((40, 40) if task == "drug" else (80,), 12, seed) for seed, task in METADATA.task.items()
]
FRAMES = [pd.DataFrame(run).add_prefix("roi") for run in RUNS]
NAMES = [f"sub-{row.subject}_task-{row.task}" for row in METADATA.itertuples()]
COMPARE = "task:drug,placebo"


def assert_alike(loaded, made, where="result"):
    """Field by field, to the precision of the files."""
    if dataclasses.is_dataclass(made):
        for field in dataclasses.fields(made):
            name = field.name
            assert_alike(getattr(loaded, name), getattr(made, name), f"{where}.{name}")
    elif isinstance(made, tuple | list):
        assert len(loaded) == len(made), where
        for pair in zip(loaded, made, strict=True):
            assert_alike(*pair, where)
    elif isinstance(made, np.ndarray | float):
        precision = {"scores": 6e-3, "firmness": 6e-4}.get(where.rpartition(".")[2], 1e-6)
        np.testing.assert_allclose(loaded, made, rtol=0, atol=precision, err_msg=where)
    else:
        assert loaded == made, where


@pytest.mark.parametrize("cut", [{"clusters": 2}, {"threshold": [0.5, 0.8]}, {"networks": False}])
def test_a_loaded_run_is_the_analysis_that_made_it(cli, cut):
    values = planted((50, 50, 50), 12)
    values[:, 3], values[20:23] = 0, np.nan
    write_csv("run.csv", values)
    options = {**OPTIONS, "clusters": None, **cut, "tr": 2, "dummy_scans": 2, "report": False}
    Path("options.yaml").write_text(json.dumps({k: v for k, v in options.items() if v is not None}))
    cli("detect run.csv -c options.yaml")
    made = detect("run.csv", **options)
    Path("run.csv").unlink()
    loaded = load("fabisearch_out/run")
    assert len(made.change_points) == 2
    assert_alike(loaded, made)
    first = np.corrcoef(made.series.values[: made.segments[0].n_volumes, :3].T)
    assert np.allclose(loaded.correlations[0, :3, :3], first)
    assert np.isnan(loaded.correlations[:, 3]).all() and len(loaded.correlations) == 3


def test_a_run_is_found_by_any_of_its_files_beside_others(cli, table):
    write_csv("run_b.csv", planted((40, 80)))
    cli("detect run.csv run_b.csv", SCAN)
    for stem in ("run", "run_b"):
        for ending in ("", "_fabisearch.json", *record(stem)["files"]):
            points = load(f"fabisearch_out/{stem}{ending}").change_points
            assert points == record(stem)["change_points"]
    assert record()["change_points"] != record("run_b")["change_points"]
    for wrong, message in [
        ("fabisearch_out", r"2 runs \(run, run_b\)"),
        ("fabisearch_out/run_c", "its folder has run, run_b"),
        ("run.csv", "no finished run"),
        ("x" * 5000, "too long"),
        (7, "not int"),
    ]:
        with pytest.raises(FabisearchError, match=message):
            load(wrong)


def test_the_results_of_extract_and_networks_load_too(cli, table):
    cli("extract run.csv -o series")
    assert isinstance(load("series"), RoiSeries)
    assert_alike(load("series"), extract(table))
    cli("networks run.csv --change-points 50 --network-runs 10 --clusters 2 -o given")
    loaded = load("given")
    assert loaded.change_points == [50] and "<img" in loaded._repr_html_()
    assert_alike(loaded.networks, estimate_network(table, [50], network_runs=10, clusters=2))


@pytest.mark.parametrize(
    "path",
    sorted((ROOT / "tests/stored").rglob("sub-01_fabisearch.json")),
    ids=lambda path: "/".join(path.parts[-3:-1]),
)
def test_runs_of_every_release_load_whole(path):
    stored, result = json.loads(path.read_text()), load(path)
    assert result.change_points == stored["change_points"]
    assert result.version == stored["versions"]["fabisearch"]
    assert list(result.warnings) == stored["warnings"]
    assert len(result.series.values) == stored["n_volumes_kept"]
    assert [n.cuts[0].n_edges for n in result.networks] == [
        n["n_edges"] for n in stored["networks"]
    ]
    assert [dataclasses.astuple(segment) for segment in result.segments] == [
        tuple(map(int, row.values()))[1:] for row in rows(path.with_name("sub-01_segments.csv"))
    ]
    assert f"volume {result.change_points[0]}" in result._repr_html_()


def test_damaged_files_are_named_and_edited_ones_warned_of():
    shutil.copytree(ROOT / "tests/stored/format-2/results", "out")
    for ending in ("candidates.csv", "scores.tsv", "segment-02_consensus.csv", "timeseries.tsv"):
        path = Path(f"out/sub-01_{ending}")
        text = path.read_text()
        path.write_text("".join(text.splitlines(keepends=True)[:-1]))
        with pytest.raises(FabisearchError, match=ending):
            load("out/sub-01")
        path.write_text(text)
    path = Path("out/sub-01_candidates.csv")
    path.write_text(path.read_text().replace("True", "TRUE"))
    assert path.name in load("out/sub-01").warnings[-1]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    files = [write_csv(folder / f"{name}.csv", run) for name, run in zip(NAMES, RUNS, strict=True)]
    (folder / "events.tsv").write_text("onset\tduration\ttrial_type\n80\t80\t01\n")
    for words in (
        ["detect", *files, *SCAN.split(), "--tr", 2, "-o", folder / "out"],
        ["group", folder / "out", "--compare", COMPARE, "--events", folder / "events.tsv"],
    ):
        done = CliRunner().invoke(fabisearch, [*map(str, words), "--no-report"])
        assert done.exit_code == 0, done.output
    return folder / "out"


@pytest.mark.parametrize("source", ["folder", "frames"])
def test_a_study_is_silent_and_has_the_commands_tables(results, source, capfd):
    if source == "folder":
        study = group(results, compare=COMPARE, events=results.parent / "events.tsv")
    else:
        events = pd.DataFrame({"onset": [80], "duration": [80], "trial_type": ["01"]})
        study = group(FRAMES[::-1], METADATA[::-1], compare=COMPARE, events=events, tr=2, **OPTIONS)
    files = {path.stem: path for path in (results / "group").glob("*.[ct]sv")}
    assert study.tables.keys() == files.keys()
    for name, path in files.items():
        made = study.tables[name].reset_index(drop=study.tables[name].index.name is None)
        written = pd.DataFrame(rows(path), columns=made.columns).replace("n/a", "")
        assert len(made) == len(written) and path.read_text().startswith(made.columns[0])
        for column in made.columns.drop(["source"] * (source == "frames"), errors="ignore"):
            if made[column].dtype.kind in "if":
                numbers = pd.to_numeric(written[column])
                np.testing.assert_allclose(made[column], numbers, 1e-5, 2e-4, err_msg=name)
            else:
                assert list(map(str, made[column].fillna(""))) == list(written[column]), name
    assert abs(study.tables["compare_changepoints"].change_point.item() - 40) <= 2
    assert study.tables["measures"].subject[0] == "01"
    assert "01" in set(study.tables["state_events"].event)
    stored = json.loads((results / "group/group.json").read_text())
    assert study.summary.splitlines() == stored["summary"]
    with pytest.raises(FabisearchError, match="results to group"):
        load(results / "group")
    assert "sign" in study.methods and "drug" in repr(study)
    assert capfd.readouterr() == ("", "") and not list(Path().iterdir())


def test_runs_and_their_labels_come_in_many_forms(results):
    paths = [results.parent / f"{name}.csv" for name in NAMES]
    spelled = METADATA.assign(subject="sub-" + METADATA.subject).rename(
        columns={"subject": "participant_id"}
    )
    expected, *others = (
        group(*arguments, task="drug", window=20).tables["shared_subjects"].iloc[:, :6]
        for arguments in [
            (np.array(RUNS), METADATA),
            (map(extract, RUNS), spelled.set_index(["participant_id", "task"])),
            (dict(zip(NAMES, RUNS, strict=True)),),
            (paths,),
        ]
    )
    assert expected.subject.tolist() == sorted(set(METADATA.subject))
    for other in others:
        pd.testing.assert_frame_equal(other, expected)


def test_metadatas_further_columns_are_the_participants():
    options = {"compare": "arm:A,B", "covariates": ["age"], "task": "drug", "window": 20}
    by_subject = METADATA.drop_duplicates("subject").drop(columns="task")
    inside = group(RUNS, METADATA, **options)
    beside = group(RUNS, METADATA[["subject", "task"]], participants=by_subject, **options)
    assert "age" in inside.methods and inside.methods == beside.methods
    assert inside.tables["compare_networks"].equals(beside.tables["compare_networks"])


def test_a_crossover_is_compared_by_a_column_of_the_sessions():
    sessions = METADATA.rename(columns={"task": "dose"}).assign(session=[1, 2, 2, 1] * 4)
    labels = pd.DataFrame({"name": list("abcdefghijkl"), "community": list("XY") * 6})
    study = group(RUNS, sessions, compare="dose:drug,placebo", window=20, labels=labels)
    assert abs(study.tables["compare_changepoints"].change_point.item() - 40) <= 2
    assert set(study.tables["compare_connectivity"].community_a) == {"X", "Y"}


def test_the_runs_own_warnings_repeats_and_mixed_cleaning_are_told():
    dropped = RUNS[2].copy()
    dropped[:, 0] = 1
    runs = [RUNS[0], 2 * RUNS[0], dropped, extract(RUNS[4], detrend=True)]
    study = group(runs)
    warnings = " ".join(study.warnings)
    assert len(study.tables["runs"]) == 3 and "runs[1] (the same as runs[0])" in warnings
    assert "runs[2]: 1 of 12 ROIs" in warnings and "cleaned differently" in warnings


def test_a_study_shows_in_a_notebook_with_its_labels_as_text():
    study = group(RUNS[::2], METADATA[::2].assign(task="<b>$x$"), window=20)
    page = study._repr_html_()
    assert pickle.loads(pickle.dumps(study)).summary == study.summary
    assert "&lt;b&gt;$x$" in page and "<b>" not in page and "<img" in page and "<table" in page
    assert study.plot(study.figure_names[-1])._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(FabisearchError, match="no figure 'x'"):
        study.plot("x")


@pytest.mark.parametrize(
    ("asked", "contrast"),
    [
        ({"compare": "age", "task": "drug"}, "age"),
        ({"compare": COMPARE, "by": "arm:A,B"}, "drug"),
        ({"compare": "arm", "task": "drug", "missing_codes": 999}, "A"),
    ],
)
def test_each_design_can_be_asked_of_metadata(asked, contrast):
    study = group(RUNS, METADATA, window=20, **asked)
    whole = study.tables["compare_networks"].iloc[0]
    assert contrast in whole.contrast and whole.n_subjects == 8


def test_metadata_can_name_the_families():
    related = METADATA.assign(home=np.arange(16) // 4)
    assert "4 families" in group(RUNS, related, compare=COMPARE, families="home").summary


def test_conditions_within_runs_need_no_metadata():
    events = pd.DataFrame({"onset": [0, 75], "duration": [75, 85], "trial_type": ["a", "b"]})
    study = group(RUNS[::2], compare="trial_type:a,b", events=events, tr=2, window=20)
    assert study.tables["compare_networks"].p_value[0] < 0.05


@pytest.mark.parametrize(
    ("runs", "options", "message"),
    [
        (None, {}, "not NoneType"),
        (RUNS[0], {}, "not one table"),
        (FRAMES[0], {}, "not one table"),
        ([], {}, "no runs"),
        ("nowhere", {}, "no such folder"),
        (".", {}, "no finished, current results"),
        (".", {"tr": 2}, "give tr to detect or extract"),
        (".", {"metadata": METADATA}, "participants="),
        ([RUNS[0], noise(9)], {}, r"runs\[1\]: .*shape \(9,\)"),
        (RUNS, {"metadata": list(METADATA.subject)}, "must be a data frame"),
        (RUNS, {"metadata": METADATA[:8]}, "8 rows for 16 runs"),
        (RUNS, {"metadata": METADATA[["task"]]}, "no column 'subject'"),
        (RUNS, {"metadata": METADATA.assign(participant_id="x")}, "disagree"),
        (RUNS, {"metadata": METADATA.replace("02", None)}, "no subject in row 2"),
        (RUNS, {"metadata": METADATA, "task": "rest"}, "no run of task-rest"),
        (RUNS, {"metadata": METADATA, "compare": "arm:A,C"}, "no subject has the level 'C'"),
        (
            RUNS,
            {"metadata": METADATA.rename(columns={"task": "dose"}), "compare": "dose:drug,placebo"},
            "rename it to task",
        ),
        (RUNS, {"compare": "arm:A,B", "participants": METADATA}, "give metadata="),
        (RUNS, {"participants": 7}, "path or a pandas DataFrame"),
        (RUNS, {"compare": ("task", "a", "b")}, "compare must be"),
        (RUNS, {"compre": COMPARE}, "did you mean 'compare'"),
        (RUNS, {"covariates": "age"}, "give --compare too"),
        (RUNS, {"window": 0}, "window must be"),
        (RUNS, {"states": 2}, "method='scan'"),
        (RUNS, {"min_dist": 20}, "give method= too"),
        (RUNS, {"out": "results"}, "commands only"),
        (RUNS, {"task": object()}, "task must be"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_arguments_of_group_are_refused(runs, options, message):
    with pytest.raises(FabisearchError, match=message):
        group(runs, **options)


def test_group_takes_every_option_of_the_group_step():
    keys = set(keys_of("group", model=Plan)) - {"group_out"}
    assert keys <= inspect.signature(group).parameters.keys()
