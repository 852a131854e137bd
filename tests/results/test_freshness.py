"""A study's files stay true to the results that are there, and runs meet on one clock."""

import json
import os
import shutil
from pathlib import Path

import pytest

from benchmarks.made_up_results import write_run
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.experiment.config import checked
from fabisearch_cli.results import current
from fabisearch_cli.results.migration import implied_by_release
from fabisearch_cli.settings import Settings
from tests.makers import ROOT, contents, planted, record, rows, write_csv

OUT, ROIS = Path("out"), Rois(tuple("abc"))
RUN = "run e.yaml --method scan --no-networks --no-report"


@pytest.fixture
def study(cli):
    for subject, point in enumerate((45, 60, 75), 1):
        write_csv(f"sub-{subject}.csv", planted((point, 120 - point), 12, subject))
    Path("e.yaml").write_text("inputs: sub-*.csv\nout: out\nmin_dist: 25\ngroup: {group: no}\n")
    cli(RUN)


def subjects(name):
    return [row["subject"] for row in rows(OUT / name)]


@pytest.mark.parametrize("always_hashed", [10**6, 0])
def test_a_run_whose_input_has_changed_is_left_out(cli, study, monkeypatch, always_hashed):
    monkeypatch.setattr(current, "_ALWAYS_HASHED_BYTES", always_hashed)
    os.utime("sub-1.csv")
    Path("sub-3.csv").unlink()
    write_csv("sub-2.csv", planted(n_rois=12, seed=9))
    assert "input has changed since it was analysed: sub-2." in cli("group out --no-report").stderr
    assert subjects("group/runs.csv") == ["1", "3"]


def test_a_failed_call_leaves_the_files_true_and_is_named_until_one_succeeds(cli, study):
    before = contents(OUT, "*.csv") | contents(OUT, "*.yaml")
    cli(RUN, "--min-dist 350", status=1)
    assert contents(OUT, "*.csv") | contents(OUT, "*.yaml") == before
    assert "last rerun of sub-1, sub-2, sub-3 failed" in cli("group out --no-report").stderr
    cli(RUN)
    assert "rerun" not in cli("group out --no-report").stderr


def test_a_table_that_mixes_settings_says_so(cli, study):
    told = cli(RUN, "--participant-label 1 --alpha 0.001").stderr
    assert "alpha is 0.01 (2 runs), 0.001 (1 run)" in told
    assert subjects("changepoints.csv") == ["1", "2", "3"]


def test_analyses_stand_side_by_side_and_a_replaced_one_is_named(cli, study):
    cli("group out --no-report")
    cli("group out --no-report --participant-label 1 2 -o out/two")
    Path("g.yaml").write_text("group: {out: paper/one}\nparticipant_label: 1")
    cli("group out --no-report -c g.yaml")
    assert [len(rows(f"{f}/runs.csv")) for f in ("out/group", "out/two", "paper/one")] == [3, 2, 1]
    assert [path.name for path in Path("paper").iterdir()] == ["one"]
    assert "replaced another" in cli("group out --no-report --participant-label 1").stderr
    assert "folder of its own" in cli("group out -o out", status=1).stderr


def test_linked_folders_count_once_each(cli):
    write_run(OUT / "a", "sub-1.csv", ROIS, 100, [], [])
    write_run(Path("elsewhere"), "sub-2.csv", ROIS, 100, [], [])
    for name, target in (("b", "../elsewhere"), ("again", "a"), ("a/loop", ".."), ("up", "..")):
        (OUT / name).symlink_to(target)
    assert "counts once" not in cli("group out --no-report").stderr
    assert subjects("group/runs.csv") == ["1", "2"]


def test_networks_takes_its_own_rows_and_runs_again_for_other_points(cli, study):
    networks = "-o n --network-runs 2 --clusters 2 --change-points"
    cli("networks sub-3.csv", networks, "out/changepoints.csv")
    starts = [int(row["start"]) for row in rows("n/sub-3_segments.csv")]
    assert starts == [0, *record("sub-3", "out")["change_points"]]
    cli("networks sub-3.csv", networks, "50")
    assert [row["start"] for row in rows("n/sub-3_segments.csv")] == ["0", "50"]
    shutil.copy("sub-3.csv", "other.csv")
    assert "no row" in cli("networks other.csv", networks, "out/changepoints.csv", status=1).stderr


@pytest.mark.parametrize(("stored", "method"), [(1, "published"), (2, "stable")])
def test_stored_settings_keep_their_meaning(cli, stored, method):
    shutil.copytree(ROOT / f"tests/stored/format-{stored}", "old")
    cli("run old/results/resolved_settings.yaml -o new --no-group")
    now = record("sub-01", "new")["settings"]
    then = record("sub-01", "old/results")["settings"]
    assert now["network_method"] == method and now["refine"] is (stored > 1)
    assert {key: now[key] for key in then.keys() - {"labels", "events"}}.items() <= then.items()


def test_each_option_since_release_2_has_its_old_value_or_alters_no_result():
    then = record("sub-01", ROOT / "tests/stored/format-2/results")["settings"]
    implied = implied_by_release(then | {"format_version": 1, "out": "."})
    assert Settings.model_fields.keys() - then - implied.keys() == {"name_pattern", "correlations"}
    settings, plan = checked(implied)
    assert implied.items() <= (settings.model_dump() | plan.model_dump()).items()


def test_a_damaged_record_is_named(cli, study):
    path = OUT / "sub-2_fabisearch.json"
    path.write_text(json.dumps(record("sub-2", "out") | {"n_volumes": "many"}, indent=2))
    assert f"{path}: it is damaged at 'n_volumes'" in cli("group out", status=1).stderr


@pytest.mark.parametrize("trs", [(2.0, 1.0), (3.0, 0.5)])
def test_runs_at_different_trs_meet_in_seconds(cli, trs):
    for subject in range(6):
        for session, tr in enumerate(trs):
            points = [int(seconds / tr) for seconds in (150, 300 + 72 * subject)]
            name = f"sub-{subject}_ses-{session}.csv"
            write_run(OUT, name, ROIS, int(780 / tr), points, [], tr=tr)
    assert "compared in seconds" in cli("group out --no-report").stderr
    top = rows("out/group/peaks.csv")[0]
    assert float(top["time_s"]) == 150 and float(top["p_value"]) < 0.05
    (retest,) = rows("out/group/retest.csv")
    assert (retest["f1_same_person"], retest["f1_different_people"]) == ("1", "0.5")


def test_without_a_tr_volumes_are_compared_and_that_is_said(cli):
    write_run(OUT, "sub-1.csv", ROIS, 100, [50], [], tr=None)
    assert "by volume number" in cli("group out --no-report --bandwidth 1e9").stdout
    write_run(OUT, "sub-2.csv", ROIS, 100, [50], [])
    assert "TR of sub-1 is unknown" in cli("group out --no-report").stderr


def test_events_for_the_group_are_checked_against_the_runs(cli):
    for subject in range(3):
        write_run(OUT, f"sub-{subject}.csv", ROIS, 100, [50], [], [Event(0, 10, "stored")])
    Path("events.tsv").write_text("onset\tduration\ttrial_type\n0\t9000\ta\n96000\t9000\tb\n")
    for given, nearest in (("events.tsv", "b"), ("none", "")):
        cli("group out --no-report --events", given)
        assert rows("out/group/peaks.csv")[0]["event"] == nearest
