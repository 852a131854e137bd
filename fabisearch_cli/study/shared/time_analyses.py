"""Run the pooled test over time on each condition of a study, and on a comparison's contrasts."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from fabisearch_cli.core.identity import Condition
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.run import Run, by_condition
from fabisearch_cli.core.timeline import HAEMODYNAMIC_DELAY_S, NEAR_SECONDS, Event
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.intersubject.cohort import Cohort, PooledContrast, PooledRun
from fabisearch_cli.intersubject.pooled_test import (
    NotTestable,
    PooledFindings,
    SharedPoint,
    analyse,
)
from fabisearch_cli.runtime import Progress
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.stats.coincidence import Coincidence, PointsAndEvents, coincidence
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.stats.design import Design
from fabisearch_cli.stats.permutation import N_DRAWS, PermutationTest
from fabisearch_cli.study.clock import common_tr
from fabisearch_cli.study.comparison.comparison import Comparison, family_labels, is_too_small
from fabisearch_cli.study.comparison.contrasts import Contrast
from fabisearch_cli.study.parcellation import (
    Names,
    Parcellation,
    leave_out,
    parcellation_of,
    stretches,
    usable,
    usual_rois,
    values_by_name,
)
from fabisearch_cli.wording import counted, some_of

# The 2⁵ sign flips of six subjects are the first to reach p < 0.05.
_FEWEST_SUBJECTS = 6


@dataclass(frozen=True, eq=False)
class TimeAnalysis:
    """The pooled test of one condition, or of one contrast within a condition."""

    condition: Condition  # in a comparison of tasks or runs, that part reads "A vs B"
    runs: tuple[Run, ...]
    contrast: Contrast | None = None  # None unless this is a comparison
    reason: str | None = None  # why it was not tested, as part of a sentence
    findings: PooledFindings | None = None  # None if it was not tested
    parcellation: Parcellation | None = None  # likewise
    tr: float | None = None  # of the volumes that the findings count; None if it is unknown
    recordings: tuple[Run, ...] = ()  # the run that each of a point's `own_times` is from

    @property
    def subjects(self) -> set[str]:
        """Those whose runs take part."""
        return {run.subject for run in self.runs}

    @property
    def points(self) -> tuple[SharedPoint, ...]:
        """The significant change points, in the order of time."""
        return self.findings.points if self.findings else ()

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """The usual events of its runs; none if it compares conditions that have different ones."""
        distinct = {
            events for own in by_condition(self.runs).values() if (events := usual_events(own))
        }
        return distinct.pop() if len(distinct) == 1 and self.tr else ()

    def seconds(self, volume: int) -> float | None:
        """Return the time of a volume of the findings."""
        return None if self.tr is None else round(volume * self.tr, 6)

    def own_times(self, point: SharedPoint) -> dict[Run, int | None]:
        """Return each run's own change point; None where it has too few volumes there."""
        found = zip(self.recordings, point.own_times, strict=False)
        return dict.fromkeys(self.runs) | {run: time for run, time in found if time is not None}


@dataclass(frozen=True, eq=False)
class StudyPoint:
    """A point, with the analysis that found it."""

    analysis: TimeAnalysis
    point: SharedPoint
    parcellation: Parcellation
    p_across_conditions: float  # Bonferroni-corrected for the tested conditions too
    label: str  # its condition and contrast, where there are several

    @property
    def time(self) -> str:
        """Its time in seconds, or its volume where the TR is unknown."""
        seconds = self.analysis.seconds(self.point.change_point)
        return f"volume {self.point.change_point}" if seconds is None else f"{seconds:.0f} s"

    @property
    def interval(self) -> str:
        """The 95% confidence interval of its time, in the unit of `time`."""
        unit = self.analysis.tr or 1
        return f"{self.point.ci_low * unit:.0f} to {self.point.ci_high * unit:.0f}"

    @property
    def name(self) -> str:
        """Its time, with its label."""
        return self.time + f" in {self.label}" * bool(self.label)

    @property
    def is_confirmed(self) -> bool:
        """Whether it stays significant when corrected for the conditions."""
        return self.p_across_conditions < LEVEL


