"""Do real studies have states, and are the minutes before the DMT injection kept out of its state?

Usage: python -m benchmarks.study_states DATA CACHE

Finished steps are kept in the folder CACHE; delete it after changing the detector.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from unittest.mock import patch

import numpy as np
from joblib import Memory
from sklearn.cluster import KMeans

import fabisearch_cli
from benchmarks.common import print_table
from benchmarks.multitask_states import scanned
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.states import features
from fabisearch_cli.states.clustering import Clusterer
from fabisearch_cli.states.estimate import N_STARTS, estimate_states
from fabisearch_cli.states.features import SegmentedRun

TRS = {"multitask": 1.5, "drug": 2.0, "retest": 1.0, "movie": 1.0}
BEFORE, PEAK = slice(0, 240), slice(280, 380)


def study(folder: Path, search: Callable[[np.ndarray, float], list[int]]) -> list[SegmentedRun]:
    """Read a folder's runs in the order of their names, and cut them at their change points."""
    runs, tr = [], TRS[folder.name]
    subjects: dict[str, int] = {}
    for path in sorted([*folder.glob("sub-*.npy"), *folder.glob("*.netts")]):
        values = np.nan_to_num(fabisearch_cli.extract(path).values)
        lengths = tuple(np.diff([0, *search(values, tr), len(values)]))
        subject = subjects.setdefault(path.name.split("_")[0], len(subjects))
        runs.append(SegmentedRun(subject, values.copy, np.arange(len(values)), lengths, tr))
    return runs


def verdict(name: str, runs: Sequence[SegmentedRun]) -> list[object]:
    """Return a study's row of the table."""
    found = estimate_states(runs, None, 0)
    changing = f"{sum(len(run.lengths) > 1 for run in runs)} of {len(runs)}"
    test = found.reproducibility
    figures = (test.similarity, test.null_similarity, test.p_value) if test else [np.nan] * 3
    return [name, changing, found.n_states, *(f"{figure:.2g}" for figure in figures)]


def drug_states(runs: Sequence[SegmentedRun]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each volume's state, with and without the allowances for a run's own connectivity."""
    random = stream(0, "drug")
    subjects = [subject.leading() for subject in features.component_scores(runs, random)]
    for share in (0, features.RUN_EFFECT):
        with patch.object(features, "RUN_EFFECT", share):
            found = features.features_of(subjects)
        plain = KMeans(2, n_init=N_STARTS, random_state=0)
        for name, labels in (
            ("Plain k-means", plain.fit_predict(found.vectors, sample_weight=found.lengths)),
            ("Other subjects only", Clusterer(found).partition(2, N_STARTS, random).labels),
        ):
            yield f"{name}, ρ = {share}", np.repeat(labels, found.lengths)
    yield "fabisearch", np.concatenate(estimate_states(runs, None, 0).paths)


def in_drug_state(name: str, states: np.ndarray, n_subjects: int) -> list[object]:
    """Count the subjects who are mostly in the drug's state, before the injection and after."""
    dmt, placebo = states.reshape(n_subjects, 2, -1).swapaxes(0, 1)
    drug = np.bincount(dmt[:, PEAK].ravel()).argmax()
    counts = [((dmt[:, part] == drug).mean(axis=1) > 0.5).sum() for part in (BEFORE, PEAK)]
    return [name, *counts, f"{np.mean(placebo == drug):.0%}"]


def main(data: str, cache: str) -> None:
    search = Memory(cache, verbose=0).cache(scanned)
    studies = {name: study(Path(data, name), search) for name in TRS}
    print_table(
        ["Study", "Runs with a change point", "States", "Similarity", "In surrogates", "p"],
        map(verdict, studies, studies.values()),
    )
    drug = studies["drug"]
    print_table(
        ["In the drug's state", "Subjects before the injection", "After it", "Placebo volumes"],
        (in_drug_state(name, states, len(drug) // 2) for name, states in drug_states(drug)),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
