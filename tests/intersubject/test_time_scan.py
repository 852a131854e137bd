"""The pooled test's fast code against naive twins in double precision."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from scipy.fft import dct, idct
from scipy.ndimage import gaussian_filter1d

from benchmarks.shared_studies import coupled, run_of
from fabisearch_cli.intersubject.cohort import Cohort, PooledContrast
from fabisearch_cli.intersubject.scores import Scores
from fabisearch_cli.intersubject.time_scan import scan
from fabisearch_cli.runtime import Progress
from fabisearch_cli.stats.design import Design
from fabisearch_cli.stats.permutation import PermutationTest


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
    cohort = Cohort(runs, 2.0)
    contrast = PooledContrast(cohort, PermutationTest(Design.one_sample(6), random))
    (curves,) = scan(Scores(cohort, Progress()), [contrast], [9, 18], Progress())

    scores, flips = naive_scores(runs), [(1, *rest) for rest in product((1, -1), repeat=5)]
    maxima = np.full(len(flips), -np.inf)
    for curve, stride in zip(curves, (1, 2), strict=True):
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
    for curve in curves:
        reached = maxima[1:] >= curve.statistics[:, None] - 1e-4
        assert curve.p_values == pytest.approx((1 + reached.sum(axis=1)) / 32, abs=1.1 / 32)
    assert min(curve.p_values.min() for curve in curves) == 1 / 32


def test_p_values_are_corrected_over_the_contrasts_too():
    random = np.random.default_rng(0)
    runs = [replace(run_of(n // 3, random.normal(size=(40, 8))), level=n % 3) for n in range(3 * 7)]
    cohort, test = Cohort(runs, 2.0), PermutationTest(Design.one_sample(7), random)
    pairs = ([1, -1, 0], [1, 0, -1], [0, 1, -1])
    contrasts = [PooledContrast(cohort, test, np.tile(pair, (7, 1))) for pair in pairs]
    scores = Scores(cohort, Progress())
    for contrast, (joint,) in zip(contrasts, scan(scores, contrasts, [9], Progress()), strict=True):
        ((alone,),) = scan(scores, [contrast], [9], Progress())
        assert joint.effects == pytest.approx(alone.effects)
        assert (
            joint.p_values >= alone.p_values
        ).all() and joint.p_values.sum() > alone.p_values.sum()
