import numpy as np
import pytest

from fabisearch_cli import detect, estimate_rank
from fabisearch_cli.group.matching import n_matched
from fabisearch_cli.simulation.filtering import band_passed
from tests.makers import QUICK, noise, planted, rows, write_csv


def scan(values, **options):
    return detect(values, method="scan", networks=False, **options)


def test_scan_finds_changes_with_intervals_and_a_curve():
    found = scan(planted((80, 70, 90)))
    assert found.change_points == pytest.approx([80, 150], abs=3)
    for candidate in found.candidates:
        if candidate.accepted:
            assert (
                candidate.ci_low
                <= candidate.change_point
                <= candidate.ci_high
                < candidate.ci_low + 15
            )
            assert candidate.p_value <= candidate.p_adjusted < 0.01
    assert np.nanmin(np.abs(np.nanargmax(found.scores) - np.array([80, 150]))) < 5
    assert np.isnan(found.scores[:35]).all()


def test_many_changes_can_all_pass_a_strict_level():
    found = scan(planted((70,) * 12, n_rois=40), alpha=0.001).change_points
    assert n_matched(found, range(70, 840, 70), 5) == 11 and len(found) <= 12


@pytest.mark.parametrize("kind", ["band-passed", "autoregressive", "louder"])
def test_scan_is_quiet_on_stationary_runs(kind):
    def run(seed):
        values = planted((200,), 40, seed, ar=0.9 * (kind == "autoregressive"))
        values[100:] *= 1.6 if kind == "louder" else 1
        return values if kind == "autoregressive" else band_passed(values)

    assert sum(bool(scan(run(seed)).change_points) for seed in range(20)) <= 2


def test_the_check_rejects_what_the_papers_test_finds_in_filtered_noise(cli):
    write_csv("run.csv", band_passed(noise(130, 60)))
    checked = cli("detect run.csv --no-networks", QUICK, "--rank 6")
    candidates = rows("fabisearch_out/run_candidates.csv")
    by_paper = [
        row["change_point"] for row in candidates if row["accepted_by_permutation"] == "True"
    ]
    assert by_paper and not rows("fabisearch_out/run_changepoints.csv")
    assert "No change point" in checked.stdout and "--no-stationary-check" in checked.stdout

    cli("detect run.csv --no-networks --no-stationary-check", QUICK, "--rank 6")
    assert [row["change_point"] for row in rows("fabisearch_out/run_changepoints.csv")] == by_paper
    unchecked = rows("fabisearch_out/run_candidates.csv")
    assert [row["p_stationary"] for row in unchecked] == [row["p_stationary"] for row in candidates]


def test_a_misplaced_point_is_pointed_out(cli, monkeypatch):
    monkeypatch.setattr(
        "fabisearch_cli.detection.methods.published_candidates", lambda *_: {85: 0.0}
    )
    write_csv("run.csv", planted((100, 100)))
    assert "change point at 85 peaks at 10" in cli("detect run.csv", QUICK).stdout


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