@dataclass(frozen=True, eq=False)
class TimeAnalyses:
    """The pooled tests of all conditions, or of one comparison."""

    analyses: tuple[TimeAnalysis, ...]
    n_conditions: int  # those that were tested
    window: str | None  # as the user fixed it: volumes, or seconds such as 30s
    seed: int
    comparison: Comparison | None = None
    n_families: int | None = None  # None unless some of the subjects are related

    @property
    def tested(self) -> list[TimeAnalysis]:
        """Those that had enough data."""
        return [analysis for analysis in self.analyses if analysis.findings]

    @property
    def p_value(self) -> float:
        """The smallest p-value, corrected over times, windows, contrasts and conditions."""
        return self._across(min(one.findings.p_value for one in self.analyses if one.findings))

    @cached_property
    def points(self) -> list[StudyPoint]:
        """All the points, by analysis and then by time."""
        return [
            StudyPoint(one, point, one.parcellation, self._across(point.p_value), self.label(one))
            for one in self.tested
            for point in one.points
            if one.parcellation
        ]

    @cached_property
    def lags(self) -> dict[Run, float]:
        """Each run's mean delay at its condition's abrupt shared points, against the other runs.

        It is in seconds, or in volumes without a TR. No label of any comparison has a part in it.
        """
        delays = defaultdict(list)
        for one in self.points:
            if one.is_confirmed and one.point.change.is_abrupt:
                times = {
                    run: time * ((one.analysis.tr and run.timeline.tr) or 1)
                    for run, time in one.analysis.own_times(one.point).items()
                    if time is not None
                }
                mean = sum(times.values()) / max(len(times), 1)
                for run, time in times.items():
                    delays[run].append(time - mean)
        return {run: float(np.mean(own)) for run, own in delays.items()}

    def label(self, analysis: TimeAnalysis) -> str:
        """Name an analysis by what tells it from the others: its contrast and its condition."""
        compared = [factor.column for factor in self.comparison.factors] if self.comparison else []
        blank = dict.fromkeys(set(compared) & set(Condition._fields), "")
        conditions = {one.condition._replace(**blank) for one in self.analyses}
        contrasts = {one.contrast for one in self.analyses} - {None}
        names = [analysis.contrast.name] if analysis.contrast and len(contrasts) > 1 else []
        names += [str(analysis.condition._replace(**blank))] * (len(conditions) > 1)
        return ", ".join(names)

    def with_communities(self, rois: Rois) -> Rois:
        """Give ROIs the named communities that these tests used, so that all figures agree."""
        used = filter(None, (analysis.parcellation for analysis in self.analyses))
        alike = (one for one in used if one.rois.names == rois.names and one.has_named_communities)
        return next((one.rois for one in alike), rois)

    def _across(self, p_value: float) -> float:
        return min(p_value * self.n_conditions, 1.0)


def usual_events(runs: Sequence[Run]) -> tuple[Event, ...]:
    """Return the events that most of these runs have."""
    counts = Counter(run.events for run in runs if run.events)
    return max(counts, key=counts.__getitem__, default=())


def near_events(points: Sequence[StudyPoint], trial_type: str | None = None) -> Coincidence | None:
    """Test points against the starts and ends of events, of one type or all; None without any."""
    recordings = []
    for analysis in dict.fromkeys(one.analysis for one in points):
        events = [event for event in analysis.events if trial_type in (None, event.name)]
        if events and analysis.findings and (tr := analysis.tr):
            bounds = [(event.onset, event.onset + event.duration) for event in events]
            times = [one.point.change_point * tr for one in points if one.analysis is analysis]
            tested = analysis.findings.curves[0].times
            possible = np.arange(tested[0], tested[-1] + 1) * tr
            recordings.append(
                PointsAndEvents(times, np.ravel(bounds) + HAEMODYNAMIC_DELAY_S, possible)
            )
    return coincidence(recordings, NEAR_SECONDS) if recordings else None


