"""Segment similarity, shared edges and retest, on networks that differ most between subjects."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.made_up_results import write_run
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.group.overview import members_in
from fabisearch_cli.group.retest import retest
from fabisearch_cli.group.segments import read_networks
from fabisearch_cli.results.current import current_runs
from tests.makers import rows

ROIS = Rois(('a,"b"', *(f"roi{n}" for n in range(19))))


@pytest.fixture
def states():
    random, truth = np.random.default_rng(0), []
    of_state, of_person = random.random((3, 20, 20)), random.random((4, 20, 20))
    for person, own in enumerate(of_person):
        for session in (1, 2):
            order = random.permutation(3)
            truth += order.tolist()
            halves = [0.3 * own + 0.1 * of_state[n] + 0.05 * random.random((20, 20)) for n in order]
            name = f"sub-{person}_ses-{session}.csv"
            write_run(Path("out"), name, ROIS, 150, [50, 100], [h + h.T for h in halves])
    return truth


def test_states_follow_the_task_and_not_the_person(cli, states):
    cli("group out --no-report")
    found = rows("out/group/motifs.csv")
    labels = [row["state"] for row in found]
    assert len(set(zip(labels, states, strict=True))) == len(set(labels)) == 3
    assert all(float(r["within_similarity"]) > 0.9 > float(r["across_similarity"]) for r in found)


def test_people_are_identified_by_their_networks(states):
    members = members_in(current_runs(Path("out"), Remarks()), Remarks())
    (found,) = retest(members, 0, read_networks(members, Remarks()))
    assert (
        found.identified_share == 1 and found.r_same_person > 0.9 > 0.4 > found.r_different_people
    )


def test_a_damaged_consensus_is_named(cli, states):
    path = Path("out/sub-1_ses-1_segment-02_consensus.csv")
    path.write_text(path.read_text()[:500])
    assert path.name in cli("group out --no-report", status=1).stderr
