"""States, their reproducibility, and each run's measures."""

import csv
import io
from dataclasses import replace
from itertools import pairwise, product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import block_diag
from sklearn.metrics import adjusted_rand_score

from benchmarks.made_up_runs import array_run, in_states, study_of
from fabisearch_cli import FabisearchError
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.timeline import Event, Timeline
from fabisearch_cli.report.study.single_run_sections import sections
from fabisearch_cli.settings import make_settings
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.states import clustering, estimate, features
from fabisearch_cli.states.clustering import Clusterer
from fabisearch_cli.states.estimate import viterbi
from fabisearch_cli.study.density import density_of
from fabisearch_cli.study.measures import measure_runs, measure_tables
from fabisearch_cli.study.segments import SegmentNetworks
from fabisearch_cli.study.similarity import similarities
from fabisearch_cli.study.state_analysis import analyse_states, state_tables
from fabisearch_cli.study.visits import run_states
from tests.makers import noise

N_ROIS, LENGTH = 30, 70


def planted_study(n_subjects=6, n_states=3, shared=True, tr=2.0, length=LENGTH):
    """Each subject visits each state once, under a stronger network of their own."""
    random, runs, truth = np.random.default_rng(0), [], []
    states = random.integers(3, size=(n_states, N_ROIS))
    for subject in range(n_subjects):
        states = states if shared else random.integers(3, size=(n_states, N_ROIS))
        order = random.permutation(n_states)
        values = in_states(states[order], length, random, 1.0)
        values += 1.2 * random.standard_normal((len(values), 3))[:, random.integers(3, size=N_ROIS)]
        run = array_run(f"sub-{subject}", values, length * np.arange(1, n_states), tr)
        seconds = length * (tr or 1)
        events = [Event(seconds * n - 5, seconds, f"={state}") for n, state in enumerate(order)]
        runs.append(replace(run, events=tuple(events)))
        truth += order.tolist()
    return runs, truth


def analysed(runs, n_states=None, community=None, remarks=None):
    plan = Plan(states=n_states, community=community)
    return analyse_states(study_of(runs), None, plan, 0, remarks or Remarks())


def labels(found):
    return [state for own in found.runs.values() for state in own.labels]


def told(found, n_states=None):
    """Return the report's section on the states."""
    measured = measure_runs(found.searched, found, {})
    given = {"plan": Plan(states=n_states), "states": found, "measurements": measured}
    return sections(SimpleNamespace(**given, densities=[], networks=None, aggregate=None))[0]


def estimable(found):
    quantities = measure_runs(found.searched, found, {}).estimable(found.searched)
    return {one.measure.name for one in quantities}


@pytest.fixture(autouse=True)
def few_surrogates(monkeypatch):
    monkeypatch.setattr(clustering, "MOST_SURROGATES", 39)


def table(found, name):
    files = state_tables(found) + measure_tables(measure_runs(found.searched, found, {}))
    return list(csv.DictReader(io.StringIO(next(one for one in files if one.name == name).text())))


@pytest.mark.parametrize(("n_states", "tr"), [(2, 0.5), (3, 3.0), (5, None)])
def test_shared_states_and_their_number_are_found(n_states, tr):
    runs, truth = planted_study(8, n_states, tr=tr)
    found = analysed(runs)
    assert adjusted_rand_score(truth, labels(found)) == 1
    assert found.recur and "occupancy" in estimable(found) and not told(found).untested
    assert told(found).answer.claim.startswith(f"{n_states} connectivity states recur")


def test_changes_that_subjects_do_not_share_are_one_state_unless_a_number_is_given():
    runs, _ = planted_study(shared=False)
    found = analysed(runs)
    assert not told(found).answer.is_significant and set(labels(found)) == {1}
    assert "as they failed" in told(found).methods
    given = analysed(runs, 3)
    assert len(given.states) == 3 and "are not reproducible" in told(given, 3).answer.claim


