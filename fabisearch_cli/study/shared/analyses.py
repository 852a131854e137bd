"""Run the pooled test on each condition of a study, and on the two sides of a comparison."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fabisearch_cli.core.identity import Condition
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.run import Run, by_condition
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.intersubject.analysis import NotTestable, analyse
from fabisearch_cli.intersubject.cohort import Cohort
from fabisearch_cli.intersubject.model import LEVEL, Model, fewest_subjects
from fabisearch_cli.intersubject.results import Findings, SharedPoint
from fabisearch_cli.runtime import Progress
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.study.clock import common_tr
from fabisearch_cli.study.comparison.design import Design
from fabisearch_cli.study.parcellation import (
    Names,
    Parcellation,
    parcellation_of,
    usable,
    usual_rois,
)
from fabisearch_cli.study.shared.recordings import recordings_of
from fabisearch_cli.wording import counted


@dataclass(frozen=True, eq=False)
class TimeAnalysis:
    """The pooled test of one condition, or of a comparison within one."""

    condition: Condition  # in a comparison of tasks or runs, that part reads "A vs B"
    runs: tuple[Run, ...]
    n_subjects: int
    design: Design | None = None  # None unless this is a comparison
    reason: str | None = None  # why it was not tested, as part of a sentence
    findings: Findings | None = None  # None if it was not tested
    parcellation: Parcellation | None = None  # likewise
    tr: float | None = None  # of the volumes that the findings count; None if it is unknown
    recordings: tuple[Run, ...] = ()  # the run that each of a point's `own_times` is from

    @property
    def name(self) -> str:
        """The condition or comparison in words."""
        if self.design is None:
            return str(self.condition)
        sides = f"{self.design.column} {' vs '.join(self.design.labels)}"
        column = self.design.column
        rest = Condition(*(v * (k != column) for k, v in self.condition._asdict().items()))
        return f"{sides} in {rest}" if any(rest) else sides

    @property
    def points(self) -> tuple[SharedPoint, ...]:
        """The significant change points, in the order of time."""
        return self.findings.points if self.findings else ()

    def seconds(self, volume: int) -> float | None:
        """Return the time of a volume of the findings."""
        return None if self.tr is None else round(volume * self.tr, 6)

    def own_times(self, point: SharedPoint) -> dict[Run, int | None]:
        """Return each run's own change point; None where it has too few volumes there."""
        found = zip(self.recordings, point.own_times, strict=False)
        return dict.fromkeys(self.runs) | {run: time for run, time in found if time is not None}


@dataclass(frozen=True, eq=False)
class TimeAnalyses:
    """The pooled tests of all conditions, or of one comparison."""

    analyses: tuple[TimeAnalysis, ...]
    window: str | None  # as the user fixed it: volumes, or seconds such as 30s
    seed: int
    design: Design | None = None

    @property
    def tested(self) -> list[TimeAnalysis]:
        """Those that had enough data."""
        return [analysis for analysis in self.analyses if analysis.findings]

    def p_across_conditions(self, point: SharedPoint) -> float:
        """Return a point's p-value, Bonferroni-corrected for the tested conditions too."""
        return min(point.p_value * len(self.tested), 1.0)


def shared_analyses(
    runs: Sequence[Run], window: str | None, seed: int, progress: Progress, remarks: Remarks
) -> TimeAnalyses:
    """Find the shared change points of every condition that has enough subjects."""
    study = _Study(runs, window, seed, progress, remarks)
    analyses = [study.analysed(condition, own) for condition, own in by_condition(runs).items()]
    return TimeAnalyses(tuple(analyses), window, seed)


def compare_in_time(
    design: Design,
    window: str | None,
    seed: int,
    progress: Progress,
    remarks: Remarks,
    shared: TimeAnalyses | None = None,
) -> TimeAnalyses:
    """Find when the two sides change differently, in each condition that both have.

    Give the study's `shared` analyses, so that both use the same communities.
    """
    a, b = ([run for runs in side.values() for run in runs] for side in (design.a, design.b))
    study = _Study([*a, *b], window, seed, progress, remarks)
    for earlier in shared.analyses if shared else ():
        if earlier.parcellation:
            study.parcellations[earlier.parcellation.rois.names] = earlier.parcellation
    analyses = [study.analysed(*stratum, design) for stratum in _strata(design, a, b).items()]
    return TimeAnalyses(tuple(analyses), window, seed, design)


