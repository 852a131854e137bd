"""The published and the stable networks, beside plain correlation.

Usage: python -m benchmarks.networks [DATA]. docs/results.md says what DATA holds; without it, only
the simulations run. A run that was stopped resumes.
"""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product, starmap
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import FABISEARCH, hardware, measured, print_table, scratch
from benchmarks.networks_estimators import Case, Found, correlation, published, stable
from fabisearch_cli import estimate_network
from fabisearch_cli.group.motifs import cluster_segments
from fabisearch_cli.group.similarity import without_subjects
from fabisearch_cli.networks.clusters import shares
from fabisearch_cli.simulation.designs import (
    Simulation,
    abrupt,
    autoregressive,
    clustered,
    simulate,
)
from fabisearch_cli.simulation.filtering import band_passed

# The published estimator gets only the first of the people, and each simulation's first segment.
RETEST_PEOPLE, MULTITASK_PEOPLE = 6, 4
SWITCHES = (0, 124, 252, 380, 508, 636, 764, 892, 1017)
TASKS = ("rest", "2back", "video", "math", "2back", "rest", "math", "video")
PAPER_RANKS = (3, 5, 6, 7, 5, 6, 5, 5)  # its mean ranks in simulations 1 to 8
N_PLANTED, N_MOVED = 10, 10
Halves = tuple[np.ndarray, np.ndarray]  # a run, and which ROIs change cluster at its middle


@dataclass(frozen=True)
class Trial:
    name: str
    cases: Sequence[Case]
    score: Callable[[Sequence[Found]], dict[str, str]]
    with_published: bool = True


def _likeness(found: Sequence[Found]) -> np.ndarray:
    """r between the matrices; NaN for a matrix with itself."""
    pairs = np.triu_indices(len(found[0].matrix), 1)
    likeness = np.corrcoef([one.matrix[pairs] for one in found])
    np.fill_diagonal(likeness, np.nan)
    return likeness


def two_seeds(found: Sequence[Found]) -> dict[str, str]:
    largest = max(np.bincount(one.clusters).max() / len(one.clusters) for one in found)
    return {
        "r between the matrices": f"{_likeness(found)[0, 1]:.3f}",
        "ARI between the clusters": f"{adjusted_rand_score(*(f.clusters for f in found)):.2f}",
        "Largest cluster": f"{largest:.0%}",
        "CPU seconds": f"{np.mean([one.cpu_seconds for one in found]):.2f}",
    }


def same_person(found: Sequence[Found]) -> dict[str, str]:
    likeness, runs = _likeness(found), np.arange(len(found))
    other_run, people = runs ^ 1, runs // 2
    n_right = (np.nanargmax(likeness, axis=1) == other_run).sum()
    agreement = [adjusted_rand_score(found[n].clusters, found[n + 1].clusters) for n in runs[::2]]
    return {
        "Closest run is the same person's": f"{n_right} of {len(found)}",
        "r within a person": f"{likeness[runs, other_run].mean():.2f}",
        "r between people": f"{likeness[people[:, None] != people].mean():.2f}",
        "ARI within a person": f"{np.mean(agreement):.2f}",
    }


def same_task(found: Sequence[Found]) -> dict[str, str]:
    people = np.arange(len(found)) // len(TASKS)
    tasks = np.resize(TASKS, len(found))
    closest = np.nanargmax(np.where(people[:, None] == people, _likeness(found), np.nan), axis=1)
    whole = np.nan_to_num(_likeness(found), nan=1)
    rest = without_subjects(whole, np.arange(len(found)), whole @ shares(people), people)
    removed, kept = (
        adjusted_rand_score(tasks, cluster_segments(similarity, None)[0])
        for similarity in (rest, whole)
    )
    n_right = (tasks[closest] == tasks).sum()
    return {
        "A person's closest block is of the same task": f"{n_right} of {len(found)}",
        "ARI of states with tasks": f"{removed:.2f}",
        "The same, if each person's pattern is left in": f"{kept:.2f}",
    }


def true_clusters(truths: Sequence[np.ndarray], found: Sequence[Found]) -> dict[str, str]:
    accuracies, indices = [], []
    for truth, one in zip(truths, found, strict=True):
        right = (truth[:, None] == truth) == (one.clusters[:, None] == one.clusters)
        accuracies.append(right[np.triu_indices(len(truth), 1)].mean())
        indices.append(adjusted_rand_score(truth, one.clusters))
    return {
        "Accuracy": f"{np.mean(accuracies):.1%}",
        "ARI with the truth, mean (lowest)": f"{np.mean(indices):.2f} ({min(indices):.2f})",
    }


def multitask_runs(data: Path) -> list[np.ndarray]:
    return [np.loadtxt(path).T for path in sorted(data.glob("multitask/*.netts"))]


def real_trials(data: Path) -> Iterator[Trial]:
    run = pd.read_csv(data / "fabisearch-r/gordfmri.csv").to_numpy()
    for name, block in (("gordfmri, two seeds", run), ("Its first 70 volumes", run[:70])):
        yield Trial(name, [Case(block, 12, seed=seed) for seed in (0, 1)], two_seeds)
    # Each case has a seed of its own, so that no likeness comes from shared random numbers.
    runs = [np.load(path)[:300] for path in sorted(data.glob("retest/*.npy"))]
    cases = [Case(block, 7, seed=seed) for seed, block in enumerate(runs)]
    yield Trial(f"Retest, {len(runs) // 2} people", cases, same_person, with_published=False)
    yield Trial(f"The first {RETEST_PEOPLE}", cases[: 2 * RETEST_PEOPLE], same_person)
    runs = multitask_runs(data)
    blocks = [run[start:stop] for run in runs for start, stop in pairwise(SWITCHES)]
    cases = [Case(block, 7, seed=seed) for seed, block in enumerate(blocks)]
    yield Trial(f"Multitask, {len(runs)} people", cases, same_task, with_published=False)
    yield Trial(f"The first {MULTITASK_PEOPLE}", cases[: len(TASKS) * MULTITASK_PEOPLE], same_task)


