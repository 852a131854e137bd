import json
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.makers import COMMAND, QUICK, ROOT, SCAN, contents, planted, record, write_csv

OUT = Path("fabisearch_out")
KILLED_AT_RENAME = """
import os, pathlib, signal, sys
from fabisearch_cli.cli.main import main
left, replace = int(sys.argv.pop(1)), pathlib.Path.replace
def dying(self, target):
    global left
    if self.parent.name == "staging" and (left := left - 1) < 0:
        os.kill(os.getpid(), signal.SIGKILL)
    return replace(self, target)
pathlib.Path.replace = dying
main()
"""
# Forked after a first call, whose imports are most of a process's cost, and released all at once.
FORKED = """
import multiprocessing, sys
from fabisearch_cli.cli.program import fabisearch
fabisearch(["extract", sys.argv[1], "-q", "-o", "first"], standalone_mode=False)
fork = multiprocessing.get_context("fork")
ready = fork.Barrier(len(sys.argv) - 1)
def extract(name):
    ready.wait()
    fabisearch(["extract", name, "-q"])
processes = [fork.Process(target=extract, args=(name,)) for name in sys.argv[1:]]
for step in ("start", "join"):
    for process in processes:
        getattr(process, step)()
sys.exit(any(process.exitcode for process in processes))
"""


def test_the_same_command_is_skipped_and_any_change_reruns(cli, table):
    def skipped(*flags):
        return "Up to date" in cli("detect run.csv", SCAN, *flags).stdout

    assert not skipped()
    assert skipped() and skipped("-j 1")
    assert not skipped("--force")
    (OUT / "run_segments.csv").unlink()
    assert not skipped()
    write_csv("run.csv", planted(seed=1))
    assert not skipped()
    Path("run.json").write_text('{"RepetitionTime": 2}')
    assert not skipped()
    assert not skipped("--alpha 0.02")


def test_new_network_settings_do_not_repeat_detection(cli, table):
    assert "Searching" in cli("detect run.csv", QUICK).stderr
    again = cli("detect run.csv", QUICK, "--clusters 3 --network-runs 12").stderr
    assert "Networks" in again and "Searching" not in again and "Permutation" not in again


def test_fewer_segments_leave_nothing_stale(cli):
    write_csv("run.csv", planted((50, 50, 50)))
    cli("detect run.csv", SCAN)
    assert (OUT / "run_segment-03_adjacency.csv").exists()
    write_csv("run.csv", planted((120,)))
    cli("detect run.csv", SCAN)
    assert {path.name[:14] for path in OUT.glob("run_segment-*")} == {"run_segment-01"}


@pytest.mark.parametrize("together", [True, False])
def test_inputs_of_one_name_never_overwrite_each_other(cli, together):
    write_csv("a/bold.csv", planted((50, 70)))
    write_csv("b/bold.csv", planted((80, 40)))
    for _ in range(2):
        for inputs in ["a/bold.csv b/bold.csv"] if together else ["a/bold.csv", "b/bold.csv"]:
            cli("detect", inputs, SCAN)
    records = [json.loads(path.read_text()) for path in OUT.glob("*_fabisearch.json")]
    found = sorted((r["input"]["path"], *r["change_points"]) for r in records)
    assert found == [
        ("../a/bold.csv", pytest.approx(50, abs=3)),
        ("../b/bold.csv", pytest.approx(80, abs=3)),
    ]


def test_the_users_own_files_are_never_overwritten(cli):
    source = write_csv("x_timeseries.tsv", planted(), delimiter="\t")
    Path("x_events.tsv").write_text("onset\tduration\n1\t2\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for _ in range(2):
        cli("detect -o . --force", source, SCAN)
    assert {path: path.read_bytes() for path in before} == before
    assert Path("x_desc-fabisearch_events.tsv").exists() and Path("x_changepoints.csv").exists()


def test_twenty_processes_share_a_folder(cli):
    names = [write_csv(f"s{n}/run.csv", planted(n_rois=6, seed=n)) for n in range(20)]
    assert subprocess.run([sys.executable, "-c", FORKED, *names]).returncode == 0
    assert len(list(OUT.glob("*_extraction.json"))) == 20
    assert cli("extract", *names).stdout.count("Up to date") == 20


@pytest.mark.parametrize("renames", [0, 4])
def test_a_kill_in_mid_write_leaves_nothing_that_looks_finished(cli, table, renames):
    cli("detect run.csv", SCAN)
    earlier = contents(OUT, "run*")
    line = ["detect", "run.csv", *SCAN.split(), "--seed", "1"]
    assert (
        subprocess.run([sys.executable, "-c", KILLED_AT_RENAME, str(renames), *line]).returncode
        == -9
    )
    if renames:
        assert not (OUT / "run_fabisearch.json").exists()
    else:
        assert contents(OUT, "run*") == earlier
    cli(*line)
    cli(*line, "-o clean")
    assert contents(OUT, "run*") == contents("clean", "run*")


def test_a_full_disk_keeps_the_earlier_results(cli, table):
    cli("detect run.csv", SCAN)
    earlier = contents(OUT, "run*")
    run = subprocess.run(
        [*COMMAND, "detect", "run.csv", *SCAN.split(), "--seed", "1"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000)),
        capture_output=True,
        text=True,
    )
    assert run.returncode == 1 and "free some space" in run.stderr and "Traceback" not in run.stderr
    assert contents(OUT, "run*") == earlier


def test_an_install_and_a_home_that_cannot_be_written_to(table, tmp_path):
    # Files where folders should be stop even root, whom permissions would not.
    shutil.copytree(
        ROOT / "fabisearch_cli", "fabisearch_cli", ignore=shutil.ignore_patterns("__pycache__")
    )
    shutil.copytree(ROOT / "atlases", "atlases")
    Path("fabisearch_cli/nmf/__pycache__").touch()
    Path("home").touch()
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path / "home")}
    run = subprocess.run(
        [*COMMAND, "detect", "run.csv", *SCAN.split(), "--report", "-q"],
        env=environment,
        capture_output=True,
    )
    assert (run.returncode, run.stderr) == (0, b"")
    assert record()["change_points"]


def test_results_of_a_later_format_are_left_alone(cli, table):
    cli("detect run.csv", SCAN)
    (OUT / "run_fabisearch.json").write_text(json.dumps(record() | {"format_version": 99}))
    assert "upgrade fabisearch" in cli("detect run.csv", SCAN, status=1).stderr
