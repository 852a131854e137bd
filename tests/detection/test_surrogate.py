import numpy as np
import pytest
from scipy.signal import lfilter

from fabisearch_cli import detect, estimate_rank
from fabisearch_cli.detection.surrogate.locate import _sharpness
from fabisearch_cli.detection.surrogate.preparation import (
    Scales,
    scales_of,
    whitened_scores,
    whitening_matrix,
    without_spikes,
)
from fabisearch_cli.detection.surrogate.scan import _described
from fabisearch_cli.detection.surrogate.surrogate_test import SurrogateTest
from fabisearch_cli.detection.surrogate.window import DistantPairs, Window, analytic_signal_kernel
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.simulation.designs import band_passed
from fabisearch_cli.study.clock import n_matched
from tests.makers import noise, planted


def scan(values, **options):
    return detect(values, method="scan", networks=False, **options)


def test_scan_finds_changes_with_a_curve_that_crosses_its_level():
    found = scan(planted((80, 70, 90)))
    assert found.change_points == pytest.approx([80, 150], abs=3)
    assert all(c.p_value <= c.p_adjusted < 0.01 for c in found.candidates if c.accepted)
    assert (found.scores[[80, 150]] > found.significant_score).all()
    assert np.isnan(found.scores[:35]).all()
    quiet = scan(planted((200,)))
    assert np.nanmax(quiet.scores) < quiet.significant_score


@pytest.mark.parametrize("seed", range(8))
def test_a_state_that_comes_and_goes_in_a_short_run_is_found(seed):
    found = scan(planted((60, 40, 60), seed=seed))
    assert found.change_points == pytest.approx([60, 100], abs=6)


def test_intervals_hold_changes_that_the_point_itself_misses():
    found = [
        candidate
        for seed in range(30)
        for candidate in scan(band_passed(planted((100, 100), 12, seed))).candidates
        if candidate.accepted
    ]
    assert len(found) >= 27
    assert sum(c.change_point == 100 for c in found) < 0.7 * len(found)
    assert sum(c.ci_low <= 100 <= c.ci_high for c in found) >= 0.9 * len(found)
    assert np.median([c.ci_high - c.ci_low for c in found]) < 25


def test_intervals_allow_for_autocorrelated_sample_scores():
    # AR(1) noise of 0.6 with unit innovations has a long-run variance of 1 / 0.4².
    scores = lfilter([1], [1, -0.6], noise(20_000)) + np.repeat([1, 0], 10_000)
    assert _sharpness(scores, 10_000, tau=4, room=35) == pytest.approx(0.4**2, rel=0.25)


def test_an_interval_counts_dropped_and_censored_volumes():
    run = planted((100, 100))
    run[20:40] = np.nan
    (point,) = [c for c in scan(run, dummy_scans=10).candidates if c.accepted]
    assert 90 <= point.ci_low <= point.change_point <= point.ci_high <= 110


def test_many_changes_can_all_pass_a_strict_level():
    found = scan(planted((70,) * 12, n_rois=40), alpha=0.001).change_points
    assert n_matched(found, range(70, 840, 70), 5) == 11 and len(found) <= 12


def heavy(seed, *shape):
    return np.random.default_rng(seed).chisquare(2, shape) ** -0.5


STATIONARY = {
    "band-passed": lambda seed: band_passed(planted((200,), 40, seed)),
    "autoregressive": lambda seed: planted((200,), 40, seed, ar=0.9),
    "louder": lambda seed: band_passed(planted((200,), 40, seed) * np.repeat([[1], [1.6]], 100, 0)),
    "heavy volumes": lambda seed: planted((200,), 120, seed) * heavy(seed, 200, 1),
    "heavy sources": lambda seed: (
        (noise(200, 40, seed=seed) * heavy(seed, 200, 40) / np.arange(1, 41)) @ noise(40, 120)
    ),
    "heavy values": lambda seed: planted((200,), 40, seed) * heavy(seed, 200, 40),
}


@pytest.mark.parametrize("kind", STATIONARY)
def test_scan_is_quiet_on_stationary_runs(kind):
    # Heavy-tailed sources raise the rate to about 3%, which gives two of 25 in one case of eight.
    assert sum(bool(scan(STATIONARY[kind](seed)).change_points) for seed in range(25)) <= 2


def test_removing_spikes_does_not_lift_the_scores_of_a_few_strong_factors():
    scales = Scales(35, 35)

    def lift(seed):
        run = 2 * noise(200, 2, seed=seed).repeat(200, axis=1) + noise(200, 400, seed=1000 + seed)
        plain, cleaned = (
            Window(whitened_scores(rows, scales), np.arange(200), scales, stream(seed))
            .standardized()
            .max()
            for rows in (run, without_spikes(run))
        )
        return cleaned - plain

    assert np.mean([lift(seed) for seed in range(60)]) < 0.2


def test_a_long_run_pays_for_the_windows_that_gave_no_point():
    found = scan(planted((100, 800)))
    (point,) = [c for c in found.candidates if c.accepted]
    assert point.p_adjusted == pytest.approx(9 * point.p_value, rel=1e-3, abs=0)


