"""Compare the published and the stable network estimators with plain correlation.

Usage: python -m benchmarks.networks [DATA]. docs/results.md says what DATA holds; without it, only
the simulations run.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import FABISEARCH, hardware, measured, print_table, scratch
from benchmarks.network_changes import planted
from fabisearch_cli import estimate_network
from fabisearch_cli.networks.clusters import cut_tree, ward_tree
from fabisearch_cli.simulation.designs import Simulation, simulate

# The published estimator gets only the first of the people, and each simulation's first segment.
RETEST_PEOPLE, MULTITASK_PEOPLE = 6, 4
SWITCHES = (0, 124, 252, 380, 508, 636, 764, 892, 1017)
TASKS = ("rest", "2back", "video", "math", "2back", "rest", "math", "video")
PAPER_RANKS = (3, 5, 6, 7, 5, 6, 5, 5)  # its mean ranks in simulations 1 to 8


@dataclass(frozen=True)
class Case:
    block: np.ndarray
    published_rank: int  # fixed, as the rank search would take longer than all the rest
    n_clusters: int = 7
    seed: int = 0


@dataclass(frozen=True)
class Found:
    matrix: np.ndarray
    clusters: np.ndarray
    cpu_seconds: float


def stable(case: Case, **options: Any) -> Found:
    began = time.process_time()
    (network,) = estimate_network(
        case.block, (), jobs=1, clusters=case.n_clusters, seed=case.seed, **options
    )
    assert network.clusters is not None
    return Found(network.consensus, network.clusters, time.process_time() - began)


def published(case: Case) -> Found:
    return stable(case, network_method="published", stepping="exact", rank=case.published_rank)


def correlation(case: Case) -> Found:
    """Cluster Pearson's correlations by Ward's linkage."""
    began = time.process_time()
    matrix = np.corrcoef(case.block.T)
    clusters = cut_tree(ward_tree(matrix), case.n_clusters)
    return Found(matrix, clusters, time.process_time() - began)


@dataclass(frozen=True)
class Trial:
    name: str
    cases: Sequence[Case]
    score: Callable[[Sequence[Found]], dict[str, str]]
    with_published: bool = True


def _similarity(found: Sequence[Found]) -> np.ndarray:
    """Return r between the matrices; NaN for a matrix with itself."""
    pairs = np.triu_indices(len(found[0].matrix), 1)
    similarity = np.corrcoef([one.matrix[pairs] for one in found])
    np.fill_diagonal(similarity, np.nan)
    return similarity


def two_seeds(found: Sequence[Found]) -> dict[str, str]:
    largest = max(np.bincount(one.clusters).max() / len(one.clusters) for one in found)
    return {
        "r between the matrices": f"{_similarity(found)[0, 1]:.3f}",
        "ARI between the clusters": f"{adjusted_rand_score(*(f.clusters for f in found)):.2f}",
        "Largest cluster": f"{largest:.0%}",
        "CPU seconds": f"{np.mean([one.cpu_seconds for one in found]):.2f}",
    }


def same_person(found: Sequence[Found]) -> dict[str, str]:
    similarity, runs = _similarity(found), np.arange(len(found))
    other_run, people = runs ^ 1, runs // 2
    n_right = (np.nanargmax(similarity, axis=1) == other_run).sum()
    agreement = [adjusted_rand_score(found[n].clusters, found[n + 1].clusters) for n in runs[::2]]
    return {
        "Closest run is the same person's": f"{n_right} of {len(found)}",
        "r within a person": f"{similarity[runs, other_run].mean():.2f}",
        "r between people": f"{similarity[people[:, None] != people].mean():.2f}",
        "ARI within a person": f"{np.mean(agreement):.2f}",
    }


def same_task(found: Sequence[Found]) -> dict[str, str]:
    people = np.arange(len(found)) // len(TASKS)
    tasks = np.resize(TASKS, len(found))
    closest = np.nanargmax(np.where(people[:, None] == people, _similarity(found), np.nan), axis=1)
    n_right = (tasks[closest] == tasks).sum()
    return {"A person's closest block is of the same task": f"{n_right} of {len(found)}"}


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
    # Each case has a seed of its own, so that no similarity comes from shared random numbers.
    runs = [np.load(path)[:300] for path in sorted(data.glob("retest/*.npy"))]
    cases = [Case(block, 7, seed=seed) for seed, block in enumerate(runs)]
    yield Trial(f"Retest, {len(runs) // 2} people", cases, same_person, with_published=False)
    yield Trial(f"The first {RETEST_PEOPLE}", cases[: 2 * RETEST_PEOPLE], same_person)
    runs = multitask_runs(data)
    blocks = [run[start:stop] for run in runs for start, stop in pairwise(SWITCHES)]
    cases = [Case(block, 7, seed=seed) for seed, block in enumerate(blocks)]
    yield Trial(f"Multitask, {len(runs)} people", cases, same_task, with_published=False)
    yield Trial(f"The first {MULTITASK_PEOPLE}", cases[: len(TASKS) * MULTITASK_PEOPLE], same_task)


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
    seven = [(planted(np.random.default_rng(seed), 7, 0, 100), 8) for seed in range(5)]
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


def size(n_rois: int) -> list[object]:
    """Measure the whole command on 200 volumes in two segments, with one thread."""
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
    print_table(["ROIs", "CPU seconds", "Peak MB"], map(size, (333, 1000)))


if __name__ == "__main__":
    main(*sys.argv[1:])