def shared_analyses(
    runs: Sequence[Run],
    families: Mapping[str, str],
    window: str | None,
    seed: int,
    progress: Progress,
    remarks: Remarks,
    n_draws: int = N_DRAWS,
) -> TimeAnalyses:
    """Find the shared change points of every condition that has enough subjects."""
    pool, analyses = _Pool(runs, window, progress, remarks), []
    for condition, own in by_condition(runs).items():
        own = pool.usable(own, str(condition))
        subjects = list(dict.fromkeys(run.subject for run in own))
        labels, analysis = family_labels(subjects, families), TimeAnalysis(condition, tuple(own))
        if (n_units := len(set(labels))) < _FEWEST_SUBJECTS:
            units = (
                counted(n_units, "subject") if n_units == len(subjects) else f"{n_units} families"
            )
            reason = f"it has {units}, and p < {LEVEL} takes at least {_FEWEST_SUBJECTS}"
            analyses.append(replace(analysis, reason=reason))
            continue
        random = stream(seed, "shared", *condition)
        test = PermutationTest(Design.one_sample(len(subjects), labels), random, n_draws)
        pooled = partial(PooledContrast, test=test)
        analyses += pool.analysed({analysis: pooled}, own, subjects, {}, str(condition), random)
    labels = family_labels(subjects := list({run.subject for run in runs}), families)
    n_families = len(set(labels)) if len(set(labels)) < len(subjects) else None
    n_tested = sum(bool(analysis.findings) for analysis in analyses)
    return TimeAnalyses(tuple(analyses), n_tested, window, seed, None, n_families)


def compare_in_time(
    comparison: Comparison,
    window: str | None,
    seed: int,
    progress: Progress,
    remarks: Remarks,
    shared: TimeAnalyses | None = None,
    n_draws: int = N_DRAWS,
) -> TimeAnalyses:
    """Find when the sides of each contrast change differently, in each condition that they share.

    Give the study's `shared` analyses, so that both use the same communities.
    """
    known = {p.rois.names: p for a in (shared.analyses if shared else ()) if (p := a.parcellation)}
    pool = _Pool(comparison.runs, window, progress, remarks, known)
    strata = _strata(comparison)
    matched = {run for runs in strata.values() for run in runs}
    if matched and (unmatched := [run for run in comparison.runs if run not in matched]):
        who = some_of(list(dict.fromkeys(run.subject for run in unmatched)))
        reason = f"for subject {who}, no run on the other side has a common time axis"
        leave_out(unmatched, f"The pooled test of {comparison.name}", reason, remarks)
    by_stratum = [
        _compared(pool, comparison, condition, runs, seed, n_draws)
        for condition, runs in strata.items()
    ]
    n_tested = sum(any(analysis.findings for analysis in own) for own in by_stratum)
    analyses = tuple(analysis for own in by_stratum for analysis in own)
    return TimeAnalyses(analyses, n_tested, window, seed, comparison)


def _compared(
    pool: "_Pool",
    comparison: Comparison,
    condition: Condition,
    runs: Sequence[Run],
    seed: int,
    n_draws: int,
) -> list[TimeAnalysis]:
    """Test all the contrasts together, on the runs of one stratum."""
    cells, runs = comparison.cells, _complete(comparison, pool.usable(runs, comparison.name))
    has_runs = np.isin(comparison.subjects, [run.subject for run in runs])
    subjects = [subject for subject, has in zip(comparison.subjects, has_runs, strict=True) if has]
    levels: dict[Run, int] = {}
    n_cells = Counter[str]()
    for cell in cells:
        levels |= dict.fromkeys(cell.runs, n_cells[cell.subject])
        n_cells[cell.subject] += 1
    if len(subjects) < _FEWEST_SUBJECTS:
        reason = f"{counted(len(subjects), 'subject')} cannot reach p < {LEVEL}"
        return [TimeAnalysis(condition, tuple(runs), reason=reason)]
    analyses, tests = {}, []
    for contrast in comparison.contrasts:
        entries, weights = contrast.weights.tocoo(), np.zeros((len(n_cells), max(n_cells.values())))
        weights[entries.row, [levels[cells[n].runs[0]] for n in entries.col]] = entries.data
        used = {run for n in entries.col[contrast.tested[entries.row]] for run in cells[n].runs}
        own = _with_levels(condition, comparison, contrast.pairs)
        # Each contrast starts the same stream, so all have the same draws.
        random = stream(seed, "comparison", *condition)
        tests.append(PermutationTest(contrast.design.take(has_runs), random, n_draws))
        analyses[TimeAnalysis(own, tuple(run for run in runs if run in used), contrast)] = partial(
            PooledContrast,
            test=tests[-1],
            weights=weights[has_runs],
            counts=contrast.tested[has_runs],
        )
    if is_too_small(tests) or not any(test.model().is_testable for test in tests):
        reason = f"{len(subjects)} subjects cannot reach p < {LEVEL} with this design"
        return [TimeAnalysis(condition, tuple(runs), reason=reason)]
    return pool.analysed(analyses, runs, subjects, levels, comparison.name, random)


