"""How often do two groups seem to change differently, with and without a planted effect?

Usage: python -m benchmarks.shared_groups DATA OUT [STUDIES]

The runs are those of `autism`, and each study shuffles the diagnoses within sites. A planted change
adds a common signal to 20 ROIs from 80 s on. Finished studies are kept in the folder OUT; delete it
after changing the method.
"""

import sys
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import print_table
from benchmarks.made_up_runs import array_run, study_of
from benchmarks.shared_studies import N_DRAWS, Random, repeated, run_of, share
from fabisearch_cli import extract
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.intersubject.analysis import findings_of
from fabisearch_cli.intersubject.cohort import Cohort
from fabisearch_cli.intersubject.edges import without_transients
from fabisearch_cli.intersubject.model import LEVEL, Model
from fabisearch_cli.intersubject.scan import windows_for
from fabisearch_cli.intersubject.scores import Scores
from fabisearch_cli.runtime import Progress
from fabisearch_cli.study.clock import common_tr
from fabisearch_cli.study.comparison.design import design_of
from fabisearch_cli.study.comparison.participants import read_participants

COVARIATES = ("age", "sex", "site", "mean_fd")
_CHANGE_SECONDS, _N_CHANGED, _MARGIN_SECONDS = 80, 20, 20


class _KeptSteps(Scores):
    """Computes the steps once, as they do not depend on the labels."""

    def __init__(self, cohort: Cohort) -> None:
        super().__init__(cohort, Progress())
        self._kept: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}

    def unit_steps(self, window: int, times: range) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        if window not in self._kept:
            self._kept[window] = list(super().unit_steps(window, times))
        return iter(self._kept[window])


def _confounded(table: pd.DataFrame) -> pd.DataFrame:
    """Relabel the subjects, so that a fifth at the largest site have ASD, and 4/5 elsewhere."""
    is_fifth = table.groupby("site").cumcount() % 5 == 0
    return table.assign(group=np.where(is_fifth == _at_largest_site(table), "ASD", "Control"))


def _at_largest_site(table: pd.DataFrame) -> pd.Series:
    return table.site == table.site.mode()[0]


def main(data: str, out: str, n_studies: str = "300") -> None:
    folder = Path(data, "autism")
    table = pd.read_csv(folder / "participants.tsv", sep="\t")
    names = table.participant_id
    read = [extract(next(folder.glob(f"{name}_*.npy")), transpose=False) for name in names]
    runs = study_of(
        [array_run(n, s.values, (), s.timeline.tr) for n, s in zip(names, read, strict=True)]
    )
    tr = common_tr(runs) or 1.0
    communities = [str(roi // 17) for roi in range(len(runs[0].rois))]

    @lru_cache(maxsize=1)
    def scores_with(changes: tuple[bool, ...]) -> Scores:
        recordings = []
        for subject, (run, is_changed) in enumerate(zip(runs, changes, strict=True)):
            values, own_tr = run.values().copy(), run.timeline.tr or tr
            late = values[round(_CHANGE_SECONDS / own_tr) :, :_N_CHANGED]
            # Another subject's signal has the spectrum of a real one.
            other = np.nan_to_num(runs[subject - 1].values()[:, 30])
            late += is_changed * np.resize(other, len(late))[:, None]
            recordings.append(run_of(subject, values, own_tr))
        return _KeptSteps(without_transients(Cohort(recordings, tr)))

    def outcome(planted: str, covariates: Sequence[str], random: Random) -> list[bool]:
        people = _confounded(table) if planted == "site" else table
        people = people.assign(group=people.groupby("site").group.transform(random.permutation))
        changes = {"site": ~_at_largest_site(people), "group": people.group == "ASD"}.get(planted)
        scores = scores_with((False,) * len(table) if changes is None else tuple(changes))
        participants = read_participants(people, Remarks())
        design = design_of(runs, participants, "group:ASD,Control", covariates, Remarks())
        assert design.subjects == tuple(run.subject for run in runs)
        model = Model.two_groups(design.contrast, random, design.covariates, design.blocks, N_DRAWS)
        windows = windows_for(scores.cohort.n_volumes)
        points = findings_of(scores, model, communities, windows, random, Progress()).points
        return [
            bool(points),
            any(p.change.significant_rois or p.change.responding_rois for p in points),
            any(pair.p_value < LEVEL for p in points for pair in p.change.connectivity),
            any(abs(p.change_point * tr - _CHANGE_SECONDS) <= _MARGIN_SECONDS for p in points),
        ]

    def rows() -> Iterator[list[object]]:
        many, few = int(n_studies), max(int(n_studies) // 15, 1)
        for name, planted, covariates, n in (
            ("None", "", COVARIATES, many),
            ("At two sites, confounded with group", "site", COVARIATES, many),
            ("The same, without covariates", "site", (), few),
            ("In ASD", "group", COVARIATES, few),
        ):
            outcomes = repeated(Path(out), name, n, partial(outcome, planted, covariates))
            yield [name, n, *map(share, zip(*outcomes, strict=True))]

    header = ["A point", "An ROI", "A pair of communities", f"A point near {_CHANGE_SECONDS} s"]
    print_table(["Planted change", "Studies", *header], rows())


if __name__ == "__main__":
    main(*sys.argv[1:])
