"""Lengths follow the run: `min_dist`, thinning, and joins."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from fabisearch_cli import FabisearchError, detect, extract
from fabisearch_cli.analysis.requirements import with_min_dist
from fabisearch_cli.detection.fabisearch.stages import thinned
from fabisearch_cli.detection.method import Problem
from fabisearch_cli.settings import make_settings
from fabisearch_cli.simulation.designs import band_passed
from tests.makers import planted, record, write_csv

SCAN = {"method": "scan", "networks": False}
LIGHT = {"rank": 3, "n_runs": 3, "n_reps": 5, "networks": False}


def sampled(times):
    """A run at a TR of 2 s / `times`, which changes at 200 s."""
    return resample_poly(band_passed(planted((100, 120), 40)), times, 1, axis=0)


@pytest.mark.parametrize("options", [SCAN, LIGHT], ids=["scan", "default"])
@pytest.mark.parametrize("times", [1, 2, 4])
def test_the_answer_in_seconds_does_not_depend_on_the_sampling_rate(times, options):
    found = detect(sampled(times), **options)
    assert [2 * point / times for point in found.change_points] == pytest.approx([200], abs=10)
    assert found.series.settings.min_dist == 35 * times


@pytest.mark.parametrize(
    ("options", "min_dist", "thin"),
    [
        ({}, 140, 5),
        ({"rank": 39}, 140, 3),
        ({"thin": 1}, 140, 1),
        ({"method": "scan"}, 140, 1),
        ({"min_dist": 35}, 35, 1),
        ({"min_dist": 70}, 70, 1),
        ({"min_dist": "60s"}, 120, 1),
        ({"min_dist": "20.2 S"}, 41, 1),
        ({"stationary_check": False}, 35, 1),
        ({"as_published": True}, 35, 1),
    ],
    ids=str,
)
def test_what_is_given_is_obeyed_and_the_rest_suits_the_run(options, min_dist, thin):
    settings = with_min_dist(extract(sampled(4), tr=0.5, **options)).settings
    assert (settings.min_dist, settings.thin) == (min_dist, thin)


def test_seconds_are_stated_both_ways_and_recorded(cli):
    write_csv("run.csv", planted((50, 50)))
    result = cli("detect run.csv --method scan --no-networks --no-report --tr 3 --min-dist 60s")
    assert "20 volumes (60 s)" in result.stdout
    assert (record()["settings"]["min_dist"], record()["min_dist_given"]) == (20, "60s")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_dist": "60s"}, "give --tr"),
        ({"min_dist": "4s", "tr": 3}, "give 9s or more"),
        ({"min_dist": "1min"}, "seconds such as 60s"),
        ({"thin": 20}, "--thin 11 or less"),
        ({"thin": 5, "rank": 8}, "after --thin"),
    ],
    ids=str,
)
def test_lengths_that_cannot_work_are_refused(options, message):
    with pytest.raises(FabisearchError, match=message):
        detect(planted(), **options)


def test_an_interval_that_min_dist_cut_short_is_pointed_out():
    def told(lengths):
        return any("cut short" in warning for warning in detect(planted(lengths), **SCAN).warnings)

    assert told((30, 100)) and not told((70, 70))


def test_thinning_averages_within_each_recording():
    rows = np.arange(11.0)[:, None]
    problem = Problem(rows, np.arange(11), make_settings({"thin": 2}), None, joins=(5,))
    fitted, firsts = thinned(problem)
    assert fitted.series.ravel().tolist() == [0.5, 3, 5.5, 7.5, 9.5]
    assert (firsts.tolist(), fitted.joins, fitted.settings.min_dist) == ([0, 2, 5, 7, 9], (2,), 18)


@pytest.mark.parametrize(
    "options",
    [SCAN, LIGHT, LIGHT | {"as_published": True}, LIGHT | {"method": "ncpd"}],
    ids=["scan", "default", "published", "ncpd"],
)
def test_a_join_is_never_a_candidate(options):
    run = planted((50, 50, 80))
    found = detect(run, joins=[100], **options)
    assert all(abs(c.change_point - 100) >= 35 for c in found.candidates)
    assert 100 in [segment.start for segment in found.segments]
    assert np.isnan(found.scores[66:135]).all() and found.scores[50] > 0


def test_a_recording_too_short_to_search_is_named():
    found = detect(planted((60, 60, 2)), joins=[110], **SCAN)
    assert found.change_points == pytest.approx([60], abs=3)
    assert any("111–122" in warning and "too few" in warning for warning in found.warnings)