def test_p_values_are_uniform_without_a_change():
    def p_value(seed):
        window = Window(
            band_passed(noise(120, 10, seed=seed)), np.arange(120), Scales(35, 35), stream(seed)
        )
        return window.p_value(window.scores.max(), 0.05)

    p_values = np.array([p_value(seed) for seed in range(150)])
    assert 0.03 < np.mean(p_values < 0.1) < 0.18 and 0.35 < np.mean(p_values < 0.5) < 0.65


def test_surrogates_keep_the_covariance_and_are_unrelated_to_each_other():
    window = Window(noise(200, 6), np.arange(200), Scales(35, 35), stream(0))
    sets = np.array([window._surrogates() for _ in range(50)])
    correlations = np.array([np.corrcoef(one) for one in sets]).mean(axis=0)
    assert correlations == pytest.approx(np.eye(8), abs=0.05)
    samples = sets.reshape(-1, 6)
    expected = np.corrcoef(window._factors.T)
    assert np.corrcoef(samples.T) == pytest.approx(expected, abs=0.02)


def test_scores_are_sums_of_the_centred_kernel():
    samples = noise(1, 2, 30, 4)
    distant = 1.0 * (np.abs(np.subtract.outer(range(30), range(30))) >= 3)
    pairs = DistantPairs(np.arange(30), 3)
    z = samples[0, 0] + 1j * samples[0, 1]
    z /= np.linalg.norm(z, axis=1, keepdims=True)
    plain = (0.75 * np.abs(z @ z.conj().T) ** 2 + 0.25 * np.abs(z @ z.T) ** 2) * distant
    capped = np.minimum(plain, 2 * plain.sum() / distant.sum())
    assert analytic_signal_kernel(samples, pairs, 2)[0] == pytest.approx(capped)
    kernel = analytic_signal_kernel(samples, pairs, 1e9)
    assert kernel[0] == pytest.approx(plain)
    for _ in range(20):
        means = plain.sum(axis=1) / distant.sum(axis=1)
        plain -= (means[:, None] + means - plain.sum() / distant.sum()) * distant
    expected = [plain[:t, :t].sum() * 30 / (t * (30 - t)) for t in range(1, 30)]
    assert pairs.split_scores(kernel)[0] == pytest.approx(expected, abs=0.1 * np.ptp(expected))


@pytest.mark.parametrize("shape", [(200, 12), (30, 80)])
def test_whitening_equalises_strong_components_and_damps_noise(shape):
    sources = np.linalg.qr(noise(shape[0], 2))[0] * [30, 15]
    rows = sources @ np.linalg.qr(noise(shape[1], 2, seed=1))[0].T + 0.01 * noise(*shape, seed=2)
    *weak, second, first = np.sum((rows @ whitening_matrix(rows, shape[0])) ** 2, axis=0)
    assert 0.7 < second < first < 1 and max(weak) < 0.01


def test_blocks_barely_longer_than_min_dist_are_found():
    found = scan(planted((40,) * 8, n_rois=40)).change_points
    assert n_matched(found, range(40, 320, 40), 5) >= 6 and len(found) <= 7


def test_a_change_is_found_among_spikes():
    run = planted((100, 100), 40) * heavy(0, 200, 1)
    assert scan(run).change_points == [pytest.approx(100, abs=3)]


def test_a_large_min_dist_places_its_change():
    assert scan(planted((900, 1100), 8), min_dist=700).change_points == [pytest.approx(900, abs=5)]


def test_quick_rank_allows_for_autocorrelation():
    assert estimate_rank(planted((200,), 40), method="scan").rank == 3
    assert estimate_rank(band_passed(noise(200, 100)), method="scan").rank == 2


@pytest.mark.parametrize("method", ["scan", "fabisearch", "ncpd"])
@pytest.mark.parametrize(
    ("n_rows", "n_rois", "min_dist"), [(7, 3, 3), (30, 4, 3), (71, 3, 35), (40, 50, 5)]
)
def test_the_smallest_runs_give_valid_results(method, n_rows, n_rois, min_dist):
    options = {"min_dist": min_dist, "n_runs": 2, "n_reps": 3, "network_runs": 2, "rank": 2}
    found = detect(noise(n_rows, n_rois), method=method, **options)
    assert sum(segment.n_volumes for segment in found.segments) == n_rows
    assert all(0 < c.p_stationary <= 1 for c in found.candidates)


def test_damping_scales_the_ridge_and_the_trimmed_ends():
    run = band_passed(planted((100, 100), 120))
    light, heavy = (scales_of(run, (), 35, damping) for damping in (1, 2))
    assert 0 < light.transient < heavy.transient
    kept = [np.var(whitened_scores(run, scales), axis=0).sum() for scales in (light, heavy)]
    assert kept[0] > 1.1 * kept[1]


def test_a_proposal_that_just_failed_is_not_listed_as_significant(monkeypatch):
    test = SurrogateTest(planted((100, 300)), np.arange(400), 35, 0)
    p_values = {100: 1e-6, 180: 1.01 * test.bh_threshold(2, 0.01)}
    monkeypatch.setattr(test, "p_value", lambda point, *_: p_values[point])
    point, proposal = _described(test, [100], 0.01, {180: (100, 180)})
    assert point.p_adjusted < 0.01 <= proposal.p_adjusted and proposal.interval is None
