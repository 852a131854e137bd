"""Folders that release 1 wrote are read and run into again, with nothing lost."""

import json
import re
import shutil
from pathlib import Path

import pytest

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.experiment.derivatives import describe_dataset
from fabisearch_cli.results.current import current_runs
from fabisearch_cli.results.folder import ResultsFolder
from tests.makers import ROOT, contents, rows

OLD = Path("old/dropped")
AGAIN = "run old/experiment.yaml --dummy-scans 12 --group -o"


@pytest.fixture(autouse=True)
def old():
    shutil.copytree(ROOT / "tests/stored/format-1", "old")


def test_running_again_says_why_and_gives_what_a_fresh_folder_gets(cli):
    before = contents(OLD / "group")
    (OLD / "group/notes.csv").write_text("mine\n")
    told = cli(AGAIN, OLD).stderr
    assert "Replacing the results of fabisearch 1.0.0" in told
    assert "network_method was published and is stable" in told
    assert contents(OLD / "replaced_files/group") == before
    assert f"there are copies in {OLD / 'replaced_files'}" in told
    (OLD / "group/notes.csv").unlink()
    shutil.rmtree(OLD / "replaced_files")
    assert "Replacing" not in cli(AGAIN, OLD).stderr + cli(AGAIN, "old/fresh").stderr
    for pattern in ("*.[ct]sv", "*.yaml", "sub-*.json"):
        assert contents(OLD, pattern) == contents("old/fresh", pattern)


def test_no_copy_is_overwritten_or_left_in_the_folder_that_may_be_deleted(cli):
    versions = [b"kept earlier\n", b"hidden by release 2\n", (OLD / "group/runs.csv").read_bytes()]
    for folder, content in zip(("replaced_files", ".fabisearch/replaced"), versions, strict=False):
        (OLD / folder / "group").mkdir(parents=True)
        (OLD / folder / "group/runs.csv").write_bytes(content)
    cli("group --no-report", OLD)
    assert not (OLD / ".fabisearch/replaced").exists()
    copies = sorted(OLD.glob("replaced_files/group/runs*.csv"))
    assert [path.read_bytes() for path in copies] == versions


@pytest.mark.parametrize(
    "name", ["group/runs.csv", "changepoints.csv", "resolved_settings.yaml", "sub-01_scores.tsv"]
)
def test_edited_files_are_refused_even_without_a_checksum(cli, name):
    (OLD / name).write_text(edited := (OLD / name).read_text() + "# checked by me\n")
    assert f"{OLD / name}: a result would replace" in cli(AGAIN, OLD, "--seed 1", status=1).stderr
    assert (OLD / name).read_text() == edited


def test_the_volumes_used_are_worked_out_from_the_series(cli):
    assert [list(run.timeline.kept) for run in current_runs(OLD, Remarks())] == [
        list(range(12, 80))
    ] * 2
    (OLD / "sub-01_timeseries.tsv").unlink()
    assert "were analysed): sub-01." in cli("group --no-report", OLD).stderr
    assert sum(int(row["count"]) for row in rows(OLD / "group/density.csv")) == 1


def test_runs_of_both_releases_are_grouped_with_a_warning(cli):
    cli("detect old/data/sub-02.csv -c old/experiment.yaml -o old/results")
    told = cli("group old/results --no-report").stderr
    assert re.search(r"network_method is (?=[^;]*published \(1 run)(?=[^;]*stable \(1 run)", told)
    assert [row["subject"] for row in rows("old/results/group/changepoints.csv")] == ["01", "02"]


def test_a_simulated_file_is_known_by_its_recipe(cli):
    cli("simulate sim5 -o x.npy")
    truth = json.loads(Path("x_truth.json").read_text())
    del truth["files"]
    for seed, status in ((7, 1), (0, 0)):
        Path("x_truth.json").write_text(json.dumps(truth | {"format_version": 1, "seed": seed}))
        cli("simulate sim5 -o x.npy --seed 1", status=status)


def test_bids_files_keep_what_the_user_added():
    makers = [{"Name": "fabisearch", "Version": "1.0.0"}, {"Name": "Manual"}]
    description = Path("dataset_description.json")
    description.write_text(json.dumps({"Authors": ["É"], "GeneratedBy": makers}))
    Path(".bidsignore").write_text("group/\nnotes.txt\n")
    describe_dataset(ResultsFolder(Path()))
    lines, described = Path(".bidsignore").read_text().split(), json.loads(description.read_text())
    assert "notes.txt" in lines and [line for line in lines if "group" in line] == ["/group"]
    assert (described["Authors"], described["GeneratedBy"][1]) == (["É"], {"Name": "Manual"})
