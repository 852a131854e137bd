"""The test over time under each design, and what its tables and sentences then say."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.made_up_runs import array_run, study_of
from benchmarks.shared_studies import coupled, noise
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.people.table import people_of
from fabisearch_cli.report.study.style import journal_style
from fabisearch_cli.report.study.time_sections import section_of
from fabisearch_cli.results.tables import frames_of
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.study.comparison.comparison import comparison_of
from fabisearch_cli.study.shared.time_analyses import compare_in_time, shared_analyses
from fabisearch_cli.study.shared.time_tables import time_files

ARGUMENTS = "24", 0, Progress(), Remarks()


@pytest.fixture
def run():
    random = np.random.default_rng(0)

    def make(name, strength=1.5, time=50, extra_noise=0, **fields):
        values = coupled(random, noise(random, 100), time, strength)
        return array_run(name, values + extra_noise * random.normal(size=(100, 24)), None, **fields)

    return make


def shared(runs, families=()):
    return shared_analyses(study_of(runs), dict(families), *ARGUMENTS, n_draws=199)


def compared(runs, columns=(), families=(), remarks=None, **options):
    runs, plan = study_of(runs), Plan(**options)
    subjects = list(dict.fromkeys(run.subject for run in runs))
    table = pd.DataFrame({"participant_id": subjects, **dict(columns)})
    people = people_of(runs, plan, Remarks(), table)
    comparison = comparison_of(runs, people, plan, dict(families), Remarks())
    return compare_in_time(comparison, *ARGUMENTS[:3], remarks or Remarks(), n_draws=199)


def table(results, name="changepoints"):
    return frames_of(time_files(results))[f"{'compare' if results.comparison else 'shared'}_{name}"]


def answer(results):
    return str(section_of(results).answer)


def test_a_covariate_explains_a_difference_between_groups_only_if_it_causes_it(run):
    in_a, at_site = np.arange(40) < 20, np.isin(np.arange(40), [*range(17), 20, 21, 22])
    columns = {"group": np.where(in_a, "a", "b"), "site": np.where(at_site, "x", "y")}

    def found(changes, **options):
        runs = [run(f"sub-{n}", 1.5 * own) for n, own in enumerate(changes)]
        return table(compared(runs, columns, compare="group", **options)).change_point.tolist()

    assert found(at_site) == pytest.approx([50], abs=3)
    assert found(at_site, covariates="site") == []
    assert found(in_a, covariates="site") == pytest.approx([50], abs=3)


def test_a_run_without_its_counterpart_is_named(run):
    names = [f"sub-{n}_task-{task}_run-{k}" for n in range(7) for task in "ab" for k in (1, 2)]
    compared([run(name) for name in names[:-1]], remarks=(remarks := Remarks()), compare="run:1,2")
    assert [one.name for one in remarks.left_out] == ["sub-6_task-b_run-1"]
    assert "for subject 6," in remarks.warnings[0]


def test_an_amount_is_regressed_out_too(run):
    ages = np.r_[np.linspace(0.6, 2, 16), np.linspace(0, 1.4, 16)]
    runs = [run(f"sub-{n}", 0, 50) for n in range(32)]
    for one, age in zip(runs, ages, strict=True):
        one.data.series.values[50:, :8] += 0.9 * (age - 1)
    columns = {"group": ["a"] * 16 + ["b"] * 16, "age": ages}
    assert compared(runs, columns, compare="group").points
    assert not compared(runs, columns, compare="group", covariates="age").points


def test_a_scores_slope_is_tested_and_has_its_sign(run):
    scores = np.linspace(0, 2, 24)
    results = compared(
        [run(f"sub-{n}", s) for n, s in enumerate(scores)], {"age": scores}, compare="age"
    )
    assert table(results)[["change_point", "contrast"]].values.tolist() == [
        [pytest.approx(50, abs=3), "age"]
    ]
    assert table(results, "rois").difference[0] < 0 < table(results, "rois").difference[3]
    assert answer(results).startswith("Connectivity changes differently with age at")


def test_each_pair_of_three_visits_is_tested_in_those_who_have_both(run):
    names = [(f"sub-{n}_ses-{visit}", visit) for n in range(12) for visit in "abc"]
    runs = [run(name, 1.5 * (visit == "c")) for name, visit in names[1:-1] if name != "sub-1_ses-a"]
    results = compared(runs, compare="session")
    assert table(results)[["contrast", "n_subjects"]].values.tolist() == [
        ["a vs c", 9],
        ["b vs c", 11],
    ]
    assert set(table(results, "curve").contrast) == {"a vs b", "a vs c", "b vs c"}
    assert table(results).p_across_conditions.equals(table(results).p_value)
    with journal_style():
        assert len(section_of(results).figures[0].draw().subfigs) == 2


def test_a_third_group_is_not_counted_in_a_pair(run):
    runs = [run(f"sub-{n}", 1.5 * (n < 9)) for n in range(27)]
    found = table(compared(runs, {"group": np.repeat(list("abc"), 9)}, compare="group"))
    assert found[["contrast", "n_subjects"]].values.tolist() == [["a vs b", 18], ["a vs c", 18]]


@pytest.mark.parametrize("interacts", [True, False])
def test_an_interaction_is_more_than_an_effect_in_both_groups(run, interacts):
    runs = [
        run(f"sub-{n}_task-{task}", 1.5 * (task == "drug" and (n < 10 or not interacts)))
        for n in range(20)
        for task in ("drug", "placebo")
    ]
    results = compared(runs, {"group": ["a"] * 10 + ["b"] * 10}, compare="task", by="group")
    assert table(results).task.tolist() == ["drug vs placebo"] * interacts
    assert "interaction of task and group" in answer(results)


def test_the_same_change_with_more_noise_says_so_in_its_own_sentence(run):
    def told(**second):
        runs = [run(f"sub-{n}", **(second if n >= 12 else {})) for n in range(24)]
        return compared(runs, {"group": ["a"] * 12 + ["b"] * 12}, compare="group")

    noisy, unchanging = told(extra_noise=3), told(strength=0)
    assert "differ only in size, which more noise" in answer(noisy)
    assert 0.1 < table(noisy).size_ratio[0] < 0.6
    assert "as large in b" in section_of(noisy).details[0]
    assert unchanging.points and ", but" not in answer(unchanging)


def test_families_are_flipped_whole_without_a_comparison(run):
    runs = [run(f"sub-{n}") for n in range(12)]
    twins = shared(runs, {str(n): str(n // 2) for n in range(12)})
    assert table(twins).p_value.tolist() == [1 / 32]
    assert "31 sign flips of whole families" in section_of(twins).methods
    section = section_of(shared(runs, {str(n): str(n // 3) for n in range(12)}))
    assert "it has 4 families" in section.untested
    assert not (section.answer or section.content or section.on_request or section.methods)


def test_p_is_multiplied_by_the_number_of_tested_conditions(run):
    sizes = {"a": 6, "b": 8, "c": 3}
    results = shared([run(f"sub-{n}_task-{task}") for task in sizes for n in range(sizes[task])])
    assert table(results).p_value.tolist() == [1 / 32, 1 / 128]
    assert table(results).p_across_conditions.tolist() == [2 / 32, 2 / 128]
    assert "task-b" in answer(results) and "task-a" not in answer(results)


def test_the_interval_of_a_time_runs_from_low_to_high(run):
    (point,) = table(shared([run(f"sub-{n}", time=42 + 2 * n) for n in range(9)])).itertuples()
    assert point.ci_low < point.change_point < point.ci_high


def test_a_lag_is_in_seconds_and_later_is_positive(run):
    delays = np.array([-6, -6, -3, -3, 0, 0, 3, 3, 6, 6])
    lags = shared([run(f"sub-{n}", 2, 50 + own, tr=3.0) for n, own in enumerate(delays)]).lags
    assert sum(lags.values()) == pytest.approx(0, abs=1e-6)
    assert np.polyfit(3 * delays, list(lags.values()), 1)[0] == pytest.approx(1, abs=0.3)


def test_points_are_near_events_only_if_chance_would_not_put_them_so(run):
    runs = study_of([run(f"sub-{n}") for n in range(8)])

    def with_events(*events):
        return shared([replace(one, events=events) for one in runs])

    results = with_events(Event(95, 0, "tone"), Event(30, 0, "light"))
    rows = table(results, "events").set_index("trial_type")
    assert rows.n_near.to_dict() == {"(any)": 1, "light": 0, "tone": 1}
    alone = with_events(Event(95, 0, "tone"))
    assert rows.p_value["tone"] == pytest.approx(2 * table(alone, "events").p_value[0])
    assert "after the start of tone, nearer than by chance" in section_of(alone).details[-1]
    many = with_events(*(Event(onset, 0, "tone") for onset in np.arange(0, 200, 2.0)))
    assert section_of(many).details[-1].startswith("Nearness to the events is not shown")


@pytest.mark.parametrize(
    ("communities", "named"),
    [(["Big", "Big", "Big", "Small"] * 6, False), (["Small"] * 12 + ["Big"] * 12, True)],
)
def test_a_community_is_named_only_beyond_its_size(run, communities, named):
    rois = Rois(tuple(f"roi{n}" for n in range(24)), communities=tuple(communities))
    results = shared([run(f"sub-{n}", rois=rois) for n in range(10)])
    assert ("most often in Small ROIs" in answer(results)) == named and "Big" not in answer(results)
    with journal_style():
        assert all(figure.draw().axes for figure in section_of(results).figures)


def test_at_rest_there_is_one_line_and_a_figure_only_on_request(run):
    section = section_of(shared([run(f"sub-{n}", 0) for n in range(8)]))
    assert not (
        section.answer.is_significant or section.content or section.details or section.cautions
    )
    assert [figure.name for figure in section.on_request] == ["shared"]


def test_what_does_not_change_is_corrected_over_rois_and_pairs(run):
    rois = Rois(tuple(map(str, range(24))), communities=tuple("abcdef"[n // 4] for n in range(24)))
    results = shared([run(f"sub-{n}", rois=rois) for n in range(12)])
    # Uncorrected p-values of true nulls would have a median of a half.
    assert table(results, "rois").signal_p_value.median() > 0.7
    assert table(results, "rois").amplitude_p_value[12:].median() > 0.7
    assert table(results, "connectivity").query("community_a > 'c'").p_value.median() > 0.7
