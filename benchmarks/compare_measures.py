"""How often does compare_measures.csv hold a finding, with and without a planted effect?

Usage: python -m benchmarks.compare_measures AUTISM CACHE [STUDIES]

Every run is searched twice: as it is, and with a change planted halfway by shuffling its ROIs. A
study draws one version of each subject, and shuffles the diagnoses within sites. Small studies,
paired or with unequal variances, are simulated. Finished steps are kept in the folder CACHE; delete
it after changing the code.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Memory

import fabisearch_cli
from benchmarks.common import print_table
from benchmarks.made_up_runs import array_run, study_of
from benchmarks.multitask_states import scanned
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.study.comparison import permutation
from fabisearch_cli.study.comparison.design import design_of
from fabisearch_cli.study.comparison.measures import compare_measures
from fabisearch_cli.study.comparison.participants import read_participants
from fabisearch_cli.study.dynamics.analysis import Dynamics, dynamics_of

COVARIATES = ("age", "sex", "site", "mean_fd")
Chance = Callable[[pd.DataFrame], "pd.Series | float"]


def by_site(people: pd.DataFrame) -> pd.Series:
    """Plant most changes where most subjects have autism, so that site and group are confounded."""
    shares = people.group.eq("ASD").groupby(people.site).transform("mean")
    return shares.rank(method="dense").map({1: 0.05, 2: 0.4, 3: 0.95})


# Each subject's chance of a planted change, and the covariates.
SCENARIOS: dict[str, tuple[Chance, tuple[str, ...]]] = {
    "None": (lambda people: 0.0, COVARIATES),
    "In half of everyone": (lambda people: 0.5, COVARIATES),
    "By site": (by_site, COVARIATES),
    "By site, without covariates": (by_site, ()),
    "In 80% of ASD and 20% of controls": (lambda p: 0.2 + 0.6 * p.group.eq("ASD"), COVARIATES),
}


def small_study(n_a: int, n_b: int, spread: float, number: int) -> bool:
    """Tell whether six skewed measures that follow a covariate give a finding; paired if no n_b.

    Side A has `spread` times the standard deviation of B, and more of the covariate.
    """
    random = stream(number, "small", n_a, n_b)
    contrast = np.repeat([1.0, 0.0], [n_a, n_b])
    covariate = (random.standard_normal(n_a + n_b) + contrast / 2)[:, None]
    first, second = random.gamma(4, size=(2, n_a + n_b, 6)) - 4
    errors = first * np.where(contrast, spread, 1)[:, None] if n_b else first - second
    blocks = np.zeros(n_a + n_b) if n_b else None
    test = permutation.permutation_test(errors + covariate, contrast, covariate, blocks, random)
    return any(one and one.p_adjusted < 0.05 for one in test.estimates)


def both_versions(folder: Path, people: pd.DataFrame, memory: Memory) -> Dynamics:
    """Measure each subject's run, and its changed version as another subject's, with 3 states."""
    runs = []
    for name in people.participant_id:
        series = fabisearch_cli.extract(next(folder.glob(f"{name}_*.npy")), transpose=False)
        values, tr = np.nan_to_num(series.values), series.timeline.tr
        changed, middle = values.copy(), len(values) // 2
        usable = np.flatnonzero(series.usable)
        changed[middle:, usable] = values[middle:, stream(0, name).permutation(usable)]
        for version, own in (("", values), ("changed", changed)):
            runs.append(array_run(name + version, own, memory.cache(scanned)(own, tr), tr))
    dynamics = dynamics_of(study_of(runs), None, 3, None, 0, Remarks())
    assert dynamics
    return dynamics


def main(folder: str, cache: str, n_studies: str = "400") -> None:
    table = pd.read_csv(Path(folder, "participants.tsv"), sep="\t")
    memory = Memory(cache, verbose=0)
    dynamics = both_versions(Path(folder), table, memory)
    by_name = {one.run.name: one for one in dynamics.runs}
    for version in ("", "changed"):
        n_found = sum(by_name[name + version].n_change_points > 0 for name in table.participant_id)
        print(f"Runs with a change point, {version or 'as they are'}: {n_found} of {len(table)}")

    @memory.cache
    def findings(scenario: str, number: int) -> tuple[bool, bool]:
        random, (chance, covariates) = stream(number, scenario), SCENARIOS[scenario]
        people = table.assign(group=table.groupby("site").group.transform(random.permutation))
        people["participant_id"] += np.where(
            random.random(len(people)) < chance(people), "changed", ""
        )
        measured = [by_name[name] for name in people.participant_id]
        participants = read_participants(people, Remarks())
        runs = [one.run for one in measured]
        design = design_of(runs, participants, "group:ASD,Control", covariates, Remarks())
        found = compare_measures(replace(dynamics, runs=measured), design, number)
        rate = found.differences[0]
        return any(one.is_significant for one in found.differences), rate.ci_low * rate.ci_high > 0

    def row(scenario: str) -> list[object]:
        shares = np.mean([findings(scenario, number) for number in range(int(n_studies))], axis=0)
        return [scenario, n_studies, *(f"{share:.1%}" for share in shares)]

    with patch.object(permutation, "N_PERMUTATIONS", 999):
        header = ["Planted changes", "Studies", "Any finding", "The rate's interval excludes 0"]
        print_table(header, map(row, SCENARIOS))
        print_table(
            ["Subjects in A", "In B", "Ratio of deviations", "Any finding in 1000"],
            (
                [*size, f"{np.mean([small_study(*size, n) for n in range(1000)]):.1%}"]
                for size in ((9, 0, 1), (12, 12, 1), (12, 12, 2), (8, 24, 2), (24, 8, 2))
            ),
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
