"""Segment similarity, shared edges and retest, on networks that differ most between subjects."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.made_up_results import write_run
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.study import similarity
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


def test_the_closest_segments_are_of_the_same_state_whatever_the_blocks(cli, states, monkeypatch):
    cli("group out --no-report")
    found = rows("out/group/motifs.csv")
    state_of = {(r["stem"], r["segment"]): state for r, state in zip(found, states, strict=True)}
    assert [state_of[r["within_stem"], r["within_segment"]] for r in found] == states
    assert all(float(r["within_similarity"]) > 0.9 > float(r["across_similarity"]) for r in found)
    monkeypatch.setattr(similarity, "_BLOCK_ROWS", 7)
    monkeypatch.setattr(similarity, "_BLOCK_VALUES", 500)
    cli("group out --no-report")
    assert rows("out/group/motifs.csv") == found


def test_states_of_networks_are_those_planted_under_each_persons_own(cli, states):
    told = cli("group out --no-report --state-method networks").stdout
    found = [row["state"] for row in rows("out/group/motifs.csv")]
    assert len(set(zip(found, states, strict=True))) == len(set(found)) == 3
    assert "3 connectivity states, with no test" in told


def test_a_states_shared_edges_are_those_of_most_of_its_segments(cli):
    random, networks = np.random.default_rng(0), []
    rois = Rois(ROIS.names, ("Default",) * 12 + ("Visual",) * 8)
    for subject in range(3):
        own = [half + half.T for half in np.triu(random.integers(2, size=(3, 20, 20)), 1)]
        write_run(Path("out"), f"sub-{subject}.csv", rois, 150, [50, 100], own)
        networks += own
    cli("group out --no-report --states 3")
    cli("group out --no-report --states 2 --community default")
    assert not list(Path("out/group").glob("state-03*"))
    labels = np.array([row["state"] for row in rows("out/group/motifs.csv")])
    for state in rows("out/group/states.csv"):
        expected = np.array(networks)[labels == state["state"]].mean(axis=0) > 0.5
        expected[12:] = expected[:, 12:] = False
        written = rows(f"out/group/state-0{state['state']}_adjacency.csv")
        assert [[row[name] == "1" for name in rois.names] for row in written] == expected.tolist()
        assert int(state["n_shared_edges"]) == expected.sum() // 2


def test_people_are_identified_by_their_networks(cli, states):
    cli("group out --no-report")
    (found,) = rows("out/group/retest.csv")
    assert found["identified_share"] == "1" and found["network"] == "consensus"
    assert float(found["r_same_person"]) > 0.9 > 0.4 > float(found["r_different_people"])


def test_a_damaged_consensus_is_named(cli, states):
    path = Path("out/sub-1_ses-1_segment-02_consensus.csv")
    path.write_text(path.read_text()[:500])
    assert path.name in cli("group out --no-report", status=1).stderr
