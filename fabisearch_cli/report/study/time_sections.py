"""Tell what the pooled tests over time found: shared change points, and times of difference."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from fabisearch_cli.core.timeline import NEAR_SECONDS
from fabisearch_cli.intersubject.change_times import N_BOOTSTRAP
from fabisearch_cli.intersubject.cohort import DRIFT_DEGREE, SETTLING_SECONDS, SETTLING_VOLUMES
from fabisearch_cli.intersubject.point_changes import N_TIME_COURSES, STRICT_LEVEL
from fabisearch_cli.intersubject.pooled_test import LEAST_COSINE
from fabisearch_cli.intersubject.time_scan import LEAST_PROMINENCE, LEAST_SHARE_OF_LARGEST
from fabisearch_cli.intersubject.whitening import N_COMPONENTS
from fabisearch_cli.report.common.roi_labels import main_communities
from fabisearch_cli.report.study.section import Answer, Section
from fabisearch_cli.report.study.statements import roi_name, sample_text
from fabisearch_cli.report.study.time_content import (
    CHANGING,
    content_of,
    effect_text,
    nearest_event,
    time_figures,
)
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.study.shared.time_analyses import (
    StudyPoint,
    TimeAnalyses,
    TimeAnalysis,
    near_events,
)
from fabisearch_cli.wording import counted, listed, p_text, some_of

_MOST_TIMES, _MOST_LISTED, _MOST_ROIS = 3, 12, 2
_POINTS = {
    "covariance": "change{s} in connectivity",
    "evoked": "evoked response{s}",
    "amplitude": "change{s} in amplitude",
    "undetermined": "change{s} of undetermined kind",
}
_DRIFT = "a slow drift, such as settling into the scan or growing drowsy, would explain"


def sections(overview: Overview) -> list[Section]:
    """Return the section of the comparison over time, if any, and that of shared change points."""
    return [section_of(results) for results in (overview.compared, overview.shared) if results]


def section_of(results: TimeAnalyses) -> Section:
    """Tell one set of pooled tests. With no point, it is one line and has no content."""
    is_comparison = bool(results.comparison)
    title = "Differences over time" if is_comparison else "Shared change points"
    untested = _untested(results)
    if not results.tested:
        return Section(title, None, is_comparison, untested=untested)
    found = [one for one in results.points if one.is_confirmed]
    return Section(
        title,
        _finding(results, found) if found else _no_finding(results),
        is_comparison,
        list(_details(results, found)) if found else [],
        list(_cautions(results)) if results.points else [],
        untested,
        content_of(results) if results.points else [],
        _methods(results),
        _supplement(results),
        [] if results.points else [next(time_figures(results))],
    )


def _untested(results: TimeAnalyses) -> str:
    what = "differences over time" if results.comparison else "shared change points"
    if not results.analyses:
        cause = "the sides have no task in common" if results.comparison else "the series are gone"
        return f"Not tested for {what}: {cause}."
    reasons = [
        f"{label} ({one.reason})" if (label := results.label(one)) else one.reason
        for one in results.analyses
        if one.reason
    ]
    return f"Not tested for {what}: {some_of(reasons, _MOST_TIMES)}." if reasons else ""


def _sample(results: TimeAnalyses, analyses: Sequence[TimeAnalysis]) -> str:
    subjects = set().union(*(analysis.subjects for analysis in analyses))
    if results.comparison and len(subjects) == len(results.comparison.subjects):
        return sample_text(results.comparison)
    return counted(len(subjects), "subject")


def _differently(results: TimeAnalyses) -> str:
    """Say how things change: "differently in drug and placebo", or "differently with age"."""
    assert results.comparison
    first, *by = results.comparison.factors
    if by:
        return f"differently by the interaction of {first.column} and {by[0].column}"
    levels = [first.label(level) for level in first.levels]
    return f"differently in {listed(levels)}" if levels else f"differently with {first.column}"


def _no_finding(results: TimeAnalyses) -> Answer:
    sample, p_value = _sample(results, results.tested), results.p_value
    statistics = f"{sample}; corrected {p_text(p_value)}"
    if p_value < LEVEL:
        who = f"Subjects change {_differently(results) if results.comparison else 'together'}"
        return Answer(who, statistics, p_value, [f"at no distinct time, which {_DRIFT}"])
    if results.comparison:
        claim = f"No time was found at which subjects change {_differently(results)}"
    else:
        claim = "No shared change point was found"
        claim += f" in any of {results.n_conditions} conditions" * (results.n_conditions > 1)
    return Answer(
        claim + ", once the common drift was removed" * _has_drift(results), statistics, p_value
    )


def _leading(found: Sequence[StudyPoint]) -> Sequence[StudyPoint]:
    """Keep the abrupt points, if there are any."""
    return [one for one in found if one.point.change.is_abrupt] or found


def _finding(results: TimeAnalyses, found: Sequence[StudyPoint]) -> Answer:
    found = _leading(found)
    kind, *others = {one.point.change.kind for one in found}
    what = CHANGING["undetermined" if others else kind]
    point = "change point{s}" if others else _POINTS[kind]
    p_values = [one.p_across_conditions for one in found]
    statistics, when = f"corrected {p_text(*p_values)}", _times(found)
    if results.comparison:
        when = when or f"at {len(found)} times"
        claim = f"{what.capitalize()} changes {_differently(results)} {when}"
        statistics = f"{_sample(results, results.tested)}; {statistics}"
    else:
        sample = _sample(results, [one.analysis for one in found])
        if found[0].point.change.is_abrupt:
            points = (
                f"{len(found)} {point.format(s='s')}," if found[1:] else f"one {point.format(s='')}"
            )
            claim = f"{sample} share {points} {when}".rstrip(", ")
        else:
            claim = f"In {sample}, {what} changes over the run" + f", most {when}" * bool(when)
    return Answer(claim + _where(found), statistics, min(p_values), list(_qualifications(found)))


def _times(found: Sequence[StudyPoint]) -> str:
    """List a few points' times by their labels; nothing if they are too many."""
    return listed(
        [
            f"at {listed([one.time for one in own])}" + f" in {label}" * bool(label)
            for label, own in groupby(found, lambda one: one.label)
        ]
    ) * (len(found) <= _MOST_TIMES)