def planted(seed: int, n_true: int, n_moved: int) -> Simulation:
    """140 band-passed ROIs, of which some change cluster after 100 of 200 volumes."""
    random, before = np.random.default_rng(seed), np.arange(140) * n_true // 140
    after = (before + (random.permutation(140) < n_moved)) % n_true
    states = [clustered(membership, 0.15, 0.6) for membership in (before, after)]
    simulation = abrupt(states, [100, 100], autoregressive(random))
    return replace(simulation, values=band_passed(simulation.values))


def simulated_trials() -> Iterator[Trial]:
    def trial(name: str, simulations: list[tuple[Simulation, int]], whole: bool) -> Trial:
        cases, truths = [], []
        for simulation, rank in simulations:
            bounds = np.array([0, *np.ravel(simulation.changes), len(simulation.values)], dtype=int)
            segments = list(zip(bounds.reshape(-1, 2), simulation.memberships, strict=True))
            for (start, stop), truth in segments if whole else segments[:1]:
                cases.append(Case(simulation.values[start:stop], rank, len(set(truth))))
                truths.append(truth)
        return Trial(name, cases, partial(true_clusters, truths), with_published=not whole)

    papers = [(simulate(f"sim{n}", 0), rank) for n, rank in enumerate(PAPER_RANKS, 1)]
    yield trial("Simulations 1 to 8, all segments", papers, whole=True)
    yield trial("Their first segments", papers, whole=False)
    seven = [(planted(seed, 7, 0), 8) for seed in range(5)]
    yield trial("Seven band-passed clusters, 5 data sets", seven, whole=False)


def comparison(trials: Sequence[Trial]) -> Iterator[list[str]]:
    known: dict[int, Found] = {}
    for trial in trials:
        known |= {id(case): stable(case) for case in trial.cases if id(case) not in known}
        columns = [
            trial.score(list(map(published, trial.cases))) if trial.with_published else {},
            trial.score([known[id(case)] for case in trial.cases]),
            trial.score(list(map(correlation, trial.cases))),
        ]
        for number, measure in enumerate(columns[1]):
            yield ["" if number else trial.name, measure, *(c.get(measure, "") for c in columns)]


def planted_changes() -> Iterator[tuple[str, list[Halves]]]:
    for n_true, n_moved in product((7, 4), (N_MOVED, 0)):
        simulations = (planted(seed, n_true, n_moved) for seed in range(N_PLANTED))
        yield (
            f"{n_true} true clusters, {n_moved} ROIs move",
            [(one.values, np.not_equal(*one.memberships)) for one in simulations],
        )


def real_without_change(data: Path) -> Iterator[tuple[str, list[Halves]]]:
    """One random phase per frequency keeps the spectra and the correlations, and no change."""
    random, runs = np.random.default_rng(0), []
    for run in multitask_runs(data):
        spectrum = np.fft.rfft(run - run.mean(axis=0), axis=0)
        phases = np.exp(2j * np.pi * random.random((len(spectrum), 1)))
        runs.append(np.fft.irfft(spectrum * phases, len(run), axis=0))
    for length in (128, 50):
        yield (
            f"Multitask, phases randomised, segments of {length}",
            [(run[: 2 * length], np.zeros(run.shape[1], dtype=bool)) for run in runs],
        )


def what_changed(name: str, runs: Sequence[Halves]) -> list[object]:
    right = wrong = n_clear = n_couplings = 0
    for values, is_moved in runs:
        network = estimate_network(values, [len(values) // 2], jobs=1)[1]
        assert network.change is not None
        moved = set(np.array(network.names)[is_moved])
        named = {move.roi for move in network.change.moves}
        right, wrong = right + len(named & moved), wrong + len(named - moved)
        n_clear += sum(coupling.beyond_spread for coupling in network.change.couplings)
        n_couplings += len(network.change.couplings)
    n_still, n_moved = np.bincount(np.concatenate([moved for _, moved in runs]), minlength=2)
    return [name, f"{right} of {n_moved}", f"{wrong} of {n_still}", f"{n_clear} of {n_couplings}"]


def size(n_rois: int) -> list[object]:
    """The whole command on 200 volumes in two segments, with one thread."""
    random = np.random.default_rng(0)
    values = random.normal(size=(200, 7))[:, np.arange(n_rois) % 7]
    with scratch() as folder:
        np.save(path := Path(folder, "run.npy"), values + random.normal(size=values.shape))
        began = os.times().children_user
        _, peak = measured(
            *FABISEARCH, "networks", path, "--change-points=100", "-qj1", "-o", folder
        )
    return [n_rois, f"{os.times().children_user - began:.0f}", f"{peak:.0f}"]


def main(data: str | None = None) -> None:
    print(hardware())
    trials = [*(real_trials(Path(data)) if data else ()), *simulated_trials()]
    print_table(["Data", "Measure", "Published", "Stable", "Correlation"], comparison(trials))
    changes = [*planted_changes(), *(real_without_change(Path(data)) if data else ())]
    print_table(
        ["Data", "Moved ROIs named", "Other ROIs named", "Unchanged couplings named"],
        starmap(what_changed, changes),
    )
    print_table(["ROIs", "CPU seconds", "Peak MB"], map(size, (333, 1000)))


if __name__ == "__main__":
    main(*sys.argv[1:])
