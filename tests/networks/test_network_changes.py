"""What is said to have changed between two segments."""

from dataclasses import replace

import numpy as np
import pytest

from fabisearch_cli import estimate_network, extract
from fabisearch_cli.core.signals import unit_columns
from fabisearch_cli.networks.changes import describe_change
from fabisearch_cli.networks.resampling import Surrogates
from fabisearch_cli.simulation.designs import abrupt, autoregressive, band_passed, clustered
from tests.makers import noise, rows, write_csv

BEFORE, MOVERS = np.arange(60) // 20, [2, 3, 25, 47]
AFTER = (BEFORE + np.isin(range(60), MOVERS)) % 3
NAMES = [f"roi{n}" for n in range(60)]


def two_segments(after):
    states = [clustered(membership, 0.1, 0.7) for membership in (BEFORE, after)]
    return abrupt(states, [100, 100], autoregressive(np.random.default_rng(0), 0.3)).values


def with_communities(values, communities):
    series = extract(values)
    return replace(series, rois=replace(series.rois, communities=tuple(map(str, communities))))


@pytest.mark.parametrize("n_clusters", [3, 7])
def test_the_rois_that_moved_are_named_even_with_too_many_clusters(cli, n_clusters):
    write_csv("run.csv", two_segments(AFTER))
    result = cli(
        f"networks run.csv -o out --change-points 100 --clusters {n_clusters} --network-runs 20"
    )
    moves = rows("out/run_change-01_rois.tsv")
    assert {move["roi"] for move in moves} == {NAMES[n] for n in MOVERS}
    assert all(float(move["shift"]) == pytest.approx(1.2, abs=0.5) for move in moves)
    assert all(move["cluster_before"] != move["cluster_after"] for move in moves)
    assert "After volume 100: 4 ROIs changed cluster significantly" in result.stdout


def test_without_a_change_numbers_differ_but_no_roi_is_named():
    first, second = estimate_network(two_segments(BEFORE), [100], network_runs=20)
    assert np.sum(first.clusters != second.clusters) > 10
    assert first.change is None and second.change.moves == ()


def test_couplings_are_mean_correlations_and_only_the_planted_one_stands_out():
    blocks = np.split(two_segments(np.where(BEFORE == 2, 1, BEFORE)), [100])
    communities = np.array(["a", "b", "c"])[BEFORE]
    change = describe_change(blocks, [BEFORE + 1] * 2, NAMES, communities.tolist(), 1.2, seed=0)
    assert [(c.community_a, c.community_b) for c in change.couplings if c.beyond_spread] == [
        ("b", "c")
    ]
    assert len(change.couplings) == 6
    for coupling in change.couplings:
        cells = np.outer(communities == coupling.community_a, communities == coupling.community_b)
        was, now = (
            np.corrcoef(block.T)[cells & ~np.eye(60, dtype=bool)].mean() for block in blocks
        )
        found = coupling.before, coupling.after, coupling.difference
        assert found == pytest.approx((was, now, now - was), abs=2e-4)


@pytest.mark.parametrize("ar", [0, 0.8])
def test_the_standard_error_allows_for_autocorrelation(ar):
    """Resampling single volumes would give 1 / √4.6 of Bartlett's value at an AR(1) of 0.8."""
    values = autoregressive(np.random.default_rng(0), ar)(800, 8)
    change = estimate_network(with_communities(values, range(8)), [400], network_runs=2)[1].change
    bartlett = np.sqrt(2 / 400 * (1 + ar**2) / (1 - ar**2))
    assert np.mean([c.spread for c in change.couplings]) == pytest.approx(bartlett, rel=0.12)


@pytest.mark.parametrize("tr", [0.5, 3])
def test_few_boundaries_without_a_change_name_anything(tr):
    """Judged singly, one of the 36 pairs or 48 ROIs would stand out at most boundaries."""
    communities, n_rois_named, n_pairs_named = np.arange(48) // 6, 0, 0
    for seed in range(20):
        values = noise(400, 8, seed=seed)[:, communities] + 1.5 * noise(400, 48, seed=100 + seed)
        series = with_communities(band_passed(values, tr)[100:300], communities)
        change = estimate_network(series, [100], network_runs=3, jobs=1)[1].change
        n_rois_named += bool(change.moves)
        n_pairs_named += any(c.beyond_spread for c in change.couplings)
    assert n_rois_named <= 2 and n_pairs_named <= 2


def test_only_what_has_p_below_two_and_a_half_percent_is_named(monkeypatch):
    """Faint moves give p-values on both sides of the limit."""
    after = (BEFORE + (np.arange(60) % 4 == 0)) % 3
    communities = list(map(str, 3 * BEFORE + after))
    states = [clustered(membership, 0.1, 0.4) for membership in (BEFORE, after)]

    def named():
        rois, pairs = [], []
        for seed in range(10):
            values = abrupt(states, [45, 45], autoregressive(np.random.default_rng(seed))).values
            clusters = [BEFORE + 1, after + 1]
            change = describe_change(np.split(values, 2), clusters, NAMES, communities, 1, seed)
            rois += [move.p_value for move in change.moves]
            pairs += [c.p_value for c in change.couplings if c.beyond_spread]
        return rois, pairs

    assert all(round(1 / 121, 4) <= min(p) and max(p) < 0.025 for p in named())
    monkeypatch.setattr("fabisearch_cli.networks.changes.ALPHA", 0.05)
    assert all(max(p) > 0.025 for p in named())


def test_a_precise_but_tiny_shift_is_not_named():
    before, after = np.arange(20) // 10, (np.arange(20) > 8).astype(int)
    states = [clustered(membership, 0.9, 0.97) for membership in (before, after)]
    values = abrupt(states, [200, 200], autoregressive(np.random.default_rng(0))).values
    assert not describe_change(
        np.split(values, 2), [before + 1, after + 1], NAMES[:20], None, 1, 0
    ).moves


def test_surrogates_keep_the_correlations_and_lose_the_change():
    before, after = map(unit_columns, np.split(two_segments(np.arange(60) % 3), 2))
    signs = np.random.default_rng(0).choice(np.float32([-1, 1]), (200, 200))
    for side in Surrogates(before, after).draw(signs):
        mean = np.mean(side.swapaxes(1, 2) @ side, axis=0)
        assert mean == pytest.approx((before.T @ before + after.T @ after) / 2, abs=0.05)


def test_a_cluster_that_kept_few_of_its_rois_stands_for_no_community():
    old = np.arange(25) // 5 + 1
    change = describe_change(
        [noise(30, 25)] * 2, [old, np.arange(25) % 5 + 1], NAMES[:25], None, 1, seed=0
    )
    assert change.by_cluster and change.couplings == change.communities == ()
