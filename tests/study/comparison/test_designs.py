"""From --compare, --by, --covariates and --families to contrasts, and what is refused."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import ttest_ind

from benchmarks.made_up_runs import array_run, study_of
from fabisearch_cli import FabisearchError
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.timeline import Event, Timeline
from fabisearch_cli.people.table import people_of
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.study.comparison.balance import about_balance, balance_of, differing
from fabisearch_cli.study.comparison.comparison import (
    comparison_of,
    families_by_subject,
    family_column,
)
from tests.makers import noise, planted

AGES = [21.5, 34, 28, 45, 39, 22, 51, 30, 26, 61, 47, 33]
FRAME = pd.DataFrame(
    {
        "participant_id": [f"sub-{n:02}" for n in range(1, 13)],
        "group": ["ASD", "Control"] * 6,
        "dose": list("abc") * 4,
        "age": AGES,
        "site": ["NYU"] * 5 + ["Köln"] * 7,
        "sex": list("FFMM") * 3,
    }
)


def run(name, n_volumes=40, fd=None, tr=2.0, **further):
    displacement = None if fd is None else np.full(n_volumes, fd)
    return array_run(name, noise(n_volumes, 4), None, tr, displacement=displacement, **further)


def sessions(*who):
    return [run(f"sub-{n:02}_ses-{s:02}") for s, own in enumerate(who, 1) for n in own]


TWELVE, ALL = [run(name) for name in FRAME.participant_id], range(1, 13)


def compared(compare="group:ASD,Control", table=FRAME, runs=TWELVE, **options):
    remarks, plan, study = Remarks(), Plan(compare=compare, **options), study_of(runs)
    people = people_of(study, plan, remarks, table)
    families = families_by_subject(family_column(plan, people))
    return comparison_of(study, people, plan, families, remarks), " ".join(remarks.warnings)


def values_of(comparison):
    """Random values for the cells, the contrasts' estimates, and a frame for statsmodels."""
    values = noise(len(comparison.cells), seed=5)
    frame = pd.DataFrame(
        {"participant_id": f"sub-{cell.subject}", "x": cell.levels[0], "z": cell.levels[-1]}
        for cell in comparison.cells
    )
    found = comparison.estimates(values[:, None], comparison.tests(0, n_draws=19))
    return found.values, frame.assign(y=values).merge(FRAME)


@pytest.mark.parametrize(
    ("options", "formula", "term", "sign"),
    [
        ({"covariates": "age,site"}, "x + age + site", "x[T.Control]", -1),
        ({"compare": "age", "covariates": "sex"}, "x + sex", "x", 1),
        ({"by": "sex:F,M"}, "x * z", "x[T.Control]:z[T.M]", 1),
        ({"compare": "age", "by": "group"}, "x * z", "x:z[T.Control]", -1),
        ({"compare": "dose:a,b,c", "covariates": "age"}, "x + age", "x[T.b]", -1),
        (
            {"compare": "session:1,2", "runs": sessions(ALL, ALL)},
            "x + participant_id",
            "x[T.02]",
            -1,
        ),
    ],
)
def test_a_contrast_is_the_coefficient_of_the_usual_model(options, formula, term, sign):
    ours, frame = values_of(compared(**options)[0])
    assert ours[0] == pytest.approx(sign * smf.ols(f"y ~ {formula}", frame).fit().params[term])


@pytest.mark.parametrize("order", [1, -1])
def test_group_by_time_compares_the_groups_changes(order):
    compare, by = ("session:1,2", "group:ASD,Control")[::order]
    comparison, _ = compared(compare, by=by, runs=sessions(ALL, ALL))
    (ours,), frame = values_of(comparison)
    means = frame.pivot_table("y", "x", "z").to_numpy()
    assert ours == pytest.approx(means[0, 0] - means[0, 1] - means[1, 0] + means[1, 1])
    assert not comparison.contrasts[0].design.is_one_sample


def test_each_pair_of_visits_uses_those_who_have_both():
    comparison, told = compared("session", None, sessions(range(1, 9), range(1, 7), range(3, 10)))
    assert [one.name for one in comparison.contrasts] == ["01 vs 02", "01 vs 03", "02 vs 03"]
    assert [one.present.sum() for one in comparison.contrasts] == [6, 6, 4]
    assert "09 (no run of session 01 or 02)" in told


