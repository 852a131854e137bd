"""Each input and each run of a folder is in the study, or is named with its reason."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from fabisearch_cli import FabisearchError, detect, extract, group, load
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.results.current import current_runs
from tests.makers import noise, planted, rows, write_csv

OUT, GROUP = Path("out"), "group out --no-report"


@pytest.fixture
def study(cli):
    for subject in (1, 2, 3):
        write_csv(f"data/sub-{subject}_task-a b.csv", noise(60, 4, seed=subject))
    cli("extract data/*.csv -o out")


def accounts():
    counted = [row["subject"] for row in rows(OUT / "group/runs.csv")]
    return counted, {row["subject"]: row["reason"] for row in rows(OUT / "group/left_out.csv")}


def test_a_run_has_its_source_and_one_that_was_not_selected_is_listed(cli, study):
    assert "Warning" not in cli(GROUP, "--participant-label 1,3 --task", Path("a b")).stderr
    assert accounts() == (["1", "3"], {"2": "not selected"})
    assert rows(OUT / "group/runs.csv")[0]["source"] == "../data/sub-1_task-a b.csv"


@pytest.mark.parametrize("content", [None, "", '{\n  "format_version": 3,\n  "tr"'])
def test_a_run_without_a_whole_record_is_named(cli, study, content):
    record = OUT / "sub-2_task-a b_extraction.json"
    record.unlink() if content is None else record.write_text(content)
    (OUT / "other_extraction.json").write_text("{}")
    assert "still being written: sub-2_task-a b." in cli(GROUP).stderr
    counted, left_out = accounts()
    assert counted == ["1", "3"] and list(left_out) == ["2"]


def test_a_failed_input_is_named_until_it_succeeds(cli):
    Path("sub-1.csv").write_text("a,b\n")
    for subject in (2, 3):
        write_csv(f"sub-{subject}.csv", noise(60, 4, seed=subject))
    cli("extract sub-*.csv sub-4.cvs -o out", status=1)
    shutil.rmtree(OUT / ".fabisearch")
    assert "could not be analysed: sub-1.csv." in cli(GROUP).stderr
    counted, left_out = accounts()
    assert counted == ["2", "3"] and list(left_out) == ["1"] and "it failed: " in left_out["1"]
    cli("extract -o out", write_csv("sub-1.csv", noise(60, 4, seed=1)))
    cli(GROUP)
    assert accounts() == (["1", "2", "3"], {}) and not (OUT / "failed_inputs").exists()


def test_repeated_changed_and_unsearched_runs_are_listed(cli, study):
    cli("extract -o out", write_csv("data/sub-4.csv", 2 * noise(60, 4, seed=1)))
    write_csv("data/sub-3_task-a b.csv", noise(60, 4))
    networks = "networks -o out --rank 2 --network-runs 2 --clusters 2"
    cli(networks, write_csv("data/sub-5.csv", noise(60, 4, seed=5)))
    cli(GROUP)
    counted, left_out = accounts()
    assert counted == ["1", "2"] and left_out["4"] == "the same scan as sub-1_task-a b"
    assert left_out["3"] == "sub-3_task-a b.csv has changed since"
    assert "`networks`" in left_out["5"]


@pytest.mark.parametrize("ending", ["timeseries", "coverage"])
def test_an_edited_file_is_named(cli, study, ending):
    path = OUT / f"sub-2_task-a b_{ending}.tsv"
    header, *lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join([header, *reversed(lines)]))
    assert f"count as they are now: {path.name}." in cli(GROUP).stderr


def test_inputs_behind_a_loop_of_links_are_not_needed(cli, study):
    Path("data").rename("archive")
    Path("data").symlink_to("data")
    cli(GROUP)
    assert accounts() == (["1", "2", "3"], {})


def test_a_run_that_is_rewritten_meanwhile_is_not_mixed_with_its_earlier_self(cli, study):
    first, second, _ = current_runs(OUT, Remarks())
    cli("extract -o out --force", first.source)
    cli("extract -o out --detrend", second.source)
    assert first.values().shape == (60, 4)
    with pytest.raises(FabisearchError, match="another command has rewritten"):
        second.values()


def test_a_killed_write_needs_no_working_folder_to_be_mended(cli, monkeypatch):
    def killed(source, target):
        if Path(target).name == "run_extraction.json":
            raise SystemExit(9)
        replace(source, target)

    write_csv("run.csv", noise(60, 4))
    with monkeypatch.context() as patch:
        replace = os.replace
        patch.setattr(os, "replace", killed)
        cli("extract run.csv -o out", status=9)
    shutil.rmtree(OUT / ".fabisearch")
    cli("extract run.csv -o out --dummy-scans 5")
    assert len(load("out/run").values) == 55 and not list(OUT.glob(".*.claim"))


def test_results_in_memory_keep_who_they_are(cli):
    np.save("stack.npy", noise(3, 60, 5))
    cli("extract stack.npy -o out")
    loaded = [load(path) for path in sorted(OUT.glob("*_extraction.json"))]
    columns = ["subject", "stem", "sheet"]
    assert group(loaded).tables["runs"][columns].equals(group(OUT).tables["runs"][columns])
    a, b = (write_csv(f"sub-0{n}_task-x.csv", planted((80,), 6, n)) for n in (1, 2))
    runs = group([detect(a, method="scan", networks=False), extract(b)]).tables["runs"]
    assert runs[["subject", "task"]].to_numpy().tolist() == [["01", "x"], ["02", "x"]]
