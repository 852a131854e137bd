"""Whose a file is: what may be replaced, skipped, or taken for an input."""

import errno
import io
import json
import os
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import nibabel as nib
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from fabisearch_cli import FabisearchError
from fabisearch_cli.results.folder import ResultsFolder
from tests.makers import (
    contents,
    noise,
    painted,
    planted,
    record,
    rows,
    save_image,
    slabs,
    write_csv,
)

OUT = Path("fabisearch_out")
BARE = "--method scan --rank 2 --min-dist 25 --alpha 0.05 --no-networks --no-report"
NETWORKS = "--rank 2 --network-runs 2 --clusters 2"
MINE = "my own work\n"


def put(name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(MINE)
    return Path(name)


@pytest.fixture
def table():
    return write_csv("run.csv", planted((40, 40), 8))


@pytest.mark.parametrize(
    "name",
    [
        "run_segments.csv",
        "run_report.html",
        "run_segment-07_adjacency.csv",
        "run_fabisearch.json",
        "changepoints.csv",
        "resolved_settings.yaml",
        "group/state-03_adjacency.csv",
    ],
)
def test_a_taken_name_is_refused_before_the_work(cli, table, name):
    mine = put(OUT / name)
    Path("e.yaml").write_text("inputs: run.csv\n")
    errors = cli("run e.yaml --force", BARE, "--networks --report", status=1).stderr
    assert f"{mine}: a result would replace this file, but fabisearch did not write it" in errors
    assert mine.read_text() == MINE and "volumes ×" not in errors


def test_an_edited_result_is_neither_replaced_nor_removed(cli, table):
    cli("detect run.csv", BARE, "--networks", NETWORKS)
    network = OUT / "run_segment-02_adjacency.csv"
    network.write_text(edited := network.read_text().replace(",1", ",0"))
    assert "have been changed since" in cli("group --no-report", OUT).stderr
    points = put(OUT / "run_changepoints.csv")
    assert "no longer holds" in cli("group", OUT, status=1).stderr
    assert "has been changed since" in cli("detect run.csv --force", BARE, status=1).stderr
    points.rename("kept.csv")
    cli("detect run.csv", BARE)
    assert list(OUT.glob("run_segment-*")) == [network] and network.read_text() == edited


@pytest.mark.parametrize("loss", ["record", "half the record", "working files"])
def test_a_folder_that_lost_its_bookkeeping_is_still_ours(cli, table, loss):
    Path("e.yaml").write_text("inputs: run.csv\n")
    cli("run e.yaml", BARE)
    path = OUT / "run_fabisearch.json"
    if loss == "record":
        path.unlink()
    elif loss == "half the record":
        path.write_bytes(path.read_bytes()[:300])
    else:
        shutil.rmtree(OUT / ".fabisearch")
    assert "Release 1" not in cli("run e.yaml --tr 2", BARE).stderr
    assert rows(OUT / "changepoints.csv")[0]["time_s"] and record()["tr"] == 2


def test_edited_settings_can_be_run_where_they_lie(cli, table):
    Path("e.yaml").write_text("inputs: run.csv\ngroup: no\n")
    cli("run e.yaml", BARE)
    path = OUT / "resolved_settings.yaml"
    path.write_text(edited := "# mine\n" + path.read_text().replace("seed: 0", "seed: 5"))
    cli("run", path)
    assert record()["settings"]["seed"] == 5 and path.read_text() == edited


def test_networks_and_extract_write_beside_detect(cli, table):
    cli("extract run.csv")
    cli("detect run.csv", BARE, "--networks", NETWORKS)
    before = contents(OUT, "run*")
    assert "Up to date" in cli("extract run.csv").stdout
    cli("extract run.csv --detrend")
    for _ in range(2):
        last = cli("networks run.csv --change-points 20,60", NETWORKS).stdout
    assert "Up to date" in last and before.items() < contents(OUT, "run*").items()
    assert len(rows(OUT / "run_desc-networks_segments.csv")) == 3
    assert rows(OUT / "run_desc-extract_timeseries.tsv") != rows(OUT / "run_timeseries.tsv")


def test_a_written_series_keeps_its_tr_and_describes_no_other(cli, table):
    cli("detect run.csv --tr 0.8", BARE)
    cli("detect", OUT / "run_timeseries.tsv", "-o again", BARE)
    assert record(folder="again")["tr"] == 0.8
    table.rename("x_timeseries.csv")
    cli("extract x_timeseries.csv -o . --tr 2")
    assert not Path("x_timeseries.json").exists()
    assert json.loads(Path("x_desc-fabisearch_timeseries.json").read_text())["RepetitionTime"] == 2


def test_a_result_that_is_being_read_is_not_replaced(cli, table):
    cli("detect run.csv --tr 2", BARE)
    events = (OUT / "run_events.tsv").read_bytes()
    line = "detect run.csv --tr 3 --events", OUT / "run_events.tsv", BARE
    cli(*line)
    assert "Up to date" in cli(*line).stdout and (OUT / "run_events.tsv").read_bytes() == events


@pytest.mark.parametrize("pattern", ["**/*.[ct]sv", "*.[ct]sv"])
def test_results_are_never_taken_for_inputs(cli, table, pattern):
    Path("e.yaml").write_text(f"inputs: '{pattern}'\nout: .\n")
    cli("run e.yaml", BARE)
    assert cli("run e.yaml", BARE).stdout.count("volumes ×") == 1
    as_a_shell_would = cli("detect -o elsewhere", *Path().glob(pattern), BARE)
    assert as_a_shell_would.stdout.count("volumes ×") == 1 and "left out" in as_a_shell_would.stderr
    assert "a result of fabisearch" in cli("detect run_scores.tsv", BARE, status=1).stderr


def test_moved_inputs_are_up_to_date_and_stay_in_the_group(cli):
    for seed, name in enumerate(("old/a/bold.csv", "old/b/bold.csv", "old/a/sub-1.csv")):
        write_csv(name, planted((40, 40), 8, seed))
    Path("e.yaml").write_text("inputs: '*/*/*.csv'\nout: out\n")
    cli("run e.yaml", BARE)
    Path("old/a").rename("old/c")
    Path("old").rename("new")
    assert cli("run e.yaml", BARE).stdout.count("Up to date") == 3
    assert len(rows("out/group/runs.csv")) == 3
    assert record("sub-1", "out")["input"]["path"] == "../new/c/sub-1.csv"
    cli("detect -o out", write_csv("old/a/sub-1.csv", planted((40, 40), 8, seed=9)), BARE)
    assert cli("run e.yaml", BARE).stdout.count("Up to date") == 4


def test_scans_with_the_same_header_are_two_scans(cli):
    save_image("atlas.nii", slabs(8))
    for seed, folder in enumerate("ab"):
        voxels = painted(slabs(8), planted((40, 40), 8, seed))
        source = save_image(f"{folder}/run.hdr", voxels, kind=nib.Nifti1Pair)
        cli("detect --atlas atlas.nii --no-filter -o out", source, BARE)
        shutil.rmtree(folder)
    assert "2 runs of 2 subjects" in cli("group out --no-report").stdout


def test_up_to_date_follows_what_decides_the_result_and_nothing_else(cli, table):
    def skipped(*flags):
        return "Up to date" in cli("detect run.csv", BARE, *flags).stdout

    lines = (" ".join(map(str, row)) for row in 0.01 * noise(80, 6))
    Path("motion.txt").write_text("\n".join(lines))
    assert not skipped("--confounds motion.txt")
    Path("motion.txt").rename("other.txt")
    assert skipped("--confounds other.txt --no-shortcuts --clusters 3")
    Path("other.txt").rename("other.par")
    assert not skipped("--confounds other.par")


def test_participant_label_limits_inputs(cli):
    for n in (1, 2, 3):
        write_csv(f"sub-{n}/bold.csv", planted((40, 40), 8, n))
    Path("e.yaml").write_text("inputs: sub-*/bold.csv\nout: out\n")
    for label in (2, 3):
        cli(f"run e.yaml --participant-label {label}", BARE)
        assert [row["stem"] for row in rows("out/group/runs.csv")] == [f"sub-{label}_bold"]
    assert [row["subject"] for row in rows("out/changepoints.csv")] == ["2", "3"]
    assert "choose from 1, 2, 3" in cli("run e.yaml --participant-label 4", status=1).stderr


def test_simulate_replaces_only_what_it_simulated(cli, table):
    scan = table.read_bytes()
    assert "did not write it" in cli("simulate sim5 -o run.csv", status=1).stderr
    assert table.read_bytes() == scan and list(Path().iterdir()) == [table]
    for flags in ("-o x.npy", "-o x.csv", "-o x.npy --seed 1"):
        cli("simulate sim5", flags)
    assert {path.name for path in Path().iterdir()} == {"run.csv", "x.npy", "x.csv", "x_truth.json"}
    table.replace("x.csv")
    cli("simulate sim5 -o x.csv", status=1)


@pytest.mark.parametrize("kind", ["png", "svg", "pdf", "html"])
def test_a_picture_replaces_only_an_unchanged_picture_of_ours(kind):
    def drawn(size):
        if kind == "html":
            return f"<html>{size}</html>"
        Figure((size, size), 10).savefig(content := io.BytesIO(), format=kind)
        return content.getvalue()

    folder, name = ResultsFolder(Path()), f"x.{kind}"
    first = folder.save_picture(name, drawn(1)).read_bytes()
    second = folder.save_picture(name, drawn(2)).read_bytes()
    assert first != second and list(Path().iterdir()) == [Path(name)]
    assert kind != "png" or imread(name).shape[:2] == (20, 20)
    Path(name).write_bytes(b" " + second)
    with pytest.raises(FabisearchError, match="has been changed"):
        folder.save_picture(name, drawn(1))
    assert folder.save_picture(name, drawn(1), may_rename=True).stem == "x_desc-fabisearch"
    assert Path(name).read_bytes() == b" " + second


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gets_a_lease(cli, table, monkeypatch, code):
    def unsupported(*arguments):
        raise OSError(code, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    assert cli("extract run.csv -q").stderr == ""
    with ResultsFolder(OUT).locked():
        assert (OUT / ".fabisearch/lease").exists()
    assert not (OUT / ".fabisearch/lease").exists() and (OUT / "run_extraction.json").exists()


@contextmanager
def open_in_excel(path, is_readable=True):
    """Windows lets nobody rename, replace or delete a file that is open. Elsewhere, imitate it."""
    if sys.platform == "win32" and is_readable:
        with path.open("rb"):
            yield
        return

    def denying(function, n_paths):
        def guarded(*arguments, **options):
            if any(Path(given).absolute() == path.absolute() for given in arguments[:n_paths]):
                raise PermissionError(errno.EACCES, "Access is denied")
            return function(*arguments, **options)

        return guarded

    with pytest.MonkeyPatch.context() as patch:
        for name, n_paths in (("replace", 2), ("rename", 2), ("unlink", 1)):
            patch.setattr(os, name, denying(getattr(os, name), n_paths))
        if not is_readable:
            patch.setattr(Path, "open", denying(Path.open, 1))
        yield


@pytest.mark.parametrize(
    ("name", "is_readable"),
    [
        ("run_changepoints.csv", True),
        ("run_changepoints.csv", False),
        ("run_segment-02_adjacency.csv", True),
        ("run_fabisearch.json", True),
    ],
)
def test_a_result_that_is_open_in_excel_is_named_and_nothing_changes(cli, table, name, is_readable):
    cli("detect run.csv", BARE, "--networks", NETWORKS)
    before = contents(OUT, "run*")
    with open_in_excel(OUT / name, is_readable):
        errors = cli("detect run.csv --tr 2", BARE, status=1).stderr
    assert f"{OUT / name}: cannot replace this file" in errors and "close it" in errors
    assert contents(OUT, "run*") == before
    assert "Up to date" in cli("detect run.csv", BARE, "--networks", NETWORKS).stdout
    cli("detect run.csv --tr 2", BARE)
    assert record()["tr"] == 2


@pytest.mark.parametrize("name", ["x.csv", "x_truth.json"])
def test_a_simulation_is_not_half_replaced_either(cli, name):
    cli("simulate sim5 -o x.csv")
    before = contents(".", "*")
    with open_in_excel(Path(name)):
        assert "close it" in cli("simulate sim5 -o x.csv --seed 1", status=1).stderr
    assert contents(".", "*") == before
