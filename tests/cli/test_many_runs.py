"""What a user is told of many runs: in the terminal, in the README and in the list of runs."""

import json
import re
import shutil
from pathlib import Path

import pytest

from fabisearch_cli.cli.console import Console
from fabisearch_cli.experiment.tasks import Done
from fabisearch_cli.report.folder_guide import write_guides
from fabisearch_cli.wording import kind_of
from tests.makers import SCAN, planted, record, rows, write_csv

KINDS = [
    (
        "1 of 116 ROIs is constant, and was dropped: 102.",
        "2 of 90 ROIs are constant, and were dropped: Frontal Pole, L. Insula.",
        "11 of 116 ROIs are constant, and were dropped: a, b, c, d, e and 6 more.",
    ),
    ("3 of 116 ROIs are outside the mask, and were dropped: 1, 2, 3.",),
    (
        "a_events.tsv has 1 event with an onset, in 2 rows.",
        "b.tsv has 12 events with an onset, in 14 rows.",
    ),
    ("Empty rows (3) were not counted.", "Empty rows (4, 5, 9 and 2 more) were not counted."),
    (
        "The TR is 2 s by --tr but 0.72 s by the header.",
        "The TR is 2 s by --tr but 3 s by the header.",
    ),
    ("The TR is 2 s by --tr but 3 s by the sidecar.",),
    ("The filter was skipped: the run is too short for so low a frequency.",),
    ("The filter was skipped: the run has been filtered by its pipeline already.",),
]


def test_only_numbers_lists_and_names_may_differ_within_a_kind():
    found = [{kind_of(warning) for warning in kind} for kind in KINDS]
    assert [len(kinds) for kinds in found] == [1] * len(KINDS)
    assert len(set().union(*found)) == len(KINDS)


@pytest.mark.parametrize(("flag", "n_times"), [("-q", 1), ("-v", 3)])
def test_dropped_rois_are_named_once_unless_asked(cli, flag, n_times):
    for n in range(4):
        values = planted(seed=n)
        values[:, :n] = 1
        write_csv(f"sub-{n}.csv", values)
    errors = cli("extract", flag, *(f"sub-{n}.csv" for n in range(4))).stderr
    assert errors.count("dropped") == n_times
    assert "3 runs (sub-1.csv, sub-2.csv, sub-3.csv)" in errors


def test_the_first_runs_warnings_come_before_the_work_and_are_counted_after_it(capsys):
    console, warning = Console(quiet=False, verbose=False), KINDS[4][0]
    console.expect("ab")
    console.watch("a").tell([], [warning])
    assert capsys.readouterr().err == f"Warning: a: {warning}\n"
    for name in "ab":
        console.finish(Done(name, ("done",), (warning,)))
    console.close()
    (line,) = capsys.readouterr().err.splitlines()
    assert line.endswith("concerns 2 runs (a, b).")


def test_an_interrupted_study_still_gives_its_warnings(capsys):
    console = Console(quiet=True, verbose=False)
    console.expect("abc")
    console.watch("b").tell([], ["Odd."])
    console.alert("The queue is silent.")
    assert capsys.readouterr().err == "Warning: The queue is silent.\n"
    console.close()
    assert capsys.readouterr().err == "Warning: b: Odd.\n"


@pytest.fixture
def three_runs():
    for n, lengths in enumerate([(120,), (60, 60), (120,)]):
        write_csv(f"sub-{n}.csv", planted(lengths, seed=n))
    return "detect sub-0.csv sub-1.csv sub-2.csv -o out --no-networks"


def test_many_runs_get_a_line_each_and_one_summary(cli, three_runs):
    result = cli(three_runs, SCAN)
    (point,) = record("sub-1", "out")["change_points"]
    assert result.stdout.splitlines() == [
        "[1/3] sub-0.csv: no change point",
        f"[2/3] sub-1.csv: 1 change point, after volume {point}",
        "[3/3] sub-2.csv: no change point",
        "3 of 3 runs done. Change points in 1: sub-1.csv.",
        f"All runs: {Path('out/index.html')}",
    ]
    assert len(result.stderr.splitlines()) == 1  # how the first run was read
    quiet = cli(three_runs, SCAN, "-q")
    assert len(quiet.output.splitlines()) == 2 and "3 up to date" in quiet.stdout
    assert cli(three_runs, SCAN, "-v").stdout.count("120 volumes") == 3


def test_the_list_of_runs_stays_true_over_single_calls(cli, three_runs):
    cli(three_runs, SCAN)
    whole = Path("out/index.html").read_text()
    assert "Change points in 1 of 3 runs" in whole
    shutil.rmtree("out")
    cli("extract sub-1.csv -o out")
    assert not Path("out/index.html").exists()
    for n in (2, 0, 1):
        cli(f"detect sub-{n}.csv -o out --no-networks", SCAN)
    assert Path("out/index.html").read_text() == whole
    Path("out/sub-1_fabisearch.json").unlink()
    Path("out/sub-1_extraction.json").unlink(missing_ok=True)
    cli("detect sub-0.csv -o out --no-networks", SCAN)
    assert "in none of 2 runs" in Path("out/index.html").read_text()


def test_the_list_names_a_failed_input_until_it_succeeds(cli, table):
    Path("bad.csv").write_text("a,b")
    cli("extract run.csv bad.csv -o out", status=1)
    assert "Failed:</b> ../bad.csv" in Path("out/index.html").read_text()
    write_csv("bad.csv", planted(seed=1))
    cli("extract bad.csv -o out")
    assert "Failed" not in Path("out/index.html").read_text()


def test_the_list_links_each_report_and_keeps_a_name_as_text():
    Path("out/.fabisearch").mkdir(parents=True)
    for stem in ("a&b #1", "c"):
        stored = {"format_version": 3, "input": {}, "files": {"_report.html": ""}}
        stored |= {"change_points": [], "warnings": ["<b>Odd</b>."], "settings": {}}
        Path(f"out/{stem}_fabisearch.json").write_text(json.dumps(stored))
    page = write_guides(Path("out"), is_bids=False).read_text()
    assert '<a href="a%26b%20%231_report.html">a&amp;b #1</a>' in page
    assert "2 runs, such as" in page and "<b>Odd" not in page


def test_a_readme_names_every_file_and_the_tables_without_rows(cli, three_runs):
    cli(three_runs, SCAN)
    cli("group out --no-report")
    for folder in (Path("out"), Path("out/group")):
        text = (folder / "README.md").read_text().replace("STEM", "sub-1")
        assert text.split("## ")[1].count("| `") == 3
        files = [p.name for p in folder.glob("[!.R]*.*") if not p.match("sub-[02]_*")]
        assert [name for name in files if f"`{name}`" not in text and "-0" not in name] == []
    (sentence,) = re.findall("These tables hold no rows.*", text)
    empty = {path.name for path in folder.glob("*.csv") if not rows(path)}
    assert set(re.findall("`(.*?)`", sentence)) == empty


@pytest.mark.parametrize("name", ["README.md", "index.html"])
def test_a_users_readme_or_index_stays_and_so_does_an_edit_of_ours(cli, three_runs, name):
    cli("extract sub-0.csv sub-1.csv -o out")
    path = Path("out", name)
    for text in (path.read_text().replace("sub-0", "mine"), "Mine."):
        path.write_text(text)
        printed = cli("extract sub-0.csv sub-2.csv -o out").stdout
        assert path.read_text() == text
        assert "sub-2" in Path(printed.split()[-1]).read_text()