def _where(found: Sequence[StudyPoint]) -> str:
    """Name a few significant ROIs, or communities with more of them than their size explains."""
    parcellation = found[0].parcellation
    rois = Counter(
        n for one in found if one.parcellation is parcellation for n in one.point.change.rois
    )
    if 0 < len(rois) <= _MOST_ROIS:
        return f", most clearly in {listed([roi_name(parcellation.rois.names[n]) for n in rois])}"
    usual = np.array([n for n, count in rois.items() if 2 * count >= len(found)], dtype=int)
    names = main_communities(parcellation.rois, usual) * parcellation.has_named_communities
    return f", most often in {names.replace(', ', ' and ')} ROIs" if names else ""


def _qualifications(found: Sequence[StudyPoint]) -> Iterator[str]:
    """Name the other causes that the tests cannot tell from a change in the network."""

    def which(points: Sequence[StudyPoint]) -> str:
        when = f" {_times(points) or f'at {len(points)} of the times'}"
        return f"the change{'s' * (len(points) > 1)}{when * (len(points) < len(found))}"

    alike = [one for one in found if one.point.likeness and one.point.likeness.only_in_size]
    if not found[0].point.change.is_abrupt and len(alike) < len(found):
        yield f"no abrupt change is shown: {_DRIFT} it"
    if alike:
        yield (
            f"{which(alike)} may differ only in size, which more noise, more censoring "
            "or a longer TR on one of the sides also causes"
        )
    if all(one.point.change.kind in ("evoked", "amplitude") for one in found):
        yield "correlations are not shown to change"
    if moving := [one for one in found if one.point.change.moves]:
        yield f"head motion changes too, and may explain {which(moving)}"


