"""What is said to have changed between two segments."""

import numpy as np
import pytest

from fabisearch_cli import estimate_network
from fabisearch_cli.networks.changes import describe_change
from fabisearch_cli.simulation.designs import abrupt, autoregressive, clustered
from tests.makers import noise, rows, write_csv

BEFORE, MOVERS = np.arange(60) // 20, [2, 3, 25, 47]
AFTER = (BEFORE + np.isin(range(60), MOVERS)) % 3
NAMES = [f"roi{n}" for n in range(60)]


def two_segments(after):
    states = [clustered(membership, 0.1, 0.7) for membership in (BEFORE, after)]
    return abrupt(states, [100, 100], autoregressive(np.random.default_rng(0), 0.3)).values


@pytest.mark.parametrize("n_clusters", [3, 7])
def test_the_rois_that_moved_are_named_even_with_too_many_clusters(cli, n_clusters):
    write_csv("run.csv", two_segments(AFTER))
    result = cli(
        f"networks run.csv -o out --change-points 100 --clusters {n_clusters} --network-runs 20"
    )
    moves = rows("out/run_change-01_rois.tsv")
    assert {move["roi"] for move in moves} == {NAMES[n] for n in MOVERS}
    assert all(float(move["shift"]) == pytest.approx(1.2, abs=0.5) for move in moves)
    assert "After volume 100: 4 ROIs clearly changed cluster" in result.stdout


def test_without_a_change_numbers_differ_but_no_roi_is_named():
    first, second = estimate_network(two_segments(BEFORE), [100], network_runs=20)
    assert np.sum(first.clusters != second.clusters) > 10
    assert first.change is None and second.change.moves == ()


def test_couplings_are_mean_correlations_and_only_the_planted_one_stands_out():
    blocks = np.split(two_segments(np.where(BEFORE == 2, 1, BEFORE)), [100])
    communities = np.array(["a", "b", "c"])[BEFORE]
    change = describe_change(blocks, [BEFORE + 1] * 2, NAMES, communities.tolist(), seed=0)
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


def test_the_spread_is_that_of_a_difference_between_two_correlations():
    blocks, clusters = [noise(400, 2), noise(400, 2, seed=1)], [np.array([1, 2])] * 2
    (coupling,) = describe_change(blocks, clusters, NAMES[:2], ["a", "b"], seed=0).couplings
    assert coupling.spread == pytest.approx(np.sqrt(2 / 400), rel=0.3)


def test_a_cluster_that_kept_few_of_its_rois_stands_for_no_community():
    old = np.arange(25) // 5 + 1
    change = describe_change(
        [noise(30, 25)] * 2, [old, np.arange(25) % 5 + 1], NAMES[:25], None, seed=0
    )
    assert change.by_cluster and change.couplings == change.communities == ()