@pytest.mark.parametrize("n_visits", [1, 2])
def test_subjects_who_never_change_are_no_states(n_visits):
    random = np.random.default_rng(1)
    runs = [
        array_run(f"sub-{n}_ses-{visit}", in_states([own], 150, random), [])
        for n, own in enumerate(random.integers(4, size=(6, N_ROIS)))
        for visit in range(n_visits)
    ]
    found = analysed(runs)
    assert [state.n_subjects for state in found.states] == [6]
    section = told(found)
    assert "cannot be estimated" in section.untested and not (section.answer or section.content)
    assert len(analysed(runs, 2).states) == 1 and not estimable(found)


@pytest.mark.parametrize(("shared", "is_measurable"), [(True, True), (False, False)])
def test_where_most_runs_never_change_dynamics_need_states_that_recur(shared, is_measurable):
    runs, _ = planted_study(shared=shared)
    runs += [array_run(f"sub-1{n}", noise(100, N_ROIS, seed=n), []) for n in range(9)]
    assert ("mean_segment_s" in estimable(found := analysed(runs))) == is_measurable
    assert "changes_per_minute" in estimable(found)


@pytest.mark.parametrize("n_subjects", [1, 2])
def test_a_study_too_small_to_test_keeps_its_states_and_says_so(n_subjects):
    runs, truth = planted_study(4)
    runs = [
        array_run(f"sub-{n * n_subjects // 4}_run-{n}", run.values(), run.change_points)
        for n, run in enumerate(runs)
    ]
    found = analysed(runs, 3)
    assert "cannot be tested" in told(found, 3).answer.claim
    assert adjusted_rand_score(truth, labels(found)) == 1


@pytest.mark.parametrize(
    "orders",
    [
        [[0, 1], [0]],
        [[0, 1, 1], [0, 0]],
        [[0, 1], [2, 3], [0, 2]],
        [[0, 0, 0, 1]],
    ],
    ids=str,
)
def test_states_are_found_though_each_run_has_a_network_of_its_own(orders):
    random, runs, truth = np.random.default_rng(2), [], []
    states = random.integers(3, size=(4, N_ROIS))
    for subject in range(8):
        for number, order in enumerate(orders):
            values = in_states(states[order], LENGTH, random, 1.0)
            own = random.integers(3, size=N_ROIS)
            values += 0.7 * random.standard_normal((len(values), 3))[:, own]
            points = LENGTH * np.arange(1, len(order))
            runs.append(array_run(f"sub-{subject}_run-{number}", values, points))
            truth += order
    assert adjusted_rand_score(truth, labels(analysed(runs))) == 1


@pytest.mark.parametrize("changes", [False, True])
def test_a_constant_difference_between_conditions_makes_no_states(changes):
    random, runs, truth = np.random.default_rng(3), [], []
    states, tasks = random.integers(3, size=(2, 2, N_ROIS))
    for subject, task in product(range(8), range(2)):
        order = random.permutation(2) if changes else [0, 0]
        values = in_states(states[order], LENGTH, random, 0.8)
        values += 1.6 * random.standard_normal((len(values), 3))[:, tasks[task]]
        runs.append(array_run(f"sub-{subject}_task-{task}", values, [LENGTH]))
        truth += list(order)
    assert adjusted_rand_score(truth, labels(analysed(runs))) == 1
    assert abs(adjusted_rand_score([0, 0, 1, 1] * 8, labels(analysed(runs, 2)))) < 0.1


