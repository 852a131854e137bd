"""The pooled tests in words: the summary on the terminal, and the methods paragraph."""

from fabisearch_cli.intersubject.changes import SPAN_WINDOWS
from fabisearch_cli.intersubject.cohort import SETTLING_SECONDS, SETTLING_VOLUMES
from fabisearch_cli.intersubject.evoked import N_TIME_COURSES
from fabisearch_cli.intersubject.model import LEVEL
from fabisearch_cli.intersubject.points import LEAST_PROMINENCE, LEAST_SHARE_OF_LARGEST
from fabisearch_cli.intersubject.results import Change, SharedPoint
from fabisearch_cli.intersubject.scores import MEAN_WEIGHT
from fabisearch_cli.intersubject.timing import N_BOOTSTRAP
from fabisearch_cli.intersubject.whitening import N_COMPONENTS
from fabisearch_cli.study.shared.analyses import TimeAnalyses, TimeAnalysis
from fabisearch_cli.wording import counted, listed

_MOST_LISTED, _MOST_ROIS = 12, 3
_OWN_TIME = (
    "A run's own time was the median of the likelihood of a change along the other subjects' step."
)


def summary_lines(results: TimeAnalyses) -> list[str]:
    """Return the terminal's summary: a line for each condition, and one for each of its points."""
    lines, table = [], "compare" if results.design else "shared"
    for analysis in results.analyses:
        lines.append(headline(analysis))
        strongest = sorted(analysis.points, key=lambda point: -point.effect)[:_MOST_LISTED]
        lines += [f"  {_point_text(analysis, p)}" for p in analysis.points if p in strongest]
        if (n_more := len(analysis.points) - len(strongest)) > 0:
            lines.append(f"  and {n_more} with smaller effects, in {table}_changepoints.csv")
        lines += [f"  {caution}" for caution in cautions(analysis)]
    if used := [a.parcellation for a in results.analyses if a.points and a.parcellation]:
        lines.append(f"  Where: {table}_rois.csv and, by community, {table}_connectivity.csv.")
    return lines + list(dict.fromkeys(one.origin for one in used if one.source != "labels"))


def headline(analysis: TimeAnalysis) -> str:
    """Return one sentence with the result of a condition or comparison."""
    design, n_points = analysis.design, len(analysis.points)
    if not analysis.findings:
        what = "when the two differ" if design else "shared change points"
        return f"{analysis.name}: not tested for {what}; {analysis.reason}."
    if design:
        found = f"the two change differently at {counted(n_points, 'time point')}"
        found = found if n_points else "no time point at which the two change differently"
    else:
        found = counted(n_points, "shared change point") if n_points else "no shared change point"
    p_value = analysis.findings.p_value
    level = f"p < {LEVEL}" if p_value < LEVEL else f"smallest p = {p_value:.2g}"
    return (
        f"{analysis.name}, {counted(analysis.n_subjects, 'subject')}: {found} "
        f"({level}, family-wise corrected over time)."
    )


def _point_text(analysis: TimeAnalysis, point: SharedPoint) -> str:
    change, seconds = point.change, analysis.seconds(point.change_point)
    time = "" if seconds is None else f", at {seconds:.0f} s"
    text = (
        f"volume {point.change_point} (95% CI {point.ci_low} to {point.ci_high}){time}, "
        f"p = {point.p_value:.2g}, effect {point.effect:.2g}: {_what_changes(analysis, change)}"
    )
    if change.motion and change.motion.p_value < LEVEL:
        text += (
            f"; head motion changes too (FD {change.motion.difference:+.2g} mm, "
            f"p = {change.motion.p_value:.2g})"
        )
    return text


def _what_changes(analysis: TimeAnalysis, change: Change) -> str:
    assert analysis.parcellation
    names = analysis.parcellation.rois.names
    kind, rois = {
        "covariance": ("connectivity changes", change.significant_rois),
        "evoked": ("evoked response", change.responding_rois),
        "undetermined": ("connectivity change or evoked response", change.significant_rois),
    }[change.kind]
    if not rois:
        return f"{kind}, no single ROI significant"
    first = [f"ROI {names[n]}" if names[n].isdecimal() else names[n] for n in rois[:_MOST_ROIS]]
    most = "most in " * (len(rois) > _MOST_ROIS)
    return f"{kind} in {len(rois)} of {len(names)} ROIs ({most}{', '.join(first)})"


def cautions(analysis: TimeAnalysis) -> list[str]:
    """Return the sentences without which a reader could misread the points, or their absence."""
    if not (findings := analysis.findings):
        return []
    found = []
    if findings.is_mostly_significant and findings.points:
        found.append(
            f"Most of the run ({findings.significant_share:.0%}) is within "
            f"{findings.curves[0].window} volumes of a significant change, as in a film or a task "
            "with short blocks. Only the most prominent peaks count as change points."
        )
    if findings.p_value < LEVEL and not findings.points:
        found.append(
            f"The effect passes the threshold (p = {findings.p_value:.2g}) but has no distinct "
            "peak there, as with a slow drift or a transient at the run's edge."
        )
    if any(point.change.kind == "evoked" for point in findings.points):
        found.append(
            "At an evoked response the mean signal changes; connectivity is not shown to change."
        )
    if ends := _transients(analysis):
        found.append(f"The {ends} of each run were not tested, as they hold a filter transient.")
    return found


