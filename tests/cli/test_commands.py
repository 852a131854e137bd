import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fabisearch_cli
from tests.makers import (
    COMMAND,
    QUICK,
    SCAN,
    contents,
    planted,
    record,
    rows,
    write_csv,
)


def test_detect_writes_exactly_the_documented_files(cli, table):
    result = cli("detect run.csv --tr 2", QUICK, "--report")
    endings = (
        "changepoints.csv candidates.csv segments.csv timeseries.tsv coverage.tsv events.tsv "
        "scores.tsv fabisearch.json report.html timeseries.json"
    )
    matrices = [f"segment-0{n}_{kind}.csv" for n in (1, 2) for kind in ("adjacency", "consensus")]
    matrices += [f"segment-0{n}_clusters.tsv" for n in (1, 2)]
    matrices += ["change-01_communities.tsv", "change-01_rois.tsv"]
    assert {path.name for path in Path("fabisearch_out").glob("run*")} == {
        f"run_{e}" for e in endings.split() + matrices
    }

    (point,) = rows("fabisearch_out/run_changepoints.csv")
    assert list(point)[:5] == ["change_point", "time_s", "p_value", "p_adjusted", "p_stationary"]
    at = int(point["change_point"])
    assert at == pytest.approx(60, abs=3) and float(point["time_s"]) == 2 * at
    assert (
        Path("fabisearch_out/run_segments.csv").read_text()
        == f"segment,start,stop,n_volumes\n1,0,{at},{at}\n2,{at},120,{120 - at}\n"
    )
    assert rows("fabisearch_out/run_events.tsv")[1]["onset"] == str(2 * at)
    adjacency = pd.read_csv("fabisearch_out/run_segment-01_adjacency.csv", index_col=0)
    assert list(adjacency.index) == list(adjacency.columns) == [f"roi{n}" for n in range(24)]
    assert adjacency.equals(adjacency.T.rename_axis("roi")) and np.trace(adjacency) == 0
    assert (
        record()["format_version"],
        record()["rank"],
        record()["tr"],
        record()["settings"]["n_runs"],
    ) == (3, 4, 2, 10)
    assert "120 volumes × 24 ROIs" in result.stdout and f"after volume {at}" in result.stdout
    assert "Permutation test" in result.stderr and "Permutation test" not in result.stdout


def test_the_demo_finds_its_planted_change_and_no_other(cli):
    cli("simulate demo -o sub-01.nii.gz")
    cli("detect sub-01.nii.gz -o out --no-networks --no-report --n-runs 2 --n-reps 4 --rank 4")
    assert record("sub-01", "out")["change_points"] == [pytest.approx(100, abs=10)]


def test_no_change_point_is_a_result(cli):
    write_csv("run.csv", planted((120,)))
    assert cli("detect run.csv -q", SCAN).stderr == ""
    assert len(Path("fabisearch_out/run_changepoints.csv").read_text().splitlines()) == 1
    assert len(rows("fabisearch_out/run_segments.csv")) == 1


@pytest.mark.parametrize("flags", ["--rank auto", "--method scan", "--method ncpd"])
def test_the_number_of_threads_changes_no_byte(cli, flags):
    write_csv("run.csv", planted((45, 45, 45)))
    for jobs in (1, 2):
        cli(f"detect run.csv -o j{jobs} -j {jobs}", QUICK, flags)
    assert contents("j1", "run*") == contents("j2", "run*")
    cli("detect run.csv -o other --seed 1", QUICK, flags)
    assert contents("other", "*consensus*") != contents("j1", "*consensus*")


