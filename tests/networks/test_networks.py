"""The stable estimator, its clusters, and the files and warnings that come with it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from fabisearch_cli import FabisearchError, estimate_network, extract
from fabisearch_cli.analysis.segment_networks import about_networks
from fabisearch_cli.core.signals import decorrelation_time
from fabisearch_cli.networks.clusters import matched_numbers
from fabisearch_cli.networks.consensus import check_networks, network_core_seconds
from fabisearch_cli.networks.resampling import block_bootstrap, block_length
from fabisearch_cli.nmf.fit import shifted
from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.results.contents import CORRELATION, possible_endings
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import make_settings
from fabisearch_cli.simulation.designs import abrupt, autoregressive, band_passed, clustered
from tests.makers import contents, noise, planted, rows, write_csv


def with_clusters(sizes, inside=0.6):
    truth = np.repeat(range(len(sizes)), sizes)
    draw = autoregressive(np.random.default_rng(0))
    return truth, band_passed(abrupt([clustered(truth, 0.15, inside)], [150], draw).values)


def assert_seeds_agree(values):
    first, second = (estimate_network(values, seed=seed)[0] for seed in (0, 1))
    pairs = np.triu_indices(values.shape[1], 1)
    assert 0.97 < np.corrcoef(first.consensus[pairs], second.consensus[pairs])[0, 1] < 1
    assert adjusted_rand_score(first.clusters, second.clusters) > 0.85
    assert first.n_clusters == 7 and np.bincount(first.clusters).max() < values.shape[1] / 2


def test_two_seeds_agree_where_clusters_overlap():
    assert_seeds_agree(noise(70, 12) @ noise(12, 90, seed=1) ** 3 + 4 * noise(70, 90, seed=2))


def test_two_seeds_agree_on_a_short_real_run(shared):
    assert_seeds_agree(pd.read_csv(shared / "fabisearch-r/gordfmri.csv").to_numpy()[:70])


@pytest.mark.parametrize("sizes", [(10,) * 7, (40, 15, 10, 5)])
def test_clusters_are_found_despite_a_global_signal_and_spikes(sizes):
    truth, values = with_clusters(sizes)
    values += noise(150, 1, seed=1)
    values[[20, 90]] += 3 * noise(2, 70, seed=2)
    (network,) = estimate_network(values, clusters=len(sizes), network_runs=30)
    assert adjusted_rand_score(truth, network.clusters) > 0.95
    assert np.array_equal(
        network.adjacency + np.eye(70), network.clusters[:, None] == network.clusters
    )
    assert network.rank >= len(sizes)


def test_auto_finds_the_number_of_clusters():
    for sizes in ((8, 8, 8), (4,) * 6):
        _, values = with_clusters(sizes, inside=0.8)
        (network,) = estimate_network(values, clusters="auto", network_runs=10)
        assert network.n_clusters == len(sizes)


def test_an_roi_between_two_clusters_has_the_least_stable_assignment():
    _, values = with_clusters((10, 10, 10), inside=0.8)
    values[:, 0] = extract(values).values[:, 1:20].mean(axis=1)
    (network,) = estimate_network(values, clusters=3, network_runs=40)
    assert network.firmness[0] < 0.9 < network.firmness[1:].min()


def test_the_published_consensus_is_the_share_of_starts_together():
    values = planted()
    (network,) = estimate_network(values, network_method="published", rank=3, network_runs=7)
    with Runtime(1) as runtime:
        fitter = Fitter("kl", 0, runtime)
        block = fitter.prepare(shifted(extract(values).values, 100))
        fits = fitter.fit_many(block, 3, 7, "network", len(values))
    together = sum((fit.partition[:, None] == fit.partition).astype(int) for fit in fits)
    assert np.array_equal(network.consensus, together / 7)


def test_numbers_follow_the_rois_and_return_with_their_cluster():
    three, merged = np.array([2, 2, 2, 2, 0, 0, 0, 1, 1]), np.array([1, 1, 1, 1, 0, 0, 0, 0, 0])
    numbered = matched_numbers([three, merged, (three + 1) % 3])
    assert [numbers.tolist() for numbers in numbered] == [
        [1, 1, 1, 1, 2, 2, 2, 3, 3],
        [1, 1, 1, 1, 2, 2, 2, 2, 2],
        [1, 1, 1, 1, 2, 2, 2, 3, 3],
    ]


def test_resamples_keep_blocks_and_use_all_rows_alike():
    drawn = block_bootstrap(49, 1.0, 70, np.random.default_rng(0))
    assert (np.diff(drawn.reshape(70, 7, 7)) % 49 == 1).all()
    assert set(np.bincount(drawn.ravel())) == {70}


def test_a_block_lasts_as_long_at_any_tr():
    seconds = []
    for tr in (0.5, 3):
        values = band_passed(noise(round(600 / tr), 20), tr)
        seconds.append(tr * block_length(len(values), decorrelation_time(values)))
    assert seconds[0] == pytest.approx(seconds[1], rel=0.15)


def test_correlations_are_written_on_request(cli, table):
    quick = "networks run.csv -o out --change-points 60 --network-runs 2 --correlations"
    cli(quick)
    written = pd.read_csv("out/run_segment-02_correlation.csv", index_col=0).to_numpy()
    assert written == pytest.approx(pd.read_csv("run.csv")[60:].corr().to_numpy(), abs=1e-4)
    assert CORRELATION.matches("_segment-02_correlation.csv")
    cli("detect run.csv -o bare --method scan --no-report --no-networks --correlations")
    matrices = sorted(path.name for path in Path("bare").glob("*_segment-*"))
    assert matrices == ["run_segment-01_correlation.csv", "run_segment-02_correlation.csv"]


def test_files_are_the_same_on_any_number_of_threads_and_keep_dropped_rois(cli):
    values = planted()
    values[:, 3] = np.nan
    values[:60, 5] = 1.0
    write_csv("run.csv", values)
    for jobs in (1, 3):
        cli(
            f"networks run.csv --change-points 60 --clusters 2 --network-runs 9 -j {jobs} -o {jobs}"
        )
    assert contents("1") == contents("3")
    clusters = rows("1/run_segment-02_clusters.tsv")
    assert clusters[3] == {"roi": "roi3", "cluster": "n/a", "firmness": "n/a"}
    assert (
        {row["cluster"] for row in clusters[::2]}
        == {clusters[0]["cluster"]}
        != {clusters[1]["cluster"]}
    )
    assert np.isfinite(pd.read_csv("1/run_segment-01_consensus.csv")["roi5"]).sum() == 23
    written = [
        path.name[3:] for kind in ("segment", "change") for path in Path("1").glob(f"run_{kind}-*")
    ]
    possible = possible_endings("networks", make_settings({}))
    assert len(written) == 8 and all(any(o.matches(name) for o in possible) for name in written)


@pytest.mark.parametrize(
    ("flags", "rank", "is_warned"),
    [("", 6, False), ("--rank 3", 3, True), ("--rank 3 --network-rank 5", 5, False)],
)
def test_the_rank_is_its_own_unless_given(cli, table, monkeypatch, flags, rank, is_warned):
    monkeypatch.delattr("fabisearch_cli.analysis.pipeline.choose_rank")
    result = cli("networks run.csv -o out --clusters 4 --network-runs 3", flags)
    assert json.loads(Path("out/run_networks.json").read_text())["network_rank"] == rank
    assert ("below the 4 clusters" in result.stderr) == is_warned


def test_edges_are_met_closely_and_the_threshold_repeats_them():
    (network,) = estimate_network(with_clusters((10,) * 4)[1], edges=50, network_runs=20)
    (cut,) = network.cuts
    assert abs(cut.n_edges - 50) <= 1
    assert np.array_equal(cut.matrix + np.eye(40), network.consensus.round(6) > cut.threshold)


def test_no_network_is_empty_without_a_word(cli):
    write_csv("six.csv", planted(n_rois=6))
    quick = "networks six.csv -o out --network-runs 5"
    assert "too few for 7 clusters, so the networks have 3" in cli(quick).stderr
    assert json.loads(Path("out/six_networks.json").read_text())["networks"][0]["n_edges"] >= 3
    assert "few edges or none" in cli(quick, "--network-method published --rank 3").stderr
    write_csv("six.csv", noise(120, 6))
    assert "no edge above 0.99" in cli(quick, "--threshold 0.99").stderr


def test_a_segment_too_short_to_resample_is_warned_of(cli, table):
    warned = cli("networks", table, "-o out --network-runs 2 --change-points 60,70").stderr
    assert "Segment 2 is too short for a reliable network" in warned


def test_a_segment_is_short_by_its_independent_observations():
    for tr, is_short in ((0.5, True), (3, False)):
        series = extract(band_passed(noise(400, 12), tr))
        warnings = " ".join(about_networks(estimate_network(series, [60], network_runs=2), series))
        assert ("Segment 1 is too short" in warnings) == is_short


@pytest.mark.parametrize(
    ("options", "n_rois", "message"),
    [
        ({}, 10_000, "10000 ROIs.*--no-networks"),
        ({"clusters": 30}, 20, "lower --clusters"),
        ({"network_rank": 30}, 20, "lower --network-rank"),
        ({"network_runs": 100_000}, 1000, "lower --network-runs to 22727"),
    ],
)
def test_what_cannot_fit_is_refused(options, n_rois, message):
    with pytest.raises(FabisearchError, match=message):
        check_networks(make_settings(options), n_rois)
    unwanted = make_settings(options | {"networks": False})
    check_networks(unwanted, n_rois)
    assert network_core_seconds(200, n_rois, unwanted) == 0
