from collections import Counter

import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.stats import false_discovery_control

from benchmarks.common import logged_fits
from fabisearch_cli import detect, estimate_network, estimate_rank
from fabisearch_cli.detection.fabisearch.binary_search import search_candidates
from fabisearch_cli.detection.fabisearch.stages import compare_losses
from fabisearch_cli.networks.clusters import link_clusters, threshold_for
from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.simulation.designs import simulate
from tests.makers import noise, planted

QUICK = {"rank": 3, "n_runs": 10, "n_reps": 30, "min_dist": 25, "networks": False}
QUICK |= {"as_published": True}


def search_as_written(loss, lo, up, delta):
    """The method's own description, counting rows from 1 with both ends included."""
    a, b = lo + delta, up - delta
    if b < a:
        return []
    while (n := b - a + 1) > 1:
        m = a + -(-n // 2) - 1
        left = loss(a - delta, m) > loss(m, b + delta - (n % 2 == 0))
        a, b = ((a, a) if left else (b, b)) if n == 2 else ((a, m) if left else (m, b))
    t = a - 1 if loss(a - delta, a) > loss(a, a + delta) else a
    kept = loss(t - delta + 1, t) + loss(t + 1, t + delta) < loss(t - delta + 1, t + delta)
    return [
        *search_as_written(loss, lo, t, delta),
        *[t] * int(kept),
        *search_as_written(loss, t + 1, up, delta),
    ]


@pytest.mark.parametrize(("n_rows", "delta"), [(21, 10), (22, 10), (97, 10), (200, 35), (301, 7)])
def test_search_takes_the_published_steps(n_rows, delta):
    losses = (
        np.random.default_rng(n_rows).random((n_rows + 1, n_rows + 1))
        + np.arange(n_rows + 1)
        - np.arange(n_rows + 1)[:, None]
        - 0.5
    )

    def exceeds(first, second):
        return sum(losses[span] for span in first) > sum(losses[span] for span in second)

    with Runtime(2) as runtime:
        found = search_candidates([(0, n_rows)], delta, exceeds, runtime)
    assert found == search_as_written(lambda a, b: losses[a - 1, b], 1, n_rows, delta)


def test_search_ends_on_ties():
    with Runtime(1) as runtime:
        assert search_candidates([(0, 100)], 10, lambda first, second: False, runtime) == []


def test_shortcuts_save_fits_and_change_nothing(monkeypatch):
    fits, original = Counter(), Fitter.fit

    def counting(self, block, rank, *identity):
        fits[identity] += 1
        return original(self, block, rank, *identity)

    monkeypatch.setattr(Fitter, "fit", counting)
    results, totals = [], []
    for shortcuts in (True, False):
        fits.clear()
        results.append(detect(planted((50, 50, 50)), shortcuts=shortcuts, **QUICK).candidates)
        assert max(fits.values()) == 1, "a start was run twice"
        totals.append(len(fits))
    assert results[0] == results[1]
    assert totals[0] < totals[1]


def test_p_values_are_adjusted_together():
    candidates = detect(planted((50, 50, 50)), **QUICK).candidates
    assert len(candidates) > 1
    expected = false_discovery_control([c.p_value for c in candidates])
    assert [c.p_adjusted for c in candidates] == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("test", ["welch", "wilcoxon", "ks"])
def test_each_test_is_one_sided(test):
    low, high = noise(50), noise(50, seed=1) + 2
    assert compare_losses(low, high, test) < 1e-6
    assert compare_losses(high, low, test) > 0.9
    assert compare_losses([1.0] * 5, [1.0] * 5, test) >= 0.5


def test_rank_is_the_first_that_helps_no_more_than_on_shuffled_data():
    estimate = estimate_rank(planted(), n_runs=10, rank_search="full")
    gains = np.diff(estimate.shuffled_losses) - np.diff(estimate.losses)
    assert estimate.rank == len(estimate.losses) > 2
    assert (gains[:-1] > 0).all() and gains[-1] <= 0


def test_the_quick_rank_search_saves_starts_and_keeps_the_best():
    found = {}
    for search in ("quick", "full"):
        with logged_fits() as fits:
            losses = estimate_rank(noise(80, 60), rank_search=search, min_dist=5).losses
        found[search] = losses, sum(n > 150 for iterations in fits.values() for n in iterations)
    assert found["quick"][0][:2] == found["full"][0][:2]
    assert found["quick"][1] < 0.6 * found["full"][1]


def test_as_published_gives_release_1s_answer():
    """The figures are release 1's, at this rank and seed."""
    found = detect(planted((50, 50, 50)), **QUICK)
    assert [(c.change_point, c.accepted) for c in found.candidates] == [
        (46, True),
        (96, False),
        (121, False),
    ]


def test_an_automatic_rank_from_few_starts_is_warned_of():
    assert "only 3 starts" in detect(planted(), **QUICK | {"rank": "auto", "n_runs": 3}).warnings[0]


def test_networks_recover_each_segments_clusters():
    first, second = estimate_network(planted(), [60], rank=3, clusters=2, as_published=True)
    index = np.arange(24)
    for network, cluster in ((first, index // 12), (second, index % 2)):
        assert np.array_equal(network.adjacency, (cluster[:, None] == cluster) - np.eye(24))
        assert np.array_equal(network.consensus, network.consensus.T)


def test_the_three_cuts():
    consensus = np.array(
        [[1, 0.9, 0.5, 0.1], [0.9, 1, 0.5, 0.1], [0.5, 0.5, 1, 0.2], [0.1, 0.1, 0.2, 1]]
    )
    assert link_clusters(consensus, 2).sum(axis=1).tolist() == [2, 2, 2, 0]
    assert [threshold_for(consensus, n) for n in (1, 3, 4, 99)] == [0.5, 0.2, 0.1, 0.0]
    (network,) = estimate_network(planted(), rank=3, threshold=[0.3, 0.5], network_runs=10)
    for cut in network.cuts:
        assert np.array_equal(cut.matrix, (network.consensus > cut.threshold) - np.eye(24))


def test_clusters_are_those_of_complete_linkage_on_the_rows():
    consensus = np.abs(np.corrcoef(noise(60, 15)))
    clusters = fcluster(linkage(consensus, "complete"), 7, "maxclust")
    assert np.array_equal(link_clusters(consensus, 7), (clusters[:, None] == clusters) - np.eye(60))


def test_ncpd_finds_the_change():
    found = detect(
        simulate("sim2", 0).values,
        method="ncpd",
        rank=3,
        n_reps=100,
        min_dist=70,
        alpha=0.05,
        networks=False,
    )
    assert found.change_points == [pytest.approx(100, abs=10)]


def test_the_r_packages_example(shared):
    found = detect(shared / "fabisearch-r/sim2.csv", rank=3, n_runs=10, networks=False)
    assert found.change_points == [pytest.approx(100, abs=1)]