def _transients(analysis: TimeAnalysis) -> str:
    """Name the ends that were left out for longer than the first volumes always are."""
    assert analysis.findings
    transients, unit = analysis.findings.transients, "s" if analysis.tr else "volumes"
    least = max(SETTLING_SECONDS, SETTLING_VOLUMES * analysis.findings.tr)
    ends = {"first": transients.start_s, "last": transients.end_s}
    return " and the ".join(f"{end} {n:.0f} {unit}" for end, n in ends.items() if n > least)


def methods_text(results: TimeAnalyses) -> str:
    """Return the methods paragraph of the tests that ran; empty if none did."""
    if not (tested := results.tested):
        return ""
    findings = [analysis.findings for analysis in tested if analysis.findings]
    parcellations = [analysis.parcellation for analysis in tested if analysis.parcellation]
    windows = sorted({curve.window for one in findings for curve in one.curves})
    n_components = listed(sorted({min(N_COMPONENTS, len(p.rois)) for p in parcellations}), "or")
    ends = "; the ".join(dict.fromkeys(filter(None, map(_transients, tested))))
    design = results.design
    sentences = [
        (
            f"Times at which {design.column} {listed(design.labels)} change differently were"
            if design
            else "Shared change points were"
        )
        + " tested on the pooled series, with subjects as the unit.",
        f"The first {SETTLING_SECONDS:g} s of each run (at least {SETTLING_VOLUMES} volumes) were "
        "discarded, as was any stretch at either end in which the group's amplitude or mean signal "
        f"showed a filter transient{ends and f' (the {ends})'}.",
        *["The spatial pattern of the initial transient was projected out."]
        * any(one.transients.pattern is not None for one in findings),
        "Each run was z-scored, prewhitened by its mean spectrum, whitened by the subject's "
        f"regularised covariance and projected on the group's {n_components} leading principal "
        "components.",
        f"For unit-length volumes y, a subject's step was the mean of yyᵀ and of {MEAN_WEIGHT:g}y "
        "in a window after each time minus that in the window before, averaged over the subject's "
        f"runs{', taken as the paired difference' if design and design.paired else ''} and scaled "
        f"to unit length (windows of {listed(windows)} volumes).",
        _test_sentence(results, listed(sorted({one.n_draws for one in findings}), "or")),
        f"Change points were the peaks of the effect with corrected p < {LEVEL} whose prominence "
        f"was at least {LEAST_PROMINENCE:.0%} of their height and {LEAST_SHARE_OF_LARGEST:.0%} of "
        "the largest prominence"
        + (
            "."
            if results.window
            else ", at the window with the most prominent peaks; other windows added only peaks "
            "that were far from these."
        ),
    ]
    if points := [point for one in findings for point in one.points]:
        sentences += [
            f"Their 95% intervals come from {N_BOOTSTRAP} bootstrap samples of subjects."
            + ("" if design else f" {_OWN_TIME}"),
            f"Equally long stretches on both sides of a point (up to {SPAN_WINDOWS} windows) were "
            "compared by the same test in each ROI's correlations of the prewhitened series. Each "
            "ROI's mean signal, and the mean Pearson correlation within and between communities, "
            "were compared by the same resampling. Each of the three was family-wise corrected by "
            "the step-down maximum statistic (Westfall and Young, 1993).",
            *dict.fromkeys(parcellation.origin for parcellation in parcellations),
            "A point was called a change in covariance if that remained significant once each "
            f"side's mean and up to {N_TIME_COURSES} leading time courses of the other subjects' "
            "mean response had been regressed out.",
        ]
    if any(point.change.motion for point in points):
        sentences.append("The step in framewise displacement was tested at each point.")
    return " ".join(sentences)


def _test_sentence(results: TimeAnalyses, n_draws: str) -> str:
    design = results.design
    adjusted = ""
    if design and design.covariate_names:
        adjusted = f", adjusted for {listed(design.covariate_names)} (Winkler et al., 2014)"
    if design and not design.paired:
        effect = "the squared distance between the groups' mean steps"
        labels = "labels' residuals on the covariates" if design.covariate_names else "labels"
        within = ", within exchangeability blocks" if len(set(design.blocks)) > 1 else ""
        null = f"{n_draws} permutations of the {labels}{within}"
    else:
        effect = "the mean cosine similarity of different subjects' steps"
        null = f"{n_draws} sign flips of whole subjects"
    return (
        f"The effect was {effect}{adjusted}. Its studentised U-statistic (Chen and Qin, 2010) was "
        f"compared with its maximum over all times and windows in {null} (Nichols and Holmes, "
        f"2002; seed {results.seed})."
    )
