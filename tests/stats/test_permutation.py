"""The permutation engine against statsmodels, nilearn, SciPy and naive twins."""

from itertools import combinations, product

import numpy as np
import pytest
import statsmodels.api as sm
from nilearn.mass_univariate import permuted_ols
from numpy.random import default_rng
from scipy.stats import ttest_1samp, ttest_ind

from fabisearch_cli.stats import linear_model
from fabisearch_cli.stats.correction import (
    corrected_p,
    critical_value,
    effective_tests,
    step_down_p,
)
from fabisearch_cli.stats.design import Blocks, Design
from fabisearch_cli.stats.linear_model import u_statistic
from fabisearch_cli.stats.permutation import Estimates, PermutationTest


def two_groups(n_a, n_b, covariates=None, **blocks):
    in_a = np.repeat([1.0, 0.0], [n_a, n_b])
    matrix = np.column_stack([in_a, 1 - in_a, *([] if covariates is None else covariates.T)])
    contrast = np.r_[1, -1, np.zeros(matrix.shape[1] - 2)]
    return Design(matrix, contrast, Blocks.of(n_a + n_b, **blocks))


def engine(design, n_draws=999):
    return PermutationTest(design, default_rng(0), n_draws)


def test_coefficient_and_error_are_those_of_statsmodels():
    random = default_rng(1)
    design, values = two_groups(9, 14, random.normal(size=(23, 2))), random.normal(size=(23, 1))
    theirs = sm.OLS(values, design.matrix).fit(cov_type="HC2").t_test(design.contrast)
    model = engine(design).model()
    assert model.coefficients(values) == pytest.approx(theirs.effect)
    assert model.standard_errors(values)[0] == pytest.approx(theirs.sd[0])


def test_intervals_are_welchs_between_groups_and_students_in_one():
    values = default_rng(2).normal(size=(20, 3)) * np.repeat([3, 1], [6, 14])[:, None]
    unequal = engine(two_groups(6, 14)).estimates(values)
    welch = ttest_ind(values[:6], values[6:], equal_var=False).confidence_interval()
    assert (unequal.low <= welch.low).all() and np.allclose(unequal.low, welch.low, atol=0.3)
    for design, theirs in (
        (two_groups(10, 10), ttest_ind(values[:10], values[10:], equal_var=False)),
        (Design.one_sample(20), ttest_1samp(values, 0)),
    ):
        ours = engine(design).estimates(values)
        assert np.allclose((ours.low, ours.high), theirs.confidence_interval())


