"""The comparison of measures, under each kind of design."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress, ttest_ind, ttest_rel

from benchmarks.made_up_runs import array_run, study_of
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.people.table import people_of
from fabisearch_cli.report.study.measure_sections import sections
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.study.comparison import differences
from fabisearch_cli.study.comparison.comparison import comparison_of
from fabisearch_cli.study.measures import measure_runs
from fabisearch_cli.study.retest import Retest
from fabisearch_cli.study.visits import run_states
from tests.makers import noise

GROUPS = {"compare": "group:a,b"}


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(differences, "N_DRAWS", 1999)


def runs_with(counts, lengths=120, names=None, tr=2.0):
    """Make runs with these numbers of evenly spaced change points."""
    names = names or [f"sub-{n}" for n in range(len(counts))]
    each = zip(names, counts, np.broadcast_to(lengths, len(counts)), strict=True)
    points = [(name, n, np.linspace(0, n, count + 2)[1:-1]) for name, count, n in each]
    return study_of([array_run(name, noise(n, 3), own, tr) for name, n, own in points])


def compared(runs, options, lags=None, states=None, **columns):
    """Return the table of differences by measure, and the report's sections."""
    plan, subjects = Plan(**options), list(dict.fromkeys(f"sub-{run.subject}" for run in runs))
    people = people_of(runs, plan, Remarks(), pd.DataFrame({"participant_id": subjects, **columns}))
    measured = measure_runs(
        runs, states, {} if lags is None else dict(zip(runs, lags, strict=True))
    )
    found = differences.compare_measures(
        measured, comparison_of(runs, people, plan, {}, Remarks()), 0
    )
    told = sections(SimpleNamespace(measure_comparison=found, retest=Retest([], [])))
    return differences.difference_tables(found)[0].frame().set_index("measure"), told


@pytest.mark.parametrize(
    ("tr", "name"), [(2.0, "changes_per_minute"), (None, "changes_per_100_volumes")]
)
def test_two_groups_get_about_welchs_interval(tr, name):
    counts = np.array([3, 4, 5, 3, 6, 4, 1, 2, 1, 0, 2, 1, 3])
    table, (section,) = compared(runs_with(counts, tr=tr), GROUPS, group=list("aaaaaabbbbbbb"))
    a, b = np.split(counts * (0.25 if tr else 100 / 120), [6])
    row, interval = table.loc[name], ttest_ind(a, b, equal_var=False).confidence_interval()
    assert row["n_a":"ci_high"].tolist() == pytest.approx(
        [6, 7, a.mean(), b.mean(), a.mean() - b.mean(), *interval], rel=0.01
    )
    assert row.cohens_d == pytest.approx(ttest_ind(a, b).statistic * np.sqrt(1 / 6 + 1 / 7))
    assert table.columns[-1] == "contrast" and row.p_value <= row.p_adjusted < 0.05
    assert "between a and b (6 and 7 subjects" in str(section.answer)


def test_a_subjects_runs_are_averaged_and_paired():
    names = [f"sub-{n}_task-{task}_run-{run}" for n in range(7) for task in "ab" for run in (1, 2)]
    counts = np.random.default_rng(0).poisson([[4], [1]], (7, 2, 2))
    runs = runs_with(counts.ravel(), names=names)
    table, _ = compared(runs, {"compare": "task:a,b"}, lags=noise(28, 1)[:, 0])
    row, interval = table.loc["changes_per_minute"], ttest_rel(*counts.mean(axis=2).T / 4)
    assert [row.n_a, row.ci_low, row.ci_high] == pytest.approx([7, *interval.confidence_interval()])
    assert "lag_s" not in table.index, "lags are relative to their own condition"