@pytest.mark.parametrize("is_amplitude", [False, True])
def test_a_change_in_amplitude_alone_is_called_that(is_amplitude):
    random, runs = np.random.default_rng(4), []
    states = random.integers(3, size=(2, N_ROIS))
    for subject in range(6):
        values = in_states(states[[0, 1 - is_amplitude]], LENGTH, random)
        values[LENGTH:, :10] *= 1 + is_amplitude
        values[:, subject] = np.nan
        settings = make_settings({"min_dist": 30})
        runs.append(array_run(f"sub-{subject}", values, [LENGTH], settings=settings))
    found = analysed(runs)
    assert found.recur and ("amplitude" in str(told(found).answer)) == is_amplitude
    (peak,) = density_of(found.searched, (), None, 0).significant_peaks
    assert peak.is_amplitude == is_amplitude


@pytest.mark.parametrize(("tr", "length"), [(0.5, 360), (3.0, 60)])
def test_decoding_finds_a_missed_switch_and_corrects_a_misplaced_one(tr, length):
    runs, _ = planted_study(8, tr=tr, length=length)
    for n, points in enumerate([[1], [1.3, 2], [0.5, 1, 2], []]):
        runs[n] = replace(runs[n], change_points=[int(point * length) for point in points])
    found = analysed(runs, 3)
    starts = [[visit.start for visit in own.visits] for own in found.runs.values()]
    assert starts.pop(3) == [0], "a run without a change point is one visit"
    assert np.array(starts) / length == pytest.approx(np.tile([0, 1, 2], (7, 1)), abs=0.05)
    first = table(found, "state_visits.csv")[0]
    assert (int(first["stop"]), first["duration_s"]) == (length, "180")
    assert "Viterbi" in told(found, 3).methods


@pytest.mark.parametrize("seed", range(5))
def test_viterbi_finds_the_best_of_all_paths(seed):
    evidence, penalties = noise(7, 3, seed=seed), np.abs(noise(7, 1, seed=seed + 9)[:, 0])

    def total(path):
        return evidence[range(7), path].sum() - penalties[1:] @ (np.diff(path) != 0)

    assert tuple(viterbi(evidence, penalties)) == max(product(range(3), repeat=7), key=total)


def test_all_tables_hold_one_set_of_states():
    runs, truth = planted_study()
    found = analysed(runs)
    assert [int(row["state"]) for row in table(found, "motifs.csv")] == labels(found)
    assert [row["n_segments"] for row in table(found, "states.csv")] == ["6"] * 3
    assert {row["dwell_s"] for row in table(found, "state_measures.csv")} == {"140"}
    counts = table(found, "transitions.csv")
    switches = {(r["subject"], r["from_state"], r["to_state"]) for r in counts if r["count"] == "1"}
    assert switches == {
        (run.subject, str(a), str(b))
        for run, own in found.runs.items()
        for a, b in pairwise(own.labels)
    }
    matched = {
        (row["event"], int(row["state"]))
        for row in table(found, "state_events.csv")
        if row["share_of_event"] == row["share_of_state"] == "1"
    }
    assert matched == {(f"'={event}", n) for event, n in zip(truth, labels(found), strict=True)}
    assert found.events.adjusted_rand_index == 1


def test_a_states_connectivity_is_the_mean_of_its_segments_correlations():
    runs, _ = planted_study(3)
    runs[0].data.series.values[:, 4] = np.nan
    found = analysed(runs, 3)
    matrices = np.array([np.corrcoef(part.T) for run in runs for part in np.split(run.values(), 3)])
    demeaned = matrices - matrices.reshape(3, 3, N_ROIS, N_ROIS).mean(axis=1).repeat(3, axis=0)
    for state in found.states:
        own = np.array(labels(found)) == state.number
        assert state.connectivity == pytest.approx(np.nanmean(matrices[own], axis=0), abs=1e-5)
        assert state.demeaned == pytest.approx(np.nanmean(demeaned[own], axis=0), abs=1e-5)