def _details(results: TimeAnalyses, found: Sequence[StudyPoint]) -> Iterator[str]:
    every, found = found, _leading(found)
    if len(found) > _MOST_TIMES:
        for label, own in groupby(found, lambda one: one.label):
            times = some_of([one.time for one in own], _MOST_LISTED)
            yield f"In {label}: {times}." if label else f"They lie at {times}."
    if len(kinds := Counter(one.point.change.kind for one in found)) > 1:
        counts = [f"{n} {_POINTS[k].format(s='s' * (n > 1))}" for k, n in kinds.most_common()]
        yield f"They are {listed(counts)}."
    one = max(found, key=lambda one: one.point.effect)
    point, n_rois = one.point, len(one.point.change.rois)
    rois = f"{n_rois} of {len(one.parcellation.rois)} ROIs" if n_rois else "no single ROI"
    n_all = len(one.analysis.subjects)
    yield (
        f"The {'largest effect is' if found[1:] else 'effect peaks'} at {one.name} (95% CI "
        f"{one.interval}), with {rois} significant"
        + f", in the {point.n_subjects} of {n_all} subjects with data there"
        * (point.n_subjects < n_all)
        + f"{_sizes(results, one)}."
    )
    if slow := [one.name for one in every if one not in found]:
        yield f"A further change at {some_of(slow, _MOST_TIMES)} may be a slow drift."
    if near := near_events(found):
        chance = f"{near.expected:.2g} expected by chance; {p_text(near.p_value)}"
        if near.p_value >= LEVEL:
            yield f"Nearness to the events is not shown ({near.n_near} near one, {chance})."
        elif not found[1:]:
            yield f"It lies {nearest_event(one)}, nearer than by chance ({p_text(near.p_value)})."
        else:
            yield (
                f"They lie near the events: {near.n_near} of {near.n_points} within "
                f"{NEAR_SECONDS:g} s of the response to a start or end ({chance})."
            )


def _sizes(results: TimeAnalyses, one: StudyPoint) -> str:
    """Say which of two levels changes more, as a further clause."""
    comparison, contrast, likeness = results.comparison, one.analysis.contrast, one.point.likeness
    if not (comparison and contrast and likeness and contrast.pairs[0]) or comparison.factors[1:]:
        return ""
    if not likeness.larger_side:
        return ""
    more, less = map(comparison.factors[0].label, contrast.pairs[0][:: likeness.larger_side])
    size = f", and {likeness.ratio:.0%} as large in {less}" * likeness.only_in_size
    return f"; the change is larger in {more}{size}"


def _has_drift(results: TimeAnalyses) -> bool:
    return any(one.findings and one.findings.transients.has_drift for one in results.analyses)


def _cautions(results: TimeAnalyses) -> Iterator[str]:
    if any(
        one.points and one.findings and one.findings.is_mostly_significant for one in results.tested
    ):
        yield "Most of the run is significant, and these times are only the most prominent."
    if doubtful := [one.name for one in results.points if not one.is_confirmed]:
        yield (
            f"What is significant at {some_of(doubtful, _MOST_TIMES)} does not survive correction "
            f"for {results.n_conditions} conditions."
        )
    if _has_drift(results):
        yield "A slow drift that the subjects share was removed from their signals first."
    if ends := _transients(results):
        yield f"The {ends} of each run were not tested, as they hold a filter transient."
    if not results.comparison and results.n_conditions > 1:
        yield (
            "A point in one condition and not in another is no evidence that they differ; only "
            "--compare tests that."
        )


