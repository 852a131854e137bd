"""State a study's finding in one sentence: the comparison, or else the shared change points."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from fabisearch_cli.intersubject.model import LEVEL
from fabisearch_cli.report.study.phrases import (
    NEAR_SECONDS,
    lag_text,
    nearest_boundary,
    p_text,
    roi_name,
    side_names,
)
from fabisearch_cli.report.study.selection import (
    Located,
    confirmed_peaks,
    confirmed_points,
    differing_measures,
    events_of,
    has_named_communities,
)
from fabisearch_cli.study.comparison.design import Design
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.study.parcellation import OTHER
from fabisearch_cli.study.shared.analyses import TimeAnalyses
from fabisearch_cli.wording import counted, listed, some_of

_MOST_TIMES, _MOST_ROIS, _MOST_MEASURES = 3, 2, 2
_NO_COMMUNITY = (OTHER, "None", "")


def finding(overview: Overview) -> str:
    """Return the sentence that opens the report."""
    if overview.design and overview.compared:
        return _of_comparison(overview, overview.design, overview.compared)
    if overview.shared.tested:
        return _of_shared_points(overview)
    return _of_single_runs(overview)


def largest_p(p_values: Sequence[float]) -> str:
    """Give the bound of several corrected p-values, such as "corrected p ≤ 0.02"."""
    text = p_text(max(p_values))
    return f"corrected {text.replace('=', '≤') if len(p_values) > 1 else text}"


def _of_comparison(overview: Overview, design: Design, compared: TimeAnalyses) -> str:
    sides = listed(side_names(design))
    subjects = {run.subject for one in compared.tested for run in one.runs} or set(design.subjects)
    sample = (
        f"{counted(len(subjects), 'subject')}, paired"
        if design.paired
        else f"{len(subjects & set(design.a))} and {len(subjects & set(design.b))} subjects"
    )
    sample += f", adjusted for {listed(design.covariate_names)}" if design.covariate_names else ""
    if found := confirmed_points(compared):
        kinds = {one.point.change.kind for one in found}
        what = "The mean signal" if kinds == {"evoked"} else "Connectivity or the mean signal"
        what = "Connectivity" if kinds == {"covariance"} else what
        when = _times(found) or f"at {len(found)} times{_conditions(found)}"
        clauses = ", ".join(filter(None, [when, _near_events(overview, found), _where(found)]))
        p_values = largest_p([compared.p_across_conditions(one.point) for one in found])
        return f"{what} changes differently in {sides} {clauses} ({sample}; {p_values})."

    if compared.tested:
        sentence = f"No time was found at which {sides} change differently"
        if _has_signal(compared):
            sentence = f"The changes of {sides} differ, but at no distinct time"
        sentence += f" ({sample}; {_smallest_p(compared)})"
    else:
        reason = compared.analyses[0].reason if compared.analyses else "no runs match"
        sentence = f"The changes of {sides} could not be compared over time ({reason})"
    if measures := differing_measures(overview):
        names = some_of([one.name.split(" (")[0] for one in measures], _MOST_MEASURES)
        sentence += f"; they differ in {names} ({largest_p([m.p_adjusted for m in measures])})"
    return f"{sentence}."


def _of_shared_points(overview: Overview) -> str:
    shared = overview.shared
    found = confirmed_points(shared)
    analyses = {one.analysis for one in found} or shared.tested
    sample = counted(len({run.subject for one in analyses for run in one.runs}), "subject")
    if not found:
        if _has_signal(shared):
            return f"{sample} change together, but at no distinct time ({_smallest_p(shared)})."
        conditions = f" in any of {len(shared.tested)} conditions" * (len(shared.tested) > 1)
        return (
            f"No change point shared by the {sample} was found{conditions} ({_smallest_p(shared)})."
        )
    kinds = Counter(one.point.change.kind for one in found)
    number, plural = (len(found), "s") if found[1:] else ("one", "")
    what = f"{number} change point{plural}"
    if set(kinds) == {"covariance"}:
        what = f"{number} change{plural} in connectivity"
    elif set(kinds) == {"evoked"}:
        what = f"{number} evoked response{plural}"
    times = _times(found)
    clauses = [
        f"{what}{',' * bool(plural)} {times}" if times else what + _conditions(found),
        "mostly evoked responses" * (len(found) < 2 * kinds["evoked"] < 2 * len(found)),
        _near_events(overview, found),
        _where(found),
    ]
    p_values = largest_p([shared.p_across_conditions(one.point) for one in found])
    return f"{sample} share {', '.join(filter(None, clauses))} ({p_values})."


def _of_single_runs(overview: Overview) -> str:
    analyses = overview.shared.analyses
    reason = analyses[0].reason if analyses else "its series are gone"
    untested = f"the study was not tested for shared change points ({reason})"
    if analyses[1:]:
        untested = (
            f"no condition was tested for shared change points ({analyses[0].condition}: {reason})"
        )
    searched = [run for run in overview.runs if run.change_points is not None]
    if not searched:
        return f"{untested[0].upper()}{untested[1:]}."
    n_points = sum(len(run.change_points or ()) for run in searched)
    points = counted(n_points, "change point") if n_points else "no change point"
    runs = f"The {len(searched)} runs have" if searched[1:] else "The run has"
    if any(confirmed_peaks(overview, density) for density in overview.densities):
        points += f", some of which cluster in time (corrected p < {LEVEL})"
    return f"{runs} {points}; {untested}."


def _times(found: Sequence[Located]) -> str:
    """List a few points' times by condition; nothing if they are too many."""
    if len(found) > _MOST_TIMES:
        return ""
    return listed(
        [
            f"at {listed([one.time for one in own])}" + f" in {condition}" * bool(condition)
            for condition, own in groupby(found, lambda one: one.condition)
        ]
    )