def test_visits_merge_segments_and_end_at_joins():
    kept = np.r_[10:50, 60:200]
    run = array_run(
        "sub-1",
        noise(len(kept), 4),
        [40, 80, 170],
        timeline=Timeline(200, kept, 3.0, joins=(120,)),
        displacement=np.r_[np.nan, np.full(199, 0.2)],
    )
    own = run_states(run, np.repeat([1, 1, 2, 2, 3], [30, 30, 40, 50, 30]), 4)
    assert own.occupancy == pytest.approx([1 / 3, 1 / 2, 1 / 6, 0])
    assert own.n_visits.tolist() == [1, 2, 1, 0]
    assert np.argwhere(own.transitions).tolist() == [[0, 1], [1, 2]]
    measured = measure_runs([run], SimpleNamespace(runs={run: own}, states=range(4), recur=0), {})
    found = {(q.measure.name, q.state): values.get(run) for q, values in measured.values.items()}
    assert found["changes_per_minute", None] == pytest.approx(3 / 9.5)
    assert [found["mean_segment_s", None], found["mean_fd", None]] == pytest.approx([570 / 5, 0.2])
    dwell = [found["dwell_s", n] for n in (1, 2, 3, 4)]
    assert dwell == pytest.approx([210, 135, 90, np.nan], nan_ok=True)


def test_states_within_a_community_ignore_the_other_rois():
    runs, truth = planted_study()
    rois = Rois(tuple(map(str, range(2 * N_ROIS))), ("Default",) * N_ROIS + ("Visual",) * N_ROIS)
    runs = [
        array_run(
            run.name,
            np.hstack([run.values(), noise(run.n_volumes, N_ROIS, seed=n)]),
            run.change_points,
            rois=rois,
        )
        for n, run in enumerate(runs)
    ]
    assert adjusted_rand_score(truth, labels(analysed(runs, None, "default"))) == 1
    assert len(analysed(runs, None, "visual").states) == 1
    with pytest.raises(FabisearchError, match="did you mean 'Visual'"):
        analysed(runs, None, "visul")


def test_runs_with_other_rois_are_measured_but_have_no_states():
    runs, remarks = planted_study(3)[0], Remarks()
    extracted = array_run("sub-8", runs[0].values(), None)
    found = analysed([*runs, extracted, array_run("sub-9", noise(90, 5), [])], 3, None, remarks)
    assert len(table(found, "measures.csv")) == 4 and len(table(found, "motifs.csv")) == 9
    assert "sub-9" in remarks.warnings[0]
    assert analysed([extracted]) is None


def test_a_large_study_is_clustered_from_a_sample(monkeypatch):
    monkeypatch.setattr(features, "_MOST_RUNS_FOR_AXES", 5)
    monkeypatch.setattr(estimate, "_MOST_CLUSTERED", 18)
    runs, truth = planted_study(10)
    assert adjusted_rand_score(truth, labels(analysed(runs, 3))) == 1


def test_segment_similarity_is_pearsons_correlation():
    weights = np.random.default_rng(0).integers(100, 256, size=(6, 4950), dtype=np.uint8)
    weights[4:] = 255
    networks = SegmentNetworks(None, [None] * 6, None, None, np.arange(4950), weights)
    found = np.array(list(similarities(networks, np.ones(4950, dtype=bool))))
    assert found == pytest.approx(block_diag(np.corrcoef(weights[:4]), np.ones((2, 2))), abs=3e-5)


def test_the_silhouette_counts_only_other_subjects_segments():
    vectors, subjects, lengths = noise(24, 6), np.arange(24) // 4, np.arange(30, 54)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    clusterer = Clusterer(features.SegmentFeatures(vectors, subjects, lengths))
    found = clusterer.partition(2, 5, np.random.default_rng(0))
    widths = []
    for vector, subject, label in zip(vectors, subjects, found.labels, strict=True):
        own, other = (
            np.average(1 - vectors @ vector, weights=lengths * chosen * (subjects != subject))
            for chosen in (found.labels == label, found.labels != label)
        )
        widths.append((other - own) / max(other, own))
    assert found.silhouette == pytest.approx(np.average(widths, weights=lengths), abs=1e-5)