def _strata(design: Design, a: Sequence[Run], b: Sequence[Run]) -> dict[Condition, list[Run]]:
    """Match the sides' runs by what is not compared, as only those have a common time axis."""
    compared = (
        {design.column: " vs ".join(design.labels)} if design.column in ("task", "run") else {}
    )

    def matched(key: Callable[[Run], Condition]) -> dict[Condition, list[Run]]:
        def place(run: Run) -> tuple[Condition, str]:
            return key(run), run.subject if design.paired else ""

        common = set(map(place, a)) & set(map(place, b))
        strata: dict[Condition, list[Run]] = {}
        for run in sorted([*a, *b], key=lambda run: run.offset):
            if place(run) in common:
                strata.setdefault(key(run), []).append(run)
        return strata

    # Run numbers may only record the order of the tasks, and sessions may have different tasks.
    for ignored in ({}, {"run": ""}, {"task": "", "run": ""}):
        strata = matched(partial(_condition_with, ignored | compared))
        if 2 * len({run.subject for runs in strata.values() for run in runs}) > len(
            design.subjects
        ):
            break
    return strata


def _condition_with(parts: Mapping[str, str], run: Run) -> Condition:
    return run.condition._replace(**parts)


class _Study:
    """What the analyses of one study have in common."""

    def __init__(
        self,
        runs: Sequence[Run],
        window: str | None,
        seed: int,
        progress: Progress,
        remarks: Remarks,
    ) -> None:
        self._runs = runs
        self._window, self._seed, self._progress, self._remarks = window, seed, progress, remarks
        self.parcellations: dict[Names, Parcellation] = {}

    def analysed(
        self, condition: Condition, runs: Sequence[Run], design: Design | None = None
    ) -> TimeAnalysis:
        name = TimeAnalysis(condition, (), 0, design).name
        names = usual_rois(runs)
        runs = usable(runs, names, f"The pooled test of {name}", self._remarks)
        if design and design.paired:
            sides = Counter(s for s, _ in {(run.subject, _is_b(run, design)) for run in runs})
            runs = [run for run in runs if sides[run.subject] == 2]
        subjects = list(dict.fromkeys(run.subject for run in runs))
        untested = TimeAnalysis(condition, tuple(runs), len(subjects), design)
        if reason := _too_few(subjects, design):
            return replace(untested, reason=reason)

        tr = common_tr(runs)
        numbers = {subject: number for number, subject in enumerate(subjects)}
        recordings = [
            (run, recording)
            for run in runs
            for recording in recordings_of(run, names, numbers[run.subject], tr, _is_b(run, design))
        ]
        parcellation = self._parcellation(names)
        random = stream(self._seed, "comparison" if design else "shared", *condition)
        try:
            findings = analyse(
                Cohort([recording for _, recording in recordings], tr or 1.0),
                _model(subjects, design, random),
                parcellation.communities,
                _in_volumes(self._window, tr),
                random,
                _Named(self._progress, name),
            )
        except NotTestable as reason:
            return replace(untested, reason=str(reason))
        return replace(
            untested,
            findings=findings,
            parcellation=parcellation,
            tr=tr,
            recordings=tuple(run for run, _ in recordings),
        )

    def _parcellation(self, names: Names) -> Parcellation:
        if names not in self.parcellations:
            found = parcellation_of([run for run in self._runs if run.rois.names == names])
            self.parcellations[names] = found
        return self.parcellations[names]


class _Named(Progress):
    """Puts the condition's name in each stage."""

    def __init__(self, progress: Progress, name: str) -> None:
        self._progress, self._name = progress, name

    def stage(self, name: str, total: float) -> None:
        self._progress.stage(f"{name} ({self._name})", total)

    def advance(self, amount: float = 1) -> None:
        self._progress.advance(amount)


def _in_volumes(window: str | None, tr: float | None) -> int | None:
    if window is None or window.isdecimal():
        return int(window) if window else None
    if tr is None:
        raise FabisearchError(
            f"--window {window} is in seconds, but not every run has a TR; give it in volumes, or "
            "extract the runs with --tr"
        )
    return round(float(window.removesuffix("s")) / tr)


def _is_b(run: Run, design: Design | None) -> bool:
    return design is not None and design.paired and run in design.b[run.subject]


def _too_few(subjects: Sequence[str], design: Design | None) -> str | None:
    if design is None or design.paired:
        needed = fewest_subjects(between_groups=False)
        if len(subjects) >= needed:
            return None
        return (
            f"it has {counted(len(subjects), 'subject')}, and p < {LEVEL} takes at least {needed}"
        )
    n_a = sum(subject in design.a for subject in subjects)
    n_b, needed = len(subjects) - n_a, fewest_subjects(between_groups=True)
    if min(n_a, n_b) >= needed - 1 and n_a + n_b >= 2 * needed:
        return None
    return f"its groups have {n_a} and {n_b} subjects, and p < {LEVEL} takes {needed} in each"


def _model(subjects: Sequence[str], design: Design | None, random: np.random.Generator) -> Model:
    if design is None:
        return Model.one_sample(len(subjects), random)
    rows = [design.subjects.index(subject) for subject in subjects]
    if design.paired:
        return Model.one_sample(len(subjects), random, design.covariates[rows])
    return Model.two_groups(
        design.contrast[rows], random, design.covariates[rows], design.blocks[rows]
    )