def test_a_score_that_varies_within_subjects_gives_each_their_slope():
    visits = [(n, s, 10.0 * s * s + n / 10) for n in range(1, 7) for s in (1, 2, 3)]
    frame = pd.DataFrame(visits, columns=["participant_id", "session_id", "mg"])
    comparison, _ = compared("mg", frame, sessions(*[range(1, 7)] * 3))
    doses = np.array([cell.levels[0] for cell in comparison.cells])
    assert comparison.is_within == (True,)
    assert comparison.contrasts[0].rows(3 * doses + 7) == pytest.approx([3] * 6)


def test_overlapping_sides_are_paired_unless_most_subjects_are_on_one():
    comparison, _ = compared("ses:1,2", None, sessions(range(6), range(2, 7)))
    assert comparison.is_within == (True,) and comparison.subjects == ("02", "03", "04", "05")
    comparison, _ = compared("session:ses-01,ses-02", None, sessions(range(4), range(3, 7)))
    assert comparison.is_within == (False,) and list(comparison.left_out) == ["03"]


def test_a_crossover_is_paired_and_its_covariates_are_differences():
    visits = [
        (n, f"ses-{s}", ("drug", "sham")[(n + s) % 2], 0.1 * n * s, 30 + n)
        for n in range(8)
        for s in (1, 2)
    ]
    frame = pd.DataFrame(visits, columns=["subject", "session_id", "given", "mean_fd", "age"])
    runs = sessions(range(8), range(8))
    comparison, told = compared("given:drug,sham", frame, runs, covariates="mean_fd,age")
    motion = comparison.contrasts[0].design.matrix[:, 1]
    assert motion / motion[1] == pytest.approx(-np.arange(8) * (-1.0) ** np.arange(8))
    assert comparison.covariates == ("mean_fd",) and "age was left out" in told


def test_who_was_left_out_is_said_with_the_reason():
    frame = FRAME.copy()
    frame.loc[0, "group"], frame.loc[1, "group"], frame.loc[2, "age"] = "n/a", "ADHD", None
    comparison, told = compared(table=frame, runs=[*TWELVE, run("sub-13")], covariates="age")
    assert comparison.left_out == {
        "01": "no group",
        "02": "group is ADHD",
        "03": "no age",
        "13": "not in the participants table",
    }
    assert "leaves out 4 subjects" in told


def test_a_covariate_that_plays_no_part_costs_nobody():
    comparison, told = compared(table=FRAME.assign(hand=["R"] * 10 + [None] * 2), covariates="hand")
    assert len(comparison.subjects) == 12 and "hand was left out" in told


def test_motion_is_as_measured_or_else_all_from_the_table():
    frame = FRAME.assign(meanFD=np.array(AGES) / 100)
    runs = [run(f"sub-{n:02}", fd=0.1 * n) for n in ALL]
    for given, expected in ((runs, list(ALL)), ([TWELVE[0], *runs[1:]], AGES)):
        comparison, _ = compared(table=frame, runs=given, covariates="mean_fd")
        column = comparison.contrasts[0].design.matrix[:, 2]
        assert column / column.max() == pytest.approx(np.divide(expected, max(expected)))


def test_subjects_are_permuted_within_as_many_covariates_as_leave_large_blocks():
    comparison, _ = compared(covariates="sex,site")
    assert comparison.strata == ("site",)
    assert comparison.blocks.strata.tolist() == [1] * 5 + [0] * 7


def test_families_come_from_family_id_unless_told_otherwise():
    frame = FRAME.assign(family_id=[*"AABBCC", *[None] * 6], household=list("xyz") * 4)
    counts = [
        compared(table=frame, families=option)[0].blocks.n_families
        for option in (None, "household", "none")
    ]
    assert counts == [9, 3, 12]