def _conditions(found: Sequence[Located]) -> str:
    names = list(dict.fromkeys(one.condition for one in found if one.condition))
    return f" in {len(names)} conditions" if names[1:] else "".join(f" in {n}" for n in names)


def _near_events(overview: Overview, found: Sequence[Located]) -> str:
    """Place the points by the events, unless points at random times could well lie as near."""
    lags, others = [], []
    for one in found:
        tr, findings = one.analysis.tr, one.analysis.findings
        if not (tr and findings and (events := events_of(overview, one.analysis))):
            return ""
        lags.append(nearest_boundary(events, one.point.change_point * tr))
        boundaries = np.ravel([(event.onset, event.onset + event.duration) for event in events])
        since = np.arange(findings.n_volumes)[:, None] * tr - boundaries
        others.append(since[np.arange(len(since)), np.abs(since).argmin(axis=1)])
    low, high = min(lag for _, lag in lags), max(lag for _, lag in lags)
    farthest = max(-low, high)
    # A response lags its cause, so where all points do, only the time after an event is as near.
    earliest = 0 if low >= 1 and found[1:] else -farthest
    shares = [np.mean((own >= earliest - 1e-6) & (own <= farthest + 1e-6)) for own in others]
    if farthest > NEAR_SECONDS or np.prod(shares) > LEVEL:
        return ""
    if len(found) == 1:
        return lag_text(*lags[0])
    if low >= 1:
        return f"each {math.floor(low)} to {math.ceil(high)} s after an event's start or end"
    return f"each within {max(math.ceil(farthest), 1)} s of an event's start or end"


def _where(found: Sequence[Located]) -> str:
    """Name a few significant ROIs, or their main communities, or else count them."""
    rois = [(one.parcellation, roi) for one in found for roi in one.rois]
    names = list(dict.fromkeys(roi_name(own.rois.names[roi]) for own, roi in rois))
    if len(names) <= _MOST_ROIS:
        return f"most clearly in {listed(names)}" if names else ""
    communities = Counter(own.communities[roi] for own, roi in rois if has_named_communities(own))
    leading = [(name, n) for name, n in communities.most_common() if name not in _NO_COMMUNITY]
    is_usual = 2 * sum(bool(one.rois) for one in found) > len(found)
    is_local = 2 * len(rois) <= sum(len(one.parcellation.rois) for one in found)
    if is_usual and is_local and 2 * sum(n for _, n in leading) >= len(rois):
        main = [name for name, n in leading[:2] if 2 * n >= leading[0][1]]
        return f"most often in {listed(main)} ROIs"
    counts = {len(one.rois) for one in found}
    most = f"{'up to ' * (len(counts) > 1)}{max(counts)}"
    return f"with {most} of {len(rois[0][0].rois)} ROIs significant"


def _corrected_minimum(results: TimeAnalyses) -> float:
    p_values = [analysis.findings.p_value for analysis in results.tested if analysis.findings]
    return min(min(p_values) * len(p_values), 1)


def _has_signal(results: TimeAnalyses) -> bool:
    return _corrected_minimum(results) < LEVEL


def _smallest_p(results: TimeAnalyses) -> str:
    return f"corrected {p_text(_corrected_minimum(results))}"