def test_identical_twins_count_once_in_an_interval():
    values = default_rng(3).normal(size=(12, 2))
    single = engine(two_groups(5, 7)).estimates(values)
    twins = engine(two_groups(10, 14, families=np.arange(24) // 2)).estimates(values.repeat(2, 0))
    assert np.allclose((twins.low, twins.high), (single.low, single.high))


def test_corrected_p_values_agree_with_nilearns():
    random = default_rng(4)
    score, covariate = random.normal(size=(2, 120))
    values = random.normal(size=(120, 8)) + np.outer(score, np.linspace(0, 0.3, 8))
    values += covariate[:, None]
    matrix = np.column_stack([np.ones(120), score, covariate])
    test = engine(Design(matrix, np.array([0.0, 1, 0]), Blocks.of(120)), 4999)
    theirs = permuted_ols(
        score[:, None], values, covariate[:, None], n_perm=1999, random_state=0, verbose=0
    )

    def ordinary_t(model, rows):
        residuals = model.residuals(rows)
        r = model.weights @ residuals / np.linalg.norm(residuals, axis=0)
        return np.abs(r) * np.sqrt(model.degrees_of_freedom / (1 - r**2))

    ours = test.apply(ordinary_t, values)
    single_step = corrected_p(ours[0], ours.max(axis=1))
    assert ours[0] == pytest.approx(np.abs(theirs["t"][0]), rel=1e-4)
    assert single_step == pytest.approx(10 ** -theirs["logp_max_t"][0], abs=0.04)
    assert single_step.min() < 0.05 < single_step.max()


def test_sign_flips_are_exact_for_few_subjects():
    values = default_rng(5).normal(1, 1, size=(7, 1))
    sums = np.abs(np.array(list(product((1, -1), repeat=7))) @ values)
    test = engine(Design.one_sample(7))
    assert test.n_draws + 1 == 2**6
    assert test.estimates(values).p_values[0] == np.mean(sums >= abs(values.sum()) - 1e-9)


def test_a_covariate_adds_no_relabellings():
    test = engine(two_groups(3, 3, default_rng(6).normal(size=(6, 1))))
    values = np.array([[100.0, 100.01, 99.99, 0, 0.01, -0.01]]).T
    assert test.smallest_p == pytest.approx(2 / 20, abs=0.03)
    assert test.estimates(values).p_adjusted[0] >= test.smallest_p


def test_a_small_variable_group_keeps_the_level():
    test, random = engine(two_groups(8, 24), 199), default_rng(7)
    spread = np.repeat([3, 1], [8, 24])[:, None]
    found = [test.estimates(random.normal(size=(32, 20)) * spread) for _ in range(300)]
    assert np.mean([one.p_adjusted.min() < 0.05 for one in found]) < 0.08
    assert np.mean([step_down_p(one.statistics).min() < 0.05 for one in found]) > 0.12


def test_strata_and_families_are_kept_whole():
    strata, families = [0, 0, 0, 0, 0, 1, 1, 1], [0, 0, 1, 1, 2, 3, 4, 5]
    blocks = Blocks.of(8, strata, families)
    orders = blocks.permutations(400, default_rng(0))
    assert (blocks.strata[orders] == strata).all()
    assert {frozenset(order[:2]) for order in orders} == {frozenset((0, 1)), frozenset((2, 3))}
    assert len(np.unique(orders, axis=0)) == (2 * 2 * 2) * 6
    signs = blocks.sign_flips(400, default_rng(0))
    assert len(signs) == 2**5 and (signs[:, 0] == signs[:, 1]).all()


def test_a_missing_value_leaves_out_its_subject_for_that_measure_alone():
    random = default_rng(8)
    design, values = two_groups(10, 12, random.normal(size=(22, 1))), random.normal(size=(22, 3))
    values[[0, 1, 15], 1] = values[:10, 2] = np.nan
    test, present = engine(design), ~np.isnan(values[:, 1])
    right = sm.OLS(values[present, 1], design.matrix[present]).fit().params @ design.contrast
    for found in (test.estimates(values).values, test.model().coefficients(values)):
        assert found[1] == pytest.approx(right, abs=1e-3) and np.isnan(found[2])


def test_a_constant_measure_does_not_differ():
    found = engine(two_groups(5, 7)).estimates(np.full((12, 1), 0.1))
    assert (found.values[0], found.low[0], found.p_adjusted[0]) == (0, 0, 1)


def test_tests_that_share_draws_are_corrected_together():
    values = default_rng(9).normal(0.5, 1, size=(14, 4))
    test = engine(Design.one_sample(14))
    joined = Estimates.joined([test.estimates(values[:, :2]), test.estimates(values[:, 2:])])
    assert joined.p_adjusted == pytest.approx(test.estimates(values).p_adjusted)
    assert (joined.p_adjusted >= joined.p_values).all()
    assert (joined.p_adjusted > joined.p_values).any()


def test_the_u_statistic_sums_products_of_unrelated_subjects():
    rows, families = default_rng(10).normal(0.3, 1, size=(8, 5)), [0, 0, 1, 1, 1, 2, 3, 4]
    pairs = [rows[a] @ rows[b] for a, b in combinations(range(8), 2) if families[a] != families[b]]
    test = engine(Design.one_sample(8, families))
    found = test.apply(u_statistic, rows)
    assert found.effect == pytest.approx(np.mean(pairs), rel=1e-5)
    assert found.statistics[0] == pytest.approx(np.sum(pairs) / np.linalg.norm(pairs), rel=1e-5)


def test_the_u_statistic_is_unbiased_where_a_small_group_is_noisier():
    test, random = engine(two_groups(8, 24), 19), default_rng(11)
    spread = np.repeat([3, 1], [8, 24])[:, None]
    found = [test.apply(u_statistic, random.normal(size=(32, 400)) * spread) for _ in range(100)]
    assert abs(np.mean([one.statistics[0] for one in found])) < 0.4


def test_the_u_statistic_has_unit_variance_where_extreme_scores_have_the_weight():
    random, in_a, found = default_rng(16), np.arange(12) < 6, []
    for _ in range(600):
        score = random.gamma(2, size=12)
        matrix = np.column_stack([in_a, ~in_a, in_a * score, ~in_a * score])
        model = Design(matrix, np.array([0, 0, 1, -1]), Blocks.of(12)).model()
        found.append(u_statistic(model, random.normal(size=(12, 200))).statistics[0])
    assert np.std(found) == pytest.approx(1, abs=0.15)


def test_scaling_each_group_keeps_the_effect_and_the_level():
    test, random = engine(two_groups(6, 24), 99), default_rng(15)
    groups, found = np.repeat([0, 1], [6, 24]), []
    for _ in range(200):
        rows = random.normal(size=(30, 5, 10)) * np.array([4, 1])[groups, None, None]
        scales = test.model().group_scales(test.model().residuals(rows.reshape(30, -1)), groups)
        weighted = test.weighted(scales)
        each = [weighted.apply(u_statistic, rows[:, n] / scales[:, None]) for n in range(5)]
        found.append(step_down_p(np.column_stack([one.statistics for one in each])).min() < 0.05)
    assert scales[0] / scales[-1] == pytest.approx(4, rel=0.25) and np.mean(found) < 0.08
    assert each[0].effect == pytest.approx(test.apply(u_statistic, rows[:, 0]).effect, abs=2)


def test_the_linear_u_statistic_agrees_with_the_quadratic_one(monkeypatch):
    random = default_rng(12)
    design = two_groups(50, 70, random.normal(size=(120, 2)), families=np.arange(120) // 2)
    test, rows = engine(design, 99), random.normal(size=(120, 30))
    whole = test.apply(u_statistic, rows)
    monkeypatch.setattr(linear_model, "_MOST_IN_GRAM", 40)
    in_parts = test.apply(u_statistic, rows)
    assert in_parts.effect == pytest.approx(whole.effect, rel=1e-3)
    assert in_parts.statistics == pytest.approx(whole.statistics, rel=0.15)


def test_p_values_count_the_observed_data_and_ties():
    draws = np.array([[3.0, 1], [3, 0], [2, 2], [0, 0.5]])
    assert corrected_p(draws[0], draws.max(axis=1)).tolist() == [0.5, 0.75]
    assert step_down_p(draws).tolist() == [0.5, 0.5]
    maxima = default_rng(13).normal(size=200)
    edge = critical_value(maxima)
    assert corrected_p(edge + 1e-6, maxima) < 0.05 <= corrected_p(edge - 1e-3, maxima)


def test_copies_of_a_test_count_once():
    draws = np.abs(default_rng(14).normal(size=(2000, 5)))
    assert effective_tests(draws.repeat(3, axis=1)) == pytest.approx(5, rel=0.1)