@pytest.mark.parametrize("tr", [0.5, 3.0])
def test_conditions_within_runs_are_delayed_and_equally_long(tr):
    events = (Event(0, 180, "rest"), Event(180, 60, "maths"), Event(240, 30, "cue"))
    runs = [run(f"sub-{n}", round(300 / tr), tr=tr, events=events) for n in range(6)]
    comparison, _ = compared("trial_type:maths,rest", None, runs)
    maths, rest = (next(iter(cell.parts.values())) for cell in comparison.cells[:2])
    assert maths.shape == (1, 60 / tr) and rest.shape == (3, 60 / tr)
    assert maths.min() * tr == pytest.approx(185, abs=tr / 2) and rest.max() < maths.min()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"compare": "group:ASD,"}, "takes COLUMN or COLUMN:A,B"),
        ({"compare": "group:ASD"}, "two or more different levels"),
        ({"compare": "group:ASD,asd"}, "twice"),
        ({"compare": "group:ASD,Contrl"}, "did you mean 'Control'"),
        ({"compare": "grop:ASD,Control"}, "did you mean 'group'"),
        ({"compare": "task:a,b"}, "no run's name has a task"),
        ({"compare": "trial_type:a,b"}, "give --events"),
        ({"compare": "age", "table": FRAME.assign(age=30.5)}, "does not vary"),
        ({"compare": "age", "categorical": "age"}, "levels"),
        ({"table": None}, "--participants"),
        ({"by": "group"}, "both name group"),
        ({"by": "sex", "table": FRAME.assign(sex=list("FM") * 6)}, "at least 2 subjects on each"),
        ({"covariates": "age,group"}, "cannot be told"),
        ({"covariates": "mean_fd"}, "no framewise displacement"),
        ({"runs": TWELVE[:3]}, "at least 2 subjects on each side"),
        ({"runs": TWELVE[2:6], "covariates": "age"}, "too few for the covariate"),
    ],
)
def test_what_cannot_be_estimated_is_refused_with_the_cause(arguments, cause):
    with pytest.raises(FabisearchError, match=cause):
        compared(**arguments)


def spoilt(name, values, kind):
    kept, tr, fd = np.arange(len(values)), 2.0, 0.1
    if kind == "noise":
        values = values + noise(*values.shape, seed=int(name[-2:]))
    elif kind == "drift":
        values = values + np.outer(np.linspace(-1, 1, len(values)), noise(12))
    elif kind == "amplitude":
        values = values * np.repeat([1, 2], len(values) // 2)[:, None]
    elif kind == "censored":
        kept = kept[kept % 10 > 0]
    elif kind == "length":
        values, kept = values[:-4], kept[:-4]
    timeline = Timeline(len(values), kept, tr + (kind == "tr"))
    displacement = np.full(len(values), fd + (kind == "mean_fd"))
    return array_run(name, values[kept], None, timeline=timeline, displacement=displacement)


@pytest.mark.parametrize(
    "kind", ["mean_fd", "censored", "length", "tr", "noise", "drift", "amplitude", None]
)
def test_data_quality_that_differs_is_named(kind):
    runs = [
        spoilt(name, planted((100,), 12, seed=n), kind if n % 2 else None)
        for n, name in enumerate(FRAME.participant_id)
    ]
    comparison, _ = compared(runs=runs)
    balances = balance_of(comparison)
    found = [one.name for one in differing(balances)]
    assert kind in found if kind else not found
    assert all(kind in warning for warning in about_balance(comparison, balances))


def test_a_measure_of_quality_can_be_a_covariate():
    runs = [
        array_run(name, planted((100,), 12, seed=n) + age / 40 * noise(100, 12, seed=n), None)
        for n, (name, age) in enumerate(zip(FRAME.participant_id, AGES, strict=True))
    ]
    frame = FRAME.assign(score=AGES + 6 * noise(12))
    plain, adjusted = (compared("score", frame, runs, covariates=own)[0] for own in ((), "noise"))
    assert [one.name for one in differing(balance_of(plain))] == ["noise"]
    assert adjusted.covariates == ("noise",) and not differing(balance_of(adjusted))


def test_data_quality_is_corrected_for_its_number_of_measures():
    runs = [
        array_run(name, noise(60, 8, seed=n), None) for n, name in enumerate(FRAME.participant_id)
    ]
    comparison, _ = compared(runs=runs)
    varying = [one for one in balance_of(comparison) if np.ptp(one.values)]
    comparison.quality[:, 4] = values = 50 + noise(12) + 2 * (np.arange(12) % 2)
    (found,) = (one for one in balance_of(comparison) if one.measure.name == "noise")
    assert found.p_value == pytest.approx(
        len(varying) * ttest_ind(values[::2], values[1::2], equal_var=False).pvalue
    )