def test_a_score_gives_the_slope_of_the_lag_without_any_change_point():
    ages = np.arange(20, 60, 2)
    lags = 0.1 * ages + 0.5 * noise(20, 1)[:, 0]
    table, (section,) = compared(runs_with([0] * 20), {"compare": "age"}, lags, age=ages)
    assert table.index.tolist() == ["lag_s"]
    assert table.difference.item() == pytest.approx(linregress(ages, lags).slope)
    (panel,) = section.figures[0].draw().axes
    assert panel.lines[0].get_xydata() == pytest.approx(np.c_[ages, lags])
    assert section.answer.claim == "The lag at the shared change points changes with age"


def test_three_levels_are_corrected_over_their_pairs():
    lags = np.tile(noise(8, 1)[:, 0], 3) + np.repeat([0, 0.1, 1.5], 8)
    table, _ = compared(
        runs_with([0] * 24), {"compare": "group"}, lags, group=np.repeat([*"abc"], 8)
    )
    assert table.contrast.tolist() == ["a vs b", "a vs c", "b vs c"]
    assert table.difference.tolist() == pytest.approx((table.mean_a - table.mean_b).tolist())
    assert (table.p_adjusted < 0.05).tolist() == [False, True, True]
    assert table.p_adjusted.min() > table.p_value.min()


def test_subjects_are_permuted_within_their_blocks():
    """Each site has one patient, who is clearly the last to change: 1 in 6 × 6 relabellings."""
    lags = 0.1 * noise(12, 1)[:, 0] + np.tile([5, 0, 0, 0, 0, 0], 2)
    columns = {"group": list("abbbbb" * 2), "site": list("xxxxxxyyyyyy")}
    table, _ = compared(runs_with([0] * 12), GROUPS | {"covariates": ("site",)}, lags, **columns)
    assert table.p_value.item() == pytest.approx(1 / 36, abs=0.007)


@pytest.mark.parametrize(
    ("counts", "lengths", "differs"),
    [((1, 1), (134, 140), False), ((2, 4), (100, 200), False), ((3, 1), (134, 140), True)],
)
def test_run_length_alone_makes_no_difference(counts, lengths, differs):
    runs = runs_with(np.repeat(counts, 6), np.repeat(lengths, 6))
    table, (section,) = compared(runs, GROUPS, group=list("aaaaaabbbbbb"))
    assert (table.p_adjusted < 0.05).tolist() == [differs] * 2
    assert (table.ci_low * table.ci_high > 0).tolist() == [differs] * 2
    assert section.answer.is_significant == differs


def test_three_against_three_are_too_few_whatever_the_covariates():
    columns = {"group": list("aaabbb"), "age": [21, 50, 33, 47, 29, 38]}
    runs = runs_with([2, 2, 2, 0, 0, 0])
    table, (section,) = compared(runs, GROUPS | {"covariates": ("age",)}, **columns)
    assert table.p_value.min() > 0.08 and "so few" in section.untested and not section.content


def test_what_cannot_be_estimated_has_no_row_and_no_section():
    table, told = compared(runs_with([1, 1] + [0] * 10), GROUPS, group=list("aaaaaabbbbbb"))
    assert table.empty and not told


@pytest.mark.parametrize("switches", [False, True])
def test_occupancy_is_compared_only_where_runs_switch_between_states(switches):
    runs = runs_with([1] * 6 + [0] * 6)
    paths = [np.repeat([1 + switches, 1], 60)] * 6 + [np.full(120, 2)] * 6
    visited = {run: run_states(run, path, 2) for run, path in zip(runs, paths, strict=True)}
    states = SimpleNamespace(runs=visited, states=[1, 2], recur=True)
    table, (section,) = compared(runs, GROUPS, states=states, group=list("aaaaaabbbbbb"))
    assert ("occupancy" in table.index) == ("constant" in str(section.answer)) == switches


def test_a_finding_in_a_small_and_unequal_group_says_so():
    lags = np.tile(np.linspace(-1, 1, 8), 4) + np.repeat([0.75, 0], [8, 24])
    _, (section,) = compared(runs_with([0] * 32), GROUPS, lags, group=["a"] * 8 + ["b"] * 24)
    assert "small and unequal" in str(section.answer)