def _strata(comparison: Comparison) -> dict[Condition, list[Run]]:
    """Match the runs by what is not compared, as only those have a common time axis."""
    every = [factor.levels for factor in comparison.factors]
    # Run numbers may only record the order of the tasks, and sessions may have different tasks.
    for ignored in ({}, {"run": ""}, {"task": "", "run": ""}):
        grouped = defaultdict(list)
        for run in sorted(comparison.runs, key=lambda run: run.offset):
            grouped[_with_levels(run.condition._replace(**ignored), comparison, every)].append(run)
        strata = {key: kept for key, own in grouped.items() if (kept := _complete(comparison, own))}
        matched = {run.subject for runs in strata.values() for run in runs}
        if 2 * len(matched) > len(comparison.subjects):
            break
    return strata


def _with_levels(
    condition: Condition, comparison: Comparison, levels: Sequence[Sequence[str]]
) -> Condition:
    """Write "A vs B" for the task or the run, if that is what is compared."""
    named = zip((factor.column for factor in comparison.factors), levels, strict=True)
    return condition._replace(**{k: " vs ".join(own) for k, own in named if k in Condition._fields})


def _complete(comparison: Comparison, runs: Sequence[Run]) -> list[Run]:
    """Keep the runs of subjects who have cells to compare among them; none if nothing varies."""
    given = set(runs)
    cells = [cell for cell in comparison.cells if given.intersection(cell.runs)]
    n_cells = Counter(cell.subject for cell in cells)
    cells = [cell for cell in cells if n_cells[cell.subject] >= 2 ** sum(comparison.is_within)]
    varies = all(len(set(own)) > 1 for own in zip(*(cell.levels for cell in cells), strict=True))
    subjects = {cell.subject for cell in cells if varies}
    return [run for run in runs if run.subject in subjects]


@dataclass(frozen=True)
class _Pool:
    """What the pooled tests of one study have in common."""

    runs: Sequence[Run]
    window: str | None
    progress: Progress
    remarks: Remarks
    parcellations: dict[Names, Parcellation] = field(default_factory=dict)

    def usable(self, runs: Sequence[Run], name: str) -> list[Run]:
        return usable(runs, usual_rois(runs), f"The pooled test of {name}", self.remarks)

    def analysed(
        self,
        analyses: Mapping[TimeAnalysis, Callable[[Cohort], PooledContrast]],
        runs: Sequence[Run],
        subjects: Sequence[str],
        levels: Mapping[Run, int],
        name: str,
        random: np.random.Generator,
    ) -> list[TimeAnalysis]:
        """Fill in analyses that are tested together, each by its contrast of the pooled runs."""
        names, tr = usual_rois(runs), common_tr(runs)
        numbers = {subject: number for number, subject in enumerate(subjects)}
        recordings = {
            recording: run
            for run in runs
            for recording in _recordings(run, names, numbers[run.subject], tr, levels.get(run, 0))
        }
        if names not in self.parcellations:
            alike = [run for run in self.runs if run.rois.names == names]
            self.parcellations[names] = parcellation_of(alike)
        parcellation, cohort = self.parcellations[names], Cohort(list(recordings), tr or 1.0)
        try:
            found = analyse(
                cohort,
                [contrast(cohort) for contrast in analyses.values()],
                parcellation.communities,
                _in_volumes(self.window, tr),
                random,
                _Named(self.progress, name),
            )
        except NotTestable as reason:
            return [replace(analysis, reason=str(reason)) for analysis in analyses]
        sources = tuple(recordings.values())
        return [
            replace(
                analysis, findings=findings, parcellation=parcellation, tr=tr, recordings=sources
            )
            if findings
            else replace(analysis, reason="at no time do enough subjects have usable volumes")
            for analysis, findings in zip(analyses, found, strict=True)
        ]


def _recordings(
    run: Run, names: Names, subject: int, tr: float | None, level: int
) -> Iterator[PooledRun]:
    """Cut a run at its joins, since every subject's signal jumps where recordings meet."""
    own_tr = (tr and run.timeline.tr) or 1.0
    for start, stop, rows in stretches(run):
        if (displacement := run.displacement) is not None:
            displacement = np.r_[np.full(start, np.nan), displacement[start:stop]]
        load = partial(values_by_name, run, names, rows)
        yield PooledRun(subject, load, run.timeline.kept[rows], own_tr, displacement, level)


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
