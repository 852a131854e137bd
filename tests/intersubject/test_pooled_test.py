"""The pooled test on arrays: what it finds, what it must not, and how it describes a change."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.shared_studies import (
    N_VOLUMES,
    analysed,
    band_passed,
    coupled,
    each,
    evoked,
    filtered,
    noise,
    run_of,
    two_groups,
    unsettled,
)
from fabisearch_cli.intersubject.cohort import Cohort, without_transients
from fabisearch_cli.stats.design import Design

CHANGED = set(range(12))


@pytest.fixture
def random():
    return np.random.default_rng(0)


def changing(random, time=60, n_volumes=N_VOLUMES, tr=2.0):
    return coupled(random, noise(random, n_volumes, tr), time)


def times(findings):
    return [point.change_point for point in findings.points]


def test_a_change_in_covariance_is_found_and_described(random):
    (point,) = analysed(each(changing)(random), random).points
    assert point.ci_low <= 60 <= point.ci_high < point.ci_low + 8
    assert (point.p_value, point.n_subjects) == (pytest.approx(1 / 200), 12)
    change = point.change
    assert change.kind == "covariance" and change.is_abrupt and change.motion is None
    assert set(change.rois[:12]) == CHANGED
    assert change.strength.values[[0, 1, 2]].max() < 0 < change.strength.values[[3, 4, 5]].min()
    assert len(change.connectivity) == 10
    for pair in change.connectivity:
        assert pair.after - pair.before == pytest.approx(pair.difference)
        assert pair.ci_low < pair.difference < pair.ci_high


def test_a_community_pair_and_the_segments_hold_the_planted_correlations(random):
    def draw(random):
        values = random.normal(size=(N_VOLUMES, 24))
        values[60:, :6] += random.normal(size=(60, 1))
        return values

    findings = analysed(each(draw)(random), random)
    within, *others = findings.points[0].change.connectivity
    assert (within.community_a, within.community_b) == ("0", "0") and within.p_value < 0.05
    assert (within.before, within.after) == pytest.approx((0, 0.5), abs=0.05)
    assert max(abs(pair.difference) for pair in others) < 0.05
    before, after = findings.segments
    assert (before.start, before.stop, after.stop) == (0, times(findings)[0], N_VOLUMES)
    assert (before.correlations[0, 1], after.correlations[0, 1]) == pytest.approx((0, 0.5), abs=0.1)
    assert after.correlations.diagonal() == pytest.approx(1, abs=1e-4)


def test_an_evoked_response_is_not_called_a_change_in_covariance(random):
    (point,) = analysed(each(lambda r: evoked(r, noise(r), 60))(random), random).points
    assert point.change.kind == "evoked"
    assert sorted(point.change.rois) == [0, 4, 8, 12, 16, 20]
    assert point.change.signal.values[0] > 1


@pytest.mark.parametrize("tr", [0.5, 3.0])
@pytest.mark.parametrize("block", [20, 100])
def test_the_window_follows_the_length_of_the_states(random, tr, block):
    def draw(random):
        pairs = [coupled(random, noise(random, 2 * block, tr), block) for _ in range(2)]
        return np.vstack(pairs)

    findings = analysed(each(draw, tr=tr)(random), random)
    assert times(findings) == pytest.approx([block, 2 * block, 3 * block], abs=2)
    assert block / 2 <= findings.curve.window <= 1.5 * block


def test_one_subjects_many_runs_count_once(random):
    repeats = [run_of(0, changing(random)) for _ in range(12)]
    assert not analysed(repeats + each(noise)(random)[1:], random).points


def test_own_times_follow_each_subjects_delay(random):
    truth = 100 + np.arange(-11, 12, 2)
    runs = [run_of(n, changing(random, time, 200)) for n, time in enumerate(truth)]
    (point,) = analysed(runs, random).points
    assert np.median(np.abs(point.own_times - truth)) <= 2
    assert np.corrcoef(point.own_times, truth)[0, 1] > 0.8


def test_censored_volumes_keep_their_numbers(random):
    def draw(random):
        values = changing(random)
        values[[*range(20, 35), *random.choice(N_VOLUMES, 10)]] = np.nan
        return values

    runs = each(draw)(random)
    (point,) = analysed(runs, random).points
    assert point.change_point == pytest.approx(60, abs=2)
    assert all(time in run.kept for time, run in zip(point.own_times, runs, strict=True))


def test_a_change_inside_a_shared_gap_gets_the_whole_gap_as_its_interval(random):
    def draw(random):
        values = changing(random)
        values[56:64] = np.nan
        return values

    (point,) = analysed(each(draw)(random), random).points
    assert point.ci_low <= 56 and point.ci_high >= 64


def test_runs_that_end_early_take_no_part(random):
    runs = [run_of(n, changing(random, 80)[: 120 if n < 9 else 50]) for n in range(12)]
    (point,) = analysed(runs, random).points
    assert (point.change_point, point.n_subjects) == (pytest.approx(80, abs=2), 9)
    assert [time is None for time in point.own_times] == [False] * 9 + [True] * 3


def test_mixed_trs_meet_in_seconds(random):
    trs = [2.0, 1.0, 3.0] * 4
    runs = [
        run_of(n, changing(random, int(120 / tr), int(240 / tr), tr), tr)
        for n, tr in enumerate(trs)
    ]
    (point,) = analysed(runs, random).points
    assert (point.change_point, point.n_subjects) == (pytest.approx(60, abs=2), 12)
    assert np.median(np.abs(np.multiply(point.own_times, trs) - 120)) <= 4
    assert point.change.kind == "covariance"


def test_an_roi_is_tested_in_the_subjects_who_have_it(random):
    series = [changing(random) for _ in range(12)]
    for subject, values in enumerate(series):
        values[:, [23, *([0] if subject < 2 else []), *([1] if subject < 9 else [])]] = np.nan
    findings = analysed([run_of(*pair) for pair in enumerate(series)], random)
    change = findings.points[0].change
    assert 0 in change.rois
    assert np.flatnonzero(np.isnan(change.roi_p_values)).tolist() == [1, 23]
    assert np.isnan(findings.segments[0].correlations[0]).tolist() == [False] * 23 + [True]


def test_a_step_in_motion_is_reported(random):
    step = 0.2 * (np.arange(N_VOLUMES) >= 60)
    runs = [
        replace(run, displacement=np.r_[np.nan, (step + random.gamma(2, 0.05, N_VOLUMES))[1:]])
        for run in each(changing)(random)
    ]
    motion = analysed(runs, random).points[0].change.motion
    assert motion.values[0] == pytest.approx(0.2, abs=0.03) and motion.p_values[0] < 0.05


def test_a_film_is_significant_nearly_everywhere(random):
    film = np.repeat(random.normal(size=(N_VOLUMES // 8, 24)), 8, axis=0)
    assert analysed(each(lambda r: noise(r) + film)(random), random).is_mostly_significant
    assert not analysed(each(changing)(random), random).is_mostly_significant


def test_a_paired_test_finds_only_the_change_that_differs(random):
    def draw(random, has_second):
        values = changing(random, 60, 180)
        values[120:, 12:18] += has_second * 2 * random.normal(size=(60, 1))
        return values

    a, b = (each(lambda r, side=side: draw(r, side))(random) for side in (1, 0))
    (point,) = analysed(a + [replace(run, level=1) for run in b], random).points
    assert point.change_point == pytest.approx(120, abs=3) and point.own_times == ()
    largest = max(point.change.connectivity, key=lambda pair: abs(pair.difference))
    assert (largest.community_a, largest.community_b) == ("2", "2") and largest.difference > 0


@pytest.mark.parametrize("tr", [0.5, 3.0])
@pytest.mark.parametrize("shape", [np.positive, lambda time: np.cos(3 * time)])
def test_a_shared_drift_adds_no_point_and_hides_none(random, shape, tr):
    drift = np.outer(shape(np.linspace(-1, 1, N_VOLUMES)), random.normal(size=24))
    findings = analysed(each(lambda r: changing(r, 45, tr=tr) + drift, tr=tr)(random), random)
    assert findings.transients.has_drift
    assert times(findings) == pytest.approx([45], abs=3)
    assert findings.points[0].change.kind == "covariance"


def test_a_gradual_change_in_covariance_is_not_called_abrupt(random):
    loadings = np.outer(np.sqrt(np.linspace(0, 2, N_VOLUMES)), np.arange(24) % 2)
    study = each(lambda r: noise(r) + loadings * r.normal(size=(N_VOLUMES, 1)))
    points = [point for _ in range(6) for point in analysed(study(random), random).points]
    assert len(points) >= 4 and np.mean([point.change.is_abrupt for point in points]) < 0.4


def test_louder_rois_are_a_change_in_amplitude_and_not_in_connectivity(random):
    gains = np.where(np.outer(np.arange(N_VOLUMES) >= 60, np.arange(24) < 6), 2, 1)
    louder = each(lambda r: noise(r) * gains)
    changes = [analysed(louder(random), random).points[0].change for _ in range(3)]
    change, _ = [one for one in changes if one.kind == "amplitude"][:2]
    assert sorted(change.rois[:6]) == [*range(6)]
    assert np.exp(change.amplitude.values[:6]) == pytest.approx(2, abs=0.3)
    (point,) = analysed(each(lambda r: changing(r) * gains)(random), random).points
    assert point.change.kind == "covariance"


@pytest.mark.parametrize(
    ("second", "only_in_size", "larger_side"),
    [
        (lambda r: changing(r) + 2.5 * r.normal(size=(N_VOLUMES, 24)), True, 1),
        (noise, False, 1),
        (lambda r: np.roll(changing(r), 1, axis=1), False, 0),
    ],
    ids=["noisier", "unchanging", "in other ROIs"],
)
def test_a_weaker_change_is_told_from_another_change(random, second, only_in_size, larger_side):
    series = [draw(random) for draw in (changing, second) for _ in range(12)]
    (point,) = analysed([run_of(*pair) for pair in enumerate(series)], random, two_groups()).points
    assert (point.likeness.only_in_size, point.likeness.larger_side) == (only_in_size, larger_side)


def test_relatives_who_change_alike_are_one_piece_of_evidence(random):
    orders = np.repeat([random.permutation(24) for _ in range(8)], 4, axis=0)
    values = [coupled(random, random.normal(size=(N_VOLUMES, 24)), 60) for _ in orders]
    runs = [run_of(n, values[n][:, order]) for n, order in enumerate(orders)]
    assert analysed(runs, random).points
    assert not analysed(runs, random, Design.one_sample(32, np.arange(32) // 4)).points


def test_a_filters_padding_is_no_change_even_in_many_subjects(random):
    findings = analysed(each(lambda r: filtered(r, 0.5, 160), 100, 0.5)(random), random)
    assert not findings.points
    assert min(findings.transients.start_s, findings.transients.end_s) > 10


def test_first_volumes_that_ring_in_a_filter_hide_no_change_and_add_none(random):
    study = each(lambda r: band_passed(coupled(r, unsettled(r), 80), padding="odd"))
    findings = analysed(study(random), random)
    assert times(findings) == pytest.approx([80], abs=3)
    assert findings.transients.pattern is not None


@pytest.mark.parametrize("loud", [lambda values: values * 2, lambda values: values + 3])
def test_a_first_block_is_no_transient(random, loud):
    def draw(random):
        values = noise(random)
        return np.vstack([loud(values[:20]), values[20:]])

    transients = without_transients(Cohort(each(draw, 30)(random), 2.0)).transients
    assert transients.start_s <= 6 and transients.pattern is None
