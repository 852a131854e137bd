from pathlib import Path

import numpy as np
import pytest

from benchmarks.made_up_results import write_run
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.inputs.atlas import gordon_labels
from tests.makers import rows

ROIS = gordon_labels().rois.take(range(0, 333, 3))
RIGHT = np.flatnonzero(np.array(ROIS.hemispheres) == "R")
HUBS = RIGHT[:3]
OUT = Path("out")


def network(state, random):
    """A state's own clique, three right-hemisphere hubs that all states share, and stray edges."""
    linked = random.random((len(ROIS),) * 2) < 0.004
    clique = np.arange(state, len(ROIS), 7)
    linked[np.ix_(clique, clique)] = True
    linked[np.ix_(HUBS, RIGHT[3:28])] = True
    linked = np.triu(linked, 1)
    return (linked | linked.T).astype(float)


@pytest.fixture
def states():
    """Everyone changes at 60, and once more at a time of their own."""
    random, truth = np.random.default_rng(0), []
    for subject in range(6):
        for session in (1, 2):
            order = random.permutation(3)
            truth += order.tolist()
            points = [60 + session, 110 + 30 * subject + session]
            networks = [network(state, random) for state in order]
            write_run(
                OUT,
                f"sub-{subject}_ses-{session}.csv",
                ROIS,
                320,
                points,
                networks,
                [Event(0, 9, "start"), Event(120, 9, "twist")],
            )
    return truth


def test_planted_peaks_agreement_hubs_and_sides_are_recovered(cli, states):
    cli("group out --no-report --percentile 98")
    top, *others = rows("out/group/peaks.csv")
    assert (
        int(top["volume"]) in (61, 62) and float(top["p_value"]) < 0.01 and top["event"] == "twist"
    )
    assert all(float(peak["p_value"]) > 0.05 for peak in others)

    (retest,) = rows("out/group/retest.csv")
    assert (retest["f1_same_person"], retest["f1_different_people"]) == ("1", "0.5") and float(
        retest["p_value"]
    ) < 0.05

    hubs = rows("out/group/hubs.csv")[:3]
    assert {(hub["roi"], hub["community"]) for hub in hubs} == {
        (ROIS.names[n], ROIS.communities[n]) for n in HUBS
    }
    shares = {
        (row["network"], row["degree_above"]): row["right_share"]
        for row in rows("out/group/hemispheres.csv")
    }
    assert shares["aggregate", "10"] == shares["segments", "20"] == "1"

    assert sum(int(row["n_rois"]) for row in rows("out/group/degrees.csv")) == 36 * len(ROIS)


def test_points_packed_by_the_minimum_distance_are_not_taken_for_agreement(cli):
    random = np.random.default_rng(0)
    for subject in range(25):
        # Four points in 190 volumes leave 15 to spare: choose the points among 19 things in a row.
        spare = np.sort(random.choice(19, 4, replace=False)) - np.arange(4)
        points = (spare + 35 * np.arange(1, 5)).tolist()
        write_run(
            OUT, f"sub-{subject}.csv", ROIS.take(range(5)), 190, points, [np.zeros((5, 5))] * 5
        )
    cli("group out --bandwidth 3 --no-report")
    assert [float(peak["p_value"]) > 0.05 for peak in rows("out/group/peaks.csv")] == [True] * 4


def test_runs_with_other_rois_are_left_out_of_the_networks(cli, states):
    write_run(OUT, "sub-9.csv", ROIS.take(range(5)), 100, [], [np.zeros((5, 5))])
    assert "other ROIs" in cli("group out --no-report").stderr
    assert len(rows("out/group/runs.csv")) == 13 and len(rows("out/group/motifs.csv")) == 36