def _transients(results: TimeAnalyses) -> str:
    """Name the ends that were left out for longer than the first volumes always are."""
    ends = {
        f"{end} {length:.0f} {'s' if one.tr else 'volumes'}": None
        for one in results.analyses
        if (cut := one.findings and one.findings.transients)
        for end, length in (("first", cut.start_s), ("last", cut.end_s))
        if length > max(SETTLING_SECONDS, SETTLING_VOLUMES * (one.tr or 1))
    }
    return " and the ".join(ends)


def _methods(results: TimeAnalyses) -> str:
    findings = [one.findings for one in results.analyses if one.findings]
    windows = sorted({curve.window for one in findings for curve in one.curves})
    lengths = f"{windows[0]} to {windows[-1]}" if windows[1:] else windows[0]
    draws = listed(sorted({one.n_draws for one in findings}), "or")
    comparison = results.comparison
    related = results.n_families or (
        comparison and comparison.blocks.n_families < len(comparison.subjects)
    )
    is_flipped = not comparison or all(comparison.is_within)
    aim = (
        f"Times at which subjects change {_differently(results)}"
        if comparison
        else "Shared change points"
    )
    return (
        f"{aim} were tested on the step in each subject's whitened covariance and mean between "
        f"adjacent windows of {lengths} volumes. The effect was {effect_text(results)}. Its "
        "studentised U-statistic (Chen and Qin, 2010) was compared with its maximum over all times"
        f"{', contrasts' * bool(comparison and comparison.contrasts[1:])} and windows in {draws} "
        f"{'sign flips' if is_flipped else 'permutations'} of whole "
        f"{'families' if related else 'subjects'} (Nichols and Holmes, 2002)"
        + f", with Bonferroni's correction for {results.n_conditions} conditions"
        * (results.n_conditions > 1)
        + "."
    )


def _supplement(results: TimeAnalyses) -> str:
    """Give the details that a reviewer may ask for."""
    ends, points = _transients(results), results.points
    rings = any(
        one.findings and one.findings.transients.pattern is not None for one in results.tested
    )
    sentences = [
        f"For the test over time, the first {SETTLING_SECONDS:g} s of each run (at least "
        f"{SETTLING_VOLUMES} volumes) were discarded, as was any stretch at either end in which "
        f"the group showed a filter transient{ends and f' (the {ends})'}.",
        *["The spatial pattern of the initial transient was projected out."] * rings,
        *[f"As subjects shared a drift, polynomials up to degree {DRIFT_DEGREE} were removed."]
        * _has_drift(results),
        "Each run was z-scored, prewhitened by its mean spectrum, whitened by the subject's "
        f"regularised covariance and projected on up to {N_COMPONENTS} principal components of the "
        "group; volumes and steps were scaled to unit length.",
    ]
    if points:
        sentences += [
            f"Change points were the peaks of the effect with corrected p < {LEVEL} whose "
            f"prominence was at least {LEAST_PROMINENCE:.0%} of their height and "
            f"{LEAST_SHARE_OF_LARGEST:.0%} of the largest; their intervals come from {N_BOOTSTRAP} "
            "bootstrap samples.",
            "At each, ROIs and pairs of communities were tested by the same resampling, with the "
            "step-down maximum statistic (Westfall and Young, 1993).",
            *dict.fromkeys(one.parcellation.origin for one in points),
            f"A point was called a change in connectivity if it had p ≤ {STRICT_LEVEL} once up to "
            f"{N_TIME_COURSES} time courses of the other subjects' mean response were regressed "
            "out and each side standardised.",
            "It was called abrupt if over half of its step remained beside a linear trend in 95% "
            "of the bootstrap samples.",
            "Two sides were taken to differ only in size if both changed in one direction and the "
            f"cosine of their changes was not shown to be below {LEAST_COSINE}."
            if results.comparison
            else "A run's own time was the median of the likelihood of a change along the other "
            "subjects' step, and its lag the mean of its own times less those of all runs.",
        ]
    if near_events(points):
        sentences.append("Nearness to events was tested by circular shifts of the change points.")
    return " ".join(sentences)
