"""Reliability over sessions and runs."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.made_up_runs import array_run, in_states, study_of
from fabisearch_cli.report.study.measure_sections import sections
from fabisearch_cli.results.tables import frames_of
from fabisearch_cli.stats.reliability import icc
from fabisearch_cli.study.measures import measure_runs
from fabisearch_cli.study.retest import analyse_retest, retest_tables


def repeated(names, points=lambda subject: None, n_subjects=6):
    """Each subject has a network of their own, in a run of each name."""
    random = np.random.default_rng(0)
    runs = [
        array_run(f"sub-{subject}_{name}", in_states([own], 120, random), points(subject))
        for subject, own in enumerate(random.integers(3, size=(n_subjects, 12)))
        for name in names
    ]
    return study_of(runs)


def analysed(runs, lags=None):
    retest = analyse_retest(runs, measure_runs(runs, None, lags or {}), None, 0)
    told = sections(SimpleNamespace(measure_comparison=None, retest=retest))
    return frames_of(retest_tables(retest)), told


@pytest.mark.parametrize(("key", "word"), [("ses", "sessions"), ("run", "runs")])
def test_the_network_is_the_median_over_edges_and_needs_no_change_points(key, word):
    runs = repeated([f"{key}-1", f"{key}-2"])
    runs[0].data.series.values[:, 3] = np.nan
    tables, (section,) = analysed(runs)
    edges = np.arctanh([np.corrcoef(run.values().T)[np.triu_indices(12, 1)] for run in runs])
    expected = np.median([icc(edge.reshape(6, 2)).value for edge in edges.T])
    (row,) = tables["reliability"].itertuples()
    assert (row.measure, row.n_subjects, row.repeated, row.identified_share) == (
        "network",
        6,
        word,
        1,
    )
    assert row.ci_low < row.icc == pytest.approx(expected, abs=1e-4) and row.icc < row.ci_high
    assert f"2 {word}" in str(section.answer) and f"{expected:.2f}" in str(section.answer)
    assert section.figures[0].draw().axes[0].lines[-1].get_xdata() == pytest.approx([row.icc])
    (pair,) = tables["retest"].itertuples()
    assert pair.r_same_person > 0.7 > 0.3 > pair.r_different_people


def test_different_tasks_are_no_retest_and_two_subjects_give_no_icc():
    assert analysed(repeated(["task-open", "task-closed"]))[1] == []
    tables, (section,) = analysed(repeated(["run-1", "run-2"], n_subjects=2))
    assert "reliability" not in tables and section.untested and not section.content


def test_each_measure_is_averaged_in_a_session_and_a_missing_visit_costs_one_subject():
    names = [f"ses-{session}_run-{run}" for session in (1, 2, 3) for run in (1, 2)]
    runs = repeated(names)[:-2]
    lags = np.random.default_rng(1).normal(size=34) + np.arange(34) // 6
    found = analysed(runs, dict(zip(runs, lags, strict=True)))[0]["reliability"].set_index(
        "measure"
    )
    expected = icc(lags[:30].reshape(5, 3, 2).mean(axis=2))
    assert found.loc["lag_s", "icc":"n_subjects"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("n_changing", [1, 6])
def test_f1_needs_subjects_with_change_points(n_changing):
    runs = repeated(["run-1", "run-2"], lambda n: [15 + 15 * n] * (n < n_changing))
    tables, _ = analysed(runs)
    (row,) = tables["retest"].itertuples()
    assert row.n_with_change_points == n_changing and len(tables["reliability"]) == 1
    if n_changing == 1:
        assert np.isnan([row.f1_same_person, row.p_value]).all()
    else:
        assert (row.f1_same_person, row.f1_different_people) == (1, 0) and row.p_value < 0.01