def test_extract_rank_and_networks(cli, table):
    cli("extract run.csv")
    assert len(rows("fabisearch_out/run_timeseries.tsv")) == 120
    assert cli("rank run.csv --n-runs 5").stdout.split()[:2] == [
        "rank",
        str(fabisearch_cli.estimate_rank(table, n_runs=5).rank),
    ]
    cli("networks run.csv --change-points 40,80 --rank 3 --threshold 0.5 --threshold 0.7")
    assert [row["stop"] for row in rows("fabisearch_out/run_segments.csv")] == ["40", "80", "120"]
    assert Path("fabisearch_out/run_segment-03_threshold-0.7_adjacency.csv").exists()

    cli("detect run.csv", SCAN)
    assert (
        "λ ="
        in cli(
            "networks run.csv --change-points fabisearch_out/run_changepoints.csv --rank 3 "
            "--edges 50 -o n"
        ).stdout
    )
    assert rows("n/run_segments.csv") == rows("fabisearch_out/run_segments.csv")
    (cut, _) = json.loads(Path("n/run_networks.json").read_text())["networks"]
    assert (
        cut["n_edges"]
        == pd.read_csv("n/run_segment-01_adjacency.csv", index_col=0).to_numpy().sum() / 2
    )


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        (
            "detect run.csv --min-dist 60",
            1,
            "run.csv: 120 usable volumes are too few: --min-dist 60 needs at least 121",
        ),
        ("detect run.csv --transpose", 1, "--transpose"),
        ("detect run.csv --rank 24", 1, "rank 24 cannot fit"),
        ("detect run.csv --rank 10 --min-dist 10", 1, "--rank 9 or less"),
        ("detect run.csv --shift 0", 1, "still negative"),
        ("detect run.csv --clusters 30", 1, "24 ROIs cannot form 30 clusters"),
        ("detect run.csv --low-pass 0.1", 1, "give --tr"),
        ("detect run.csv --fd-threshold 0.5", 1, "needs confounds"),
        ("detect run.csv --atlas gordon", 1, "unknown atlas"),
        ("detect run.csv -o run.csv", 1, "not a folder"),
        ("detect run.csv -c absent.yaml", 1, "absent.yaml: no such file"),
        ("networks run.csv --change-points 120", 1, "from 1 to 119"),
        ("networks run.csv --change-points 50.5", 1, "not a whole number"),
        ("group .", 1, "no finished, current results"),
        ("detect run.csv --alpha 2", 2, "--alpha must be a number"),
        ("detect run.csv --n-runs many", 2, "--n-runs must be a whole number"),
        ("detect run.csv --clusters 3 --edges 10", 2, "--clusters and --edges"),
        ("detect run.csv -j 0", 2, "--jobs"),
        ("run e.yaml --shard 0/2", 2, "from 1 to N"),
    ],
)
def test_refusals_come_before_any_work(cli, table, line, status, message):
    assert message in cli(line, status=status).stderr
    assert {path.name for path in Path().glob("fabisearch_out/*")} <= {"failed_inputs"}


def test_one_failure_does_not_stop_the_rest(cli, table):
    assert (
        "1 of 2 runs failed:\n  absent.csv"
        in cli("detect absent.csv run.csv", SCAN, status=1).stderr
    )
    assert record()["change_points"]


@pytest.mark.parametrize(
    ("line", "unwanted"), [("detect --help", "numpy"), ("extract run.csv", "scipy.stats")]
)
def test_slow_imports_wait_until_they_are_needed(table, line, unwanted):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *line.split()],
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0 and "click" in run.stderr and unwanted not in run.stderr


def test_ctrl_c_ends_the_process_by_its_signal(table):
    arguments = [*COMMAND, "detect", "run.csv", "--rank", "3", "--n-runs", "100000"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        assert any("Searching" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        rest = process.communicate(timeout=60)[1]
    assert process.returncode == -signal.SIGINT and "Traceback" not in rest
    assert not list(Path().rglob("run_*"))


def test_ctrl_c_during_the_first_imports_is_quiet():
    program = (
        "import signal, sys\n"
        "sys.addaudithook(lambda event, given: event == 'import' and given[0] == 'click' "
        "and signal.raise_signal(signal.SIGINT))\n"
        "from fabisearch_cli.cli.main import main; main()"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == -signal.SIGINT and done.stderr.split()[0] == "Interrupted."


def test_a_terminal_gets_a_progress_bar(table):
    main, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    process = subprocess.Popen(
        [*COMMAND, "detect", "run.csv", *QUICK.split()], stderr=terminal, env=environment
    )
    os.close(terminal)
    shown = b""
    with os.fdopen(main, "rb", buffering=0) as screen:
        try:
            while chunk := screen.read(4096):
                shown += chunk
        except OSError:
            pass
    assert process.wait() == 0 and "━".encode() in shown and b"Searching" in shown
