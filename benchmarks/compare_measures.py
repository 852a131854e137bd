"""How often does compare_measures.csv hold a finding, with and without a planted effect?

Usage: python -m benchmarks.compare_measures AUTISM CACHE [STUDIES]

Every run is searched twice: as it is, and with a change planted halfway by shuffling its ROIs. A
study draws one version of each subject, and shuffles the diagnoses within sites. Finished steps are
kept in the folder CACHE; delete it after changing the detector.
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
from benchmarks.made_up_members import array_run, study_of
from benchmarks.multitask_states import scanned
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.group.comparison import permutation
from fabisearch_cli.group.comparison.design import design_of
from fabisearch_cli.group.comparison.measures import compare_measures
from fabisearch_cli.group.comparison.participants import read_participants
from fabisearch_cli.group.dynamics.analysis import Dynamics, dynamics_of
from fabisearch_cli.runtime.streams import stream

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
    dynamics = both_versions(Path(folder), table, Memory(cache, verbose=0))
    by_name = {run.member.name: run for run in dynamics.runs}
    for version in ("", "changed"):
        n_found = sum(by_name[name + version].n_change_points > 0 for name in table.participant_id)
        print(f"Runs with a change point, {version or 'as they are'}: {n_found} of {len(table)}")

    def has_finding(scenario: str, number: int) -> bool:
        random, (chance, covariates) = stream(number, scenario), SCENARIOS[scenario]
        people = table.assign(group=table.groupby("site").group.transform(random.permutation))
        people["participant_id"] += np.where(
            random.random(len(people)) < chance(people), "changed", ""
        )
        runs = [by_name[name] for name in people.participant_id]
        participants = read_participants(people, Remarks())
        members = [run.member for run in runs]
        design = design_of(members, participants, "group:ASD,Control", covariates, Remarks())
        found = compare_measures(replace(dynamics, runs=runs), design, number)
        return any(difference.is_significant for difference in found.differences)

    def row(scenario: str) -> list[object]:
        share = np.mean([has_finding(scenario, number) for number in range(int(n_studies))])
        return [scenario, n_studies, f"{share:.1%}"]

    with patch.object(permutation, "N_PERMUTATIONS", 999):
        print_table(["Planted changes", "Studies", "Any finding"], map(row, SCENARIOS))


if __name__ == "__main__":
    main(*sys.argv[1:])
