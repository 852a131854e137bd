import json
from pathlib import Path

import numpy as np
import pytest

from fabisearch_cli import extract
from fabisearch_cli.inputs.atlas import gordon_labels
from fabisearch_cli.simulation import drug_study, resting_study, scoring
from fabisearch_cli.simulation.designs import simulate
from fabisearch_cli.simulation.scoring import proportion, rate
from fabisearch_cli.study.clock import f1
from tests.makers import rows


@pytest.mark.parametrize(
    ("name", "shape", "changes", "clusters"),
    [
        ("sim1", (200, 400), [], [2]),
        ("sim2", (200, 400), [(100, 100)], [2, 2]),
        ("sim3", (400, 600), [(100, 100), (200, 200), (300, 300)], [3, 2, 2, 3]),
        ("sim4", (600, 800), [(200, 200), (400, 400)], [2, 2, 2]),
        ("sim5", (300, 200), [(100, 100), (200, 200)], [2, 2, 2]),
        ("sim6", (300, 700), [(100, 100), (200, 200)], [7, 2, 7]),
        ("sim7", (250, 400), [(100, 150)], [2, 2]),
        ("sim8", (205, 400), [(100, 105)], [2, 2]),
    ],
)
def test_designs_are_the_papers(name, shape, changes, clusters):
    simulation = simulate(name, 0)
    assert (simulation.values.shape, simulation.changes) == (shape, changes)
    assert [len(set(membership)) for membership in simulation.memberships] == clusters
    last = simulation.memberships[-1]
    correlation = np.corrcoef(simulation.values[-100:].T)
    assert correlation[last[:, None] == last].mean() == pytest.approx(0.75, abs=0.08)


@pytest.mark.parametrize(
    ("flag", "low", "high"), [("", -0.2, 0.2), ("--ar 0.6", 0.45, 0.7), ("--band-pass", 0.6, 0.9)]
)
def test_simulate_writes_data_and_truth(cli, flag, low, high):
    cli("simulate sim5 -o x.csv", flag)
    values = extract("x.csv").values
    assert low < np.mean(values[1:] * values[:-1]) < high
    assert json.loads(Path("x_truth.json").read_text())["change_points"] == [100, 200]


def test_simulate_refuses_an_unknown_extension(cli):
    assert ".nii.gz" in cli("simulate sim1 -o x.doc", status=1).stderr
    assert not list(Path().iterdir())


def test_scores():
    changes, found = [(100, 100), (200, 250)], [98, 150, 255]
    assert scoring.true_positives(found, changes, 1) == [False, False]
    assert scoring.true_positives(found, changes, 10) == [True, True]
    assert scoring.false_positives(found, changes, 10) == 1
    assert scoring.hausdorff(found, changes, 400) == 50 / 175
    assert scoring.hausdorff_as_published(found, changes, 400) == 5 / 400
    assert scoring.hausdorff([], changes, 400) is None
    assert f1([10, 12, 50], [11, 80], 5) == 0.4
    assert proportion([True] * 10).low == pytest.approx(0.6915, abs=1e-4)
    assert rate([0] * 10).high == pytest.approx(0.3689, abs=1e-4)


def test_a_study_scores_resumes_and_grows(cli):
    Path("e.yaml").write_text(
        "simulation: {name: sim5, datasets: 2}\nout: out\nmethod: scan\nnetworks: no\n"
    )
    cli("run e.yaml")
    first = Path("out/dataset-000.json").stat().st_mtime_ns
    cli("run e.yaml --datasets 3")
    assert Path("out/dataset-000.json").stat().st_mtime_ns == first
    hits = [row for row in rows("out/comparison.csv") if row["measure"] == "tp_10"]
    assert [(row["n"], row["value"]) for row in hits] == [("3", "1")] * 2
    assert Path("out/comparison.png").read_bytes().startswith(b"\x89PNG")


def test_the_drug_couples_what_the_placebo_does_not():
    communities = np.array(gordon_labels().rois.communities)

    def default_with_visual(values):
        return np.corrcoef([values[:, communities == c].mean(1) for c in ("Default", "Visual")])[
            0, 1
        ]

    durations, onsets = {"control": [], "patient": []}, set()
    for subject in drug_study.subjects(0):
        drug, placebo = drug_study.runs_of(subject, 0)
        (_, onset), (offset, _), music = drug.changes
        assert default_with_visual(drug.values[onset:offset]) > 0.6
        assert abs(default_with_visual(placebo.values[: music[0]])) < 0.3
        assert 0.1 < np.mean(placebo.values[1:] * placebo.values[:-1]) / placebo.values.var() < 0.6
        durations[subject.group].append(offset - onset)
        onsets.add(onset)
    assert len(onsets) > 3 and np.mean(durations["patient"]) > np.mean(durations["control"]) + 20


def test_the_drug_study_replaces_its_own_files_only(cli, monkeypatch):
    monkeypatch.setattr(drug_study, "N_SUBJECTS", 2)
    cli("simulate drug -o data")
    series = extract("data/sub-02_task-drug_timeseries.tsv")
    assert series.timeline.tr == 2 and "Default" in series.rois.communities
    assert [row["group"] for row in rows("data/participants.tsv")] == ["control", "patient"]
    cli("simulate drug -o data --seed 1")
    assert not np.allclose(extract("data/sub-02_task-drug_timeseries.tsv").values, series.values)
    Path("data/participants.tsv").write_text("mine")
    assert "participants.tsv" in cli("simulate drug -o data", status=1).stderr
    assert Path("data/participants.tsv").read_text() == "mine"


def test_the_resting_study_has_its_effects_of_age_and_group_and_no_change(monkeypatch):
    small = drug_study.rois().take(range(0, 333, 6))
    monkeypatch.setattr(drug_study, "rois", lambda: small)
    people = resting_study.subjects(0)
    runs = [resting_study.runs_of(subject, 0)[0] for subject in people]

    def coupling(a, b):
        rows, columns = (np.equal(small.communities, name) for name in (a, b))
        return [np.corrcoef(run.values.T)[np.ix_(rows, columns)].mean() for run in runs]

    ages, is_patient = np.array([(one.age, one.group == "patient") for one in people]).T
    assert np.corrcoef(ages, coupling("Default", "FrontoParietal"))[0, 1] < -0.5
    assert np.corrcoef(is_patient, coupling("Visual", "SMhand"))[0, 1] > 0.7
    assert not any(run.changes for run in runs)
