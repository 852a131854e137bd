"""A study's warnings are named once for each kind, with the number of runs."""

import pytest

from fabisearch_cli.cli.console import Console
from fabisearch_cli.cli.run_warnings import kind_of
from fabisearch_cli.experiment.tasks import Done
from tests.makers import planted, write_csv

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
    console, warning = Console(quiet=True, verbose=False), KINDS[4][0]
    console.watch("a").tell([], [warning])
    assert capsys.readouterr().err == f"Warning: a: {warning}\n"
    console.report(Done(name, ("done",), (warning,)) for name in "ab")
    console.close()
    (line,) = capsys.readouterr().err.splitlines()
    assert line.endswith("concerns 2 runs (a, b).")


def test_an_interrupted_study_still_gives_its_warnings(capsys):
    console = Console(quiet=True, verbose=False)
    console.watch("a").tell([], [])
    console.watch("b").tell([], ["Odd."])
    console.alert("The queue is silent.")
    assert capsys.readouterr().err == "Warning: The queue is silent.\n"
    console.close()
    assert capsys.readouterr().err == "Warning: b: Odd.\n"
