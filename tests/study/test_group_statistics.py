"""The density's test against chance, and which runs enter a group."""

import json
import re
import shutil
from collections import Counter
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chisquare

from benchmarks import group_peaks
from benchmarks.made_up_results import write_run
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.study.density import sample_null_positions
from tests.makers import planted, rows, write_csv

OUT = Path("out")
ROIS = Rois(tuple("abc"))
BARE = "--method scan --rank 2 --min-dist 25 --alpha 0.05 --no-networks --no-report"


def placements(n_points, n_rows, min_dist):
    """Every one, by brute force."""
    every = combinations(range(min_dist, n_rows), n_points)
    return [points for points in every if np.diff([0, *points, n_rows]).min() >= min_dist]


@pytest.mark.parametrize("weights", [np.ones(16), np.array([1, 1, 1, 4] * 4)])
def test_chance_draws_every_placement_as_often_as_it_should(weights):
    random, allowed = np.random.default_rng(0), placements(3, 16, 3)
    drawn = Counter(
        tuple(row) for _ in range(10) for row in sample_null_positions(3, weights, 3, random)
    )
    expected = np.array([weights[list(points)].prod() for points in allowed])
    assert drawn.keys() == set(allowed)
    observed = [drawn[points] for points in allowed]
    assert chisquare(observed, expected / expected.sum() * drawn.total()).pvalue > 0.001


def test_the_null_is_the_mean_over_all_placements_among_the_kept_volumes(cli):
    kept = np.r_[30:80, 100:170]
    for subject in range(8):
        write_run(OUT, f"sub-{subject}.csv", ROIS, 170, [66 + subject, 130], [], kept=kept)
    cli("group out --no-report --bandwidth 2")
    allowed = kept[np.array(placements(2, len(kept), 35))]
    distances = (np.arange(170)[:, None] - allowed.ravel()) / 2
    expected = np.exp(-(distances**2) / 2).sum(axis=1) / (2 * np.sqrt(2 * np.pi) * len(allowed))
    table = rows("out/group/density.csv")
    assert [float(row["null_mean"]) for row in table] == pytest.approx(expected, abs=0.003)
    assert sum(float(row["density"]) for row in table) == pytest.approx(2, abs=0.001)


@pytest.mark.parametrize("design", list(group_peaks.DESIGNS)[1:])
def test_evenly_spread_changes_seldom_make_a_peak(design, monkeypatch):
    monkeypatch.setattr("fabisearch_cli.study.density.N_DRAWS", 39)
    monkeypatch.setattr(group_peaks, "N_RUNS", 12)
    studies = [group_peaks.studied(design, study) for study in range(200)]
    assert 0 < sum(bool(study.significant_peaks) for study in studies) <= 16
    for study in studies:
        above = [peak for peak in study.peaks if peak.density > study.null_high[peak.volume]]
        assert set(above) == set(study.significant_peaks)
    assert sum(bool(group_peaks.studied(design, n, 8).significant_peaks) for n in range(10)) >= 9


def test_the_summary_covers_every_condition_and_allows_for_their_number(cli):
    for subject in range(5):
        for run in range(1, 15):
            point = 90 if run == 14 else 40 + 20 * subject
            write_run(OUT, f"sub-{subject}_run-{run}.csv", ROIS, 180, [point], [])
    write_run(OUT, "sub-0_run-15.csv", ROIS, 180, [90], [])
    assert re.search("run-14.*volume 90", cli("group out --no-report").stdout)
    together, alone = rows("out/group/peaks.csv")[-2:]
    assert float(together["p_across_slots"]) == pytest.approx(14 * float(together["p_value"]))
    assert alone["p_value"] == "1"


def test_one_scan_counts_once_and_two_of_one_name_twice(cli):
    values = planted((40, 40), 8)
    shutil.copy(write_csv("a/rest.csv", values), "a/copy.csv")
    np.save("a/binary.npy", values.astype(np.float32))
    write_csv("b/rest.csv", planted((40, 40), 8, seed=1))
    for seed, space in enumerate(("A", "B"), 2):
        write_csv(f"b/sub-1_space-{space}.csv", planted((40, 40), 8, seed))
    cli("detect a/* -o out/a", BARE)
    cli("detect a/rest.csv -o out/again --detrend", BARE)
    cli("detect b/* -o out/b", BARE)
    assert "leaves out 4 runs" in cli("group out --no-report").stderr
    assert len(rows("out/group/runs.csv")) == 3


def test_different_scans_of_one_name_are_told_apart(cli):
    for site in "ab":
        for name in ("rest.csv", "sub-1.csv"):
            write_run(OUT / site, f"{site}/{name}", ROIS, 100, [50], [])
    result = cli("group out --no-report")
    assert "4 runs of 3 subjects" in result.stdout and "a/sub-1, b/sub-1" in result.stderr
    assert len({row["stem"] for row in rows("out/group/changepoints.csv")}) == 4


@pytest.mark.parametrize(
    ("key", "value", "told"),
    [
        ("low_pass", 0.1, "cleaned differently"),
        ("fd_threshold", 0.5, "cleaned differently"),
        ("n_reps", 20, "analysed differently"),
        ("network_method", "published", "analysed differently"),
        ("seed", 1, None),
        ("denoise", "simple", None),
    ],
)
def test_runs_that_were_treated_differently_are_pointed_out(cli, key, value, told):
    for subject in (1, 2):
        write_run(OUT, f"sub-{subject}.csv", ROIS, 100, [], [])
    path = OUT / "sub-2_fabisearch.json"
    record = json.loads(path.read_text())
    record["settings"][key] = value
    path.write_text(json.dumps(record))
    warned = cli("group out --no-report").stderr
    assert (told in warned and f"{key} is" in warned) if told else "differently" not in warned
