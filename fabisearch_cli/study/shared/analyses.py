"""Run the pooled test on each condition of a study, and on the two sides of a comparison."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fabisearch_cli.core.identity import Condition
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.intersubject.analysis import NotTestable, analyse
from fabisearch_cli.intersubject.cohort import Cohort
from fabisearch_cli.intersubject.model import LEVEL, Model, fewest_subjects
from fabisearch_cli.intersubject.results import Findings, SharedPoint
from fabisearch_cli.runtime import Progress
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.study.clock import common_tr
from fabisearch_cli.study.comparison.design import Design
from fabisearch_cli.study.members import Member, by_condition
from fabisearch_cli.study.shared.parcellation import Parcellation, parcellation_of
from fabisearch_cli.study.shared.recordings import Names, recordings_of, usable, usual_rois
from fabisearch_cli.wording import counted


@dataclass(frozen=True, eq=False)
class TimeAnalysis:
    """The pooled test of one condition, or of a comparison within one."""

    condition: Condition  # in a comparison of tasks or runs, that part reads "A vs B"
    members: tuple[Member, ...]
    n_subjects: int
    design: Design | None = None  # None unless this is a comparison
    reason: str | None = None  # why it was not tested, as part of a sentence
    findings: Findings | None = None  # None if it was not tested
    parcellation: Parcellation | None = None  # likewise
    tr: float | None = None  # of the volumes that the findings count; None if it is unknown
    recordings: tuple[Member, ...] = ()  # the run that each of a point's `own_times` is from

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

    def own_times(self, point: SharedPoint) -> dict[Member, int | None]:
        """Return each run's own change point; None where it has too few volumes there."""
        found = zip(self.recordings, point.own_times, strict=False)
        return dict.fromkeys(self.members) | {m: time for m, time in found if time is not None}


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
    members: Sequence[Member], window: str | None, seed: int, progress: Progress, remarks: Remarks
) -> TimeAnalyses:
    """Find the shared change points of every condition that has enough subjects."""
    study = _Study(members, window, seed, progress, remarks)
    analyses = [study.analysed(condition, own) for condition, own in by_condition(members).items()]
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
    a, b = ([member for runs in side.values() for member in runs] for side in (design.a, design.b))
    study = _Study([*a, *b], window, seed, progress, remarks)
    for earlier in shared.analyses if shared else ():
        if earlier.parcellation:
            study.parcellations[earlier.parcellation.rois.names] = earlier.parcellation
    analyses = [study.analysed(*stratum, design) for stratum in _strata(design, a, b).items()]
    return TimeAnalyses(tuple(analyses), window, seed, design)


def _strata(
    design: Design, a: Sequence[Member], b: Sequence[Member]
) -> dict[Condition, list[Member]]:
    """Match the sides' runs by what is not compared, as only those have a common time axis."""
    compared = (
        {design.column: " vs ".join(design.labels)} if design.column in ("task", "run") else {}
    )

    def matched(key: Callable[[Member], Condition]) -> dict[Condition, list[Member]]:
        def place(member: Member) -> tuple[Condition, str]:
            return key(member), member.subject if design.paired else ""

        common = set(map(place, a)) & set(map(place, b))
        strata: dict[Condition, list[Member]] = {}
        for member in sorted([*a, *b], key=lambda member: member.offset):
            if place(member) in common:
                strata.setdefault(key(member), []).append(member)
        return strata

    # Run numbers may only record the order of the tasks, and sessions may have different tasks.
    for ignored in ({}, {"run": ""}, {"task": "", "run": ""}):
        strata = matched(partial(_condition_with, ignored | compared))
        if 2 * len({m.subject for runs in strata.values() for m in runs}) > len(design.subjects):
            break
    return strata


def _condition_with(parts: Mapping[str, str], member: Member) -> Condition:
    return member.condition._replace(**parts)


class _Study:
    """What the analyses of one study have in common."""

    def __init__(
        self,
        members: Sequence[Member],
        window: str | None,
        seed: int,
        progress: Progress,
        remarks: Remarks,
    ) -> None:
        self._members = members
        self._window, self._seed, self._progress, self._remarks = window, seed, progress, remarks
        self.parcellations: dict[Names, Parcellation] = {}

    def analysed(
        self, condition: Condition, members: Sequence[Member], design: Design | None = None
    ) -> TimeAnalysis:
        name = TimeAnalysis(condition, (), 0, design).name
        names = usual_rois(members)
        members = usable(members, names, name, self._remarks)
        if design and design.paired:
            sides = Counter(s for s, _ in {(m.subject, _is_b(m, design)) for m in members})
            members = [member for member in members if sides[member.subject] == 2]
        subjects = list(dict.fromkeys(member.subject for member in members))
        untested = TimeAnalysis(condition, tuple(members), len(subjects), design)
        if reason := _too_few(subjects, design):
            return replace(untested, reason=reason)

        tr = common_tr(members)
        numbers = {subject: number for number, subject in enumerate(subjects)}
        recordings = [
            (member, run)
            for member in members
            for run in recordings_of(
                member, names, numbers[member.subject], tr, _is_b(member, design)
            )
        ]
        parcellation = self._parcellation(names)
        random = stream(self._seed, "comparison" if design else "shared", *condition)
        try:
            findings = analyse(
                Cohort([run for _, run in recordings], tr or 1.0),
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
            recordings=tuple(member for member, _ in recordings),
        )

    def _parcellation(self, names: Names) -> Parcellation:
        if names not in self.parcellations:
            found = parcellation_of([m for m in self._members if m.rois.names == names])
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


def _is_b(member: Member, design: Design | None) -> bool:
    return design is not None and design.paired and member in design.b[member.subject]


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
