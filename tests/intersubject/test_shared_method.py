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
    unsettled,
)
from fabisearch_cli.intersubject.analysis import NotTestable
from fabisearch_cli.intersubject.cohort import Cohort
from fabisearch_cli.intersubject.edges import without_transients
from fabisearch_cli.intersubject.model import Model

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
    assert change.kind == "covariance" and change.motion is None
    assert set(change.significant_rois[:12]) == CHANGED
    assert change.roi_differences[[0, 1, 2]].max() < 0 < change.roi_differences[[3, 4, 5]].min()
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
    assert sorted(point.change.responding_rois) == [0, 4, 8, 12, 16, 20]
    assert point.change.signal_differences[0] > 1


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
    with pytest.raises(NotTestable, match="5 subjects are too few"):
        analysed([run_of(n % 5, changing(random)) for n in range(20)], random)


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
    assert 0 in change.significant_rois
    assert np.flatnonzero(np.isnan(change.roi_p_values)).tolist() == [1, 23]
    assert np.isnan(findings.segments[0].correlations[0]).tolist() == [False] * 23 + [True]


def test_a_step_in_motion_is_reported(random):
    step = 0.2 * (np.arange(N_VOLUMES) >= 60)
    runs = [
        replace(run, displacement=np.r_[np.nan, (step + random.gamma(2, 0.05, N_VOLUMES))[1:]])
        for run in each(changing)(random)
    ]
    motion = analysed(runs, random).points[0].change.motion
    assert motion.difference == pytest.approx(0.2, abs=0.03) and motion.p_value < 0.05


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
    (point,) = analysed(a + [replace(run, subtracted=True) for run in b], random).points
    assert point.change_point == pytest.approx(120, abs=3) and point.own_times == ()
    largest = max(point.change.connectivity, key=lambda pair: abs(pair.difference))
    assert (largest.community_a, largest.community_b) == ("2", "2") and largest.difference > 0


def test_a_covariate_explains_a_difference_between_groups_only_if_it_causes_it(random):
    in_a = np.arange(40) < 20
    site = np.isin(np.arange(40), [*range(17), 20, 21, 22])

    def found(changes, covariates):
        runs = [run_of(n, (changing if c else noise)(random)) for n, c in enumerate(changes)]
        model = Model.two_groups(in_a, random, covariates, n_draws=199)
        return times(analysed(runs, random, model))

    assert found(site, None) == pytest.approx([60], abs=3)
    assert found(site, site[:, None] * 1.0) == []
    assert found(in_a, site[:, None] * 1.0) == pytest.approx([60], abs=3)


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
