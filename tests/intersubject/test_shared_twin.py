"""The pooled test's fast code against naive twins in double precision."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy.fft import dct, idct
from scipy.ndimage import gaussian_filter1d
from scipy.stats import ttest_1samp

from benchmarks.shared_studies import coupled, run_of
from fabisearch_cli.intersubject.cohort import Cohort
from fabisearch_cli.intersubject.model import Model, corrected_p, critical_value, step_down_p
from fabisearch_cli.intersubject.scan import scan
from fabisearch_cli.intersubject.scores import Scores
from fabisearch_cli.runtime import Progress
from tests.makers import noise


def unit(values):
    return values / np.linalg.norm(values, axis=-1, keepdims=True)


def naive_prewhitened(values, kept):
    scores = (values - values.mean(axis=0)) / values.std(axis=0)
    volumes = np.arange(kept[0], kept[-1] + 1)
    filled = np.column_stack([np.interp(volumes, kept, column) for column in scores.T])
    spectrum = dct(filled, axis=0, norm="ortho")
    power = gaussian_filter1d((spectrum**2).mean(axis=1), len(filled) / 40)
    typical = next(p for p in np.sort(power)[::-1] if power[power >= p].sum() >= power.sum() / 2)
    flat = idct(spectrum / np.sqrt(power + 0.1 * typical)[:, None], axis=0, norm="ortho")
    return unit(flat[kept - kept[0]])


def naive_scores(runs):
    """Return each run's volumes, without the first three, and its unit scores."""
    kept = [run.kept[run.kept >= run.kept[0] + 3] for run in runs]
    series = [naive_prewhitened(r.load()[-len(k) :], k) for r, k in zip(runs, kept, strict=True)]
    group = 0
    for subject in {run.subject for run in runs}:
        own = [n for n, run in enumerate(runs) if run.subject == subject]
        covariance = sum(series[n].T @ series[n] for n in own)
        variances, axes = np.linalg.eigh(covariance)
        root = axes @ np.diag((variances + variances.mean()) ** -0.5) @ axes.T
        for n in own:
            series[n] = unit(series[n] @ root)
            group = group + series[n].T @ series[n] / len(series[n]) / len(own)
    leading = np.linalg.eigh(group)[1][:, -32:]
    return [(volumes, unit(one @ leading)) for volumes, one in zip(kept, series, strict=True)]


def naive_steps(runs, scores, time, window):
    steps = {}
    for run, (volumes, series) in zip(runs, scores, strict=True):
        before = series[(volumes >= time - window) & (volumes < time)][::-1]
        after = series[(volumes >= time) & (volumes < time + window)]
        if (size := min(len(before), len(after))) >= max(5, window / 3):
            a, b = (
                np.mean([np.r_[np.outer(y, y).ravel(), 0.3 * y] for y in side[:size]], axis=0)
                for side in (after, before)
            )
            steps.setdefault(run.subject, []).append(a - b)
    return {subject: unit(np.mean(own, axis=0)) for subject, own in steps.items()}


def naive_statistic(vectors, weights):
    pairs = combinations(range(len(vectors)), 2)
    terms = np.array([weights[i] * weights[j] * vectors[i] @ vectors[j] for i, j in pairs])
    return terms.mean(), terms.sum() / np.linalg.norm(terms)


def test_the_scan_matches_its_twin_with_gaps_repeats_and_unequal_lengths():
    random, runs = np.random.default_rng(0), []
    for subject, length in zip([*range(6), 0], [70, 70, 70, 64, 70, 55, 66], strict=True):
        values = coupled(random, random.normal(size=(length, 36)), 35)
        values[random.choice(length, subject)] = np.nan
        runs.append(run_of(subject, values))
    found = scan(
        Scores(Cohort(runs, 2.0), Progress()), Model.one_sample(6, random), [9, 18], Progress()
    )

    scores, flips = naive_scores(runs), [(1, *rest) for rest in product((1, -1), repeat=5)]
    maxima = np.full(len(flips), -np.inf)
    for curve, stride in zip(found.curves, (1, 2), strict=True):
        expected = {}
        for time in range(0, 70, stride):
            if len(steps := naive_steps(runs, scores, time, curve.window)) >= 5:
                vectors = list(steps.values())
                drawn = [naive_statistic(vectors, [flip[s] for s in steps]) for flip in flips]
                expected[time], maxima = drawn[0], np.maximum(maxima, np.array(drawn)[:, 1])
        assert curve.times.tolist() == list(expected)
        assert np.c_[curve.effects, curve.statistics] == pytest.approx(
            np.array(list(expected.values())), abs=2e-3
        )
    assert found.maxima == pytest.approx(maxima, abs=2e-3)


@pytest.mark.parametrize("n_features", [5, 40])
def test_sign_flips_match_their_twin_with_fewer_and_more_features_than_subjects(n_features):
    vectors, present = unit(noise(9, n_features) + 0.3), np.arange(9) != 4
    test = Model.one_sample(9, np.random.default_rng(0)).agreement(vectors.astype("f"), present)
    flips = np.array([(1, *rest) for rest in product((1, -1), repeat=8)])
    expected = np.array([naive_statistic(vectors[present], flip[present]) for flip in flips])
    assert test.effect == pytest.approx(expected[0, 0], abs=1e-5)
    assert test.statistics == pytest.approx(expected[:, 1], abs=1e-3)


def test_the_effect_of_two_groups_is_their_squared_distance_without_the_noise():
    random, in_a = np.random.default_rng(0), np.arange(60) < 20
    age = in_a + random.normal(size=60)
    model = Model.two_groups(in_a, random, age[:, None], n_draws=19)
    effects = []
    for _ in range(40):
        vectors = 0.1 * (random.normal(size=(60, 100)) + 3 + age[:, None] + 0.5 * in_a[:, None])
        effects.append(model.agreement(vectors.astype("f"), np.ones(60, bool)).effect)
    assert np.mean(effects) == pytest.approx(100 * 0.05**2, rel=0.1)


def test_an_estimates_interval_is_the_t_interval_of_the_subjects_who_have_the_measure():
    values = noise(10, 2) + 1
    values[:3, 1] = np.nan
    found = Model.one_sample(10, np.random.default_rng(0)).estimates(values)
    interval = ttest_1samp(values, 0, nan_policy="omit").confidence_interval()
    assert np.r_[found.low, found.high] == pytest.approx(np.ravel(interval), abs=1e-5)


def test_step_down_p_values_match_their_twin():
    statistics = noise(200, 6)
    statistics[0] = [0.5, 3.5, 2.2, 2.1, -1, 2.4]
    expected, left, floor = np.zeros(6), list(np.argsort(-statistics[0])), 0
    while left:
        floor = max(floor, np.mean(statistics[:, left].max(axis=1) >= statistics[0, left[0]]))
        expected[left.pop(0)] = floor
    assert step_down_p(statistics) == pytest.approx(expected)


@pytest.mark.parametrize("n_maxima", [32, 200, 1000])
def test_the_threshold_is_where_the_p_value_falls_below_the_level(n_maxima):
    maxima = noise(n_maxima)
    threshold = critical_value(maxima)
    assert corrected_p(threshold + 1e-6, maxima) < 0.05 <= corrected_p(threshold - 1e-6, maxima)
