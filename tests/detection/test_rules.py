"""Who decides: the refined default, release 1's rule, and the paper's."""

from pathlib import Path

import numpy as np
import pytest

from fabisearch_cli import detect
from fabisearch_cli.detection.fabisearch import fabisearch_method
from fabisearch_cli.detection.method import Problem
from fabisearch_cli.detection.surrogate.scan import with_candidates
from fabisearch_cli.settings import make_settings
from fabisearch_cli.simulation.designs import band_passed
from tests.makers import noise, planted, record, rows, write_csv

FEW = "detect run.csv --no-networks --no-report --rank 4 --n-runs 3 --n-reps 20"


@pytest.fixture
def search_proposes(monkeypatch):
    def propose(p_values):
        monkeypatch.setattr(
            fabisearch_method,
            "published_candidates",
            lambda *_: p_values,
        )

    return propose


def points(where, name="candidates"):
    return [
        int(row["change_point"])
        for row in rows(f"fabisearch_out/run_{name}.csv")
        if row.get(where, "True") == "True"
    ]


def test_the_evidence_moves_adds_and_drops_and_the_papers_answer_stays(cli, search_proposes):
    search_proposes({85: 1e-9, 300: 1e-9, 345: 0.5})
    write_csv("run.csv", planted((100, 100, 200)))
    result = cli(FEW)
    moved, added = rows("fabisearch_out/run_changepoints.csv")
    first, second = points("accepted")
    assert (first, second) == pytest.approx((100, 200), abs=2)
    assert list(moved)[-2:] == ["found_by", "search_position"]
    assert (moved["found_by"], moved["search_position"]) == ("both", "85")
    assert (added["found_by"], added["search_position"]) == ("evidence", "")
    for row in (moved, added):
        assert int(row["ci_low"]) <= int(row["change_point"]) <= int(row["ci_high"])
        assert 0 < float(row["p_value"]) < 0.1 and float(row["p_value"]) != 1e-9
    assert points("any") == [85, first, second, 300, 345]
    assert points("accepted_by_permutation") == [85, 300]
    assert "Tested against stationary surrogate data" in result.stdout
    assert "finds 85 and 300" in result.stdout
    assert f"85 to {first}; added {second}; found 300 not significant" in result.stdout


def test_a_point_that_the_search_hit_is_listed_once(cli, search_proposes):
    write_csv("run.csv", planted((100, 100)))
    (exact,) = detect("run.csv", method="scan", networks=False).change_points
    search_proposes({exact: 1e-9})
    assert "(--no-stationary-check) agrees" in cli(FEW).stdout
    assert points("any") == points("accepted") == points("accepted_by_permutation") == [exact]


def test_without_refinement_a_point_stays_and_its_peak_is_named(cli, search_proposes):
    search_proposes({85: 0.0})
    write_csv("run.csv", planted((100, 100)))
    assert "at 85, the test statistic peaks at 10" in cli(FEW, "--no-refine").stdout
    assert points("accepted") == [85]


def test_candidates_add_to_a_scan_that_found_a_change_and_to_no_other():
    run = planted((100, 100, 100))
    test = Problem(run, np.arange(300), make_settings({}), None).surrogate_test
    found = with_candidates(test, [100], [50, 190], 0.01)
    assert [point.split for point in found] == pytest.approx([100, 200], abs=2)
    assert with_candidates(test, [], [100, 190], 0.01) == []


def test_a_marginal_candidate_counts_alone_but_not_as_one_of_many(monkeypatch):
    test = Problem(planted((100, 100, 100)), np.arange(300), make_settings({}), None).surrogate_test
    monkeypatch.setattr(test, "p_value", lambda *_: 0.003)
    assert len(with_candidates(test, [100], [190], 0.01)) == 2
    assert len(with_candidates(test, [100], [50, 190, 250], 0.01)) == 1


def test_only_the_papers_rule_finds_changes_in_filtered_noise(cli):
    write_csv("run.csv", band_passed(noise(130, 60)))
    command = f"{FEW} --rank 6 --min-dist 25"
    assert "No change point" in cli(command).stdout
    by_paper = points("accepted_by_permutation")
    assert by_paper and not points("accepted")
    assert "--no-stationary-check" in cli(command, "--no-refine").stdout
    assert not points("accepted")
    for flag in ("--no-stationary-check", "--as-published"):
        assert "test alone was applied" in cli(command, flag, "--stepping long").stdout
        assert points("any", "changepoints") == by_paper
    assert record()["settings"]["network_method"] == "published"


def test_a_provisional_answer_comes_only_before_a_long_wait(cli, table, monkeypatch):
    monkeypatch.setattr("fabisearch_cli.analysis.pipeline.expected_seconds", lambda *_: 20)
    assert "Provisional" not in cli(FEW).stderr
    monkeypatch.setattr("fabisearch_cli.analysis.pipeline.expected_seconds", lambda *_: 60)
    errors = cli(FEW, "--force").stderr
    (point,) = points("accepted")
    assert errors.index(f"1 change point, after {point}.") < errors.index("Searching")
    assert "should take about" in errors


def test_ncpd_is_not_refined():
    options = {"method": "ncpd", "rank": 3, "n_reps": 20, "networks": False, "min_dist": 50}
    assert (
        detect(planted(), **options).candidates
        == detect(planted(), refine=False, **options).candidates
    )


@pytest.mark.parametrize("spelling", ["ncpd", "NCPD", " Ncpd "])
def test_a_method_brings_its_defaults_however_it_is_spelt(spelling):
    assert make_settings({"method": spelling}).n_reps == 1000
    assert make_settings({"method": spelling, "n_reps": 5}).n_reps == 5


def test_as_published_yields_to_what_is_stated():
    settings = make_settings({"as_published": "yes", "network_method": "stable"})
    assert (settings.stationary_check, settings.rank_search) == (False, "full")
    assert settings.network_method == "stable"


@pytest.mark.parametrize("algorithm", ["kl", "als", "sparse"])
def test_solvers_that_converge_are_warned_of(algorithm, search_proposes):
    search_proposes({})
    found = detect(noise(80, 10), rank=2, algorithm=algorithm, networks=False)
    assert any("converges" in warning for warning in found.warnings) == (algorithm != "kl")


def test_a_study_as_published_scores_the_default_on_the_same_search(cli, search_proposes):
    search_proposes({70: 0.0})
    Path("e.yaml").write_text("simulation: {name: sim2, datasets: 1}\nout: out\nas_published: yes")
    cli("run e.yaml --rank 3 --no-networks")
    hits = {r["method"]: r["value"] for r in rows("out/comparison.csv") if r["measure"] == "tp_10"}
    assert {method: float(hit) for method, hit in hits.items()} == {
        "fabisearch": 0,
        "fabisearch refined": 1,
    }
