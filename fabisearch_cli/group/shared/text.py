"""The pooled tests in words: the summary on the terminal, and the methods paragraph."""

from fabisearch_cli.group.shared.analyses import TimeAnalyses, TimeAnalysis
from fabisearch_cli.intersubject.changes import SPAN_WINDOWS
from fabisearch_cli.intersubject.cohort import SETTLING_SECONDS, SETTLING_VOLUMES
from fabisearch_cli.intersubject.evoked import N_TIME_COURSES
from fabisearch_cli.intersubject.model import LEVEL
from fabisearch_cli.intersubject.points import LEAST_PROMINENCE, LEAST_SHARE_OF_LARGEST
from fabisearch_cli.intersubject.results import SharedPoint
from fabisearch_cli.intersubject.scores import MEAN_WEIGHT
from fabisearch_cli.intersubject.timing import N_BOOTSTRAP
from fabisearch_cli.intersubject.whitening import N_COMPONENTS
from fabisearch_cli.wording import counted, listed

KINDS = {
    "covariance": "covariance changes",
    "evoked": "evoked response, no covariance change shown",
    "undetermined": "covariance change or evoked response",
}
_MOST_LISTED = 12
# By how the text cites them.
_REFERENCES = {
    "Nichols and Holmes, 2002": "Nichols TE, Holmes AP (2002). Nonparametric permutation tests "
    "for functional neuroimaging: a primer with examples. Human Brain Mapping 15, 1-25.",
    "Chen and Qin, 2010": "Chen SX, Qin YL (2010). A two-sample test for high-dimensional data "
    "with applications to gene-set testing. Annals of Statistics 38, 808-835.",
    "Winkler et al., 2014": "Winkler AM, Ridgway GR, Webster MA, Smith SM, Nichols TE (2014). "
    "Permutation inference for the general linear model. NeuroImage 92, 381-397.",
    "Gordon et al. (2016)": "Gordon EM, Laumann TO, Adeyemo B, Huckins JF, Kelley WM, Petersen SE "
    "(2016). Generation and evaluation of a cortical area parcellation from resting-state "
    "correlations. Cerebral Cortex 26, 288-303.",
}


def summary_lines(results: TimeAnalyses) -> list[str]:
    """Return the terminal's summary: a line for each condition, and one for each of its points."""
    lines = []
    for analysis in results.analyses:
        lines.append(headline(analysis))
        strongest = sorted(analysis.points, key=lambda point: -point.effect)[:_MOST_LISTED]
        lines += [f"  {point_text(analysis, p)}" for p in analysis.points if p in strongest]
        if (n_more := len(analysis.points) - len(strongest)) > 0:
            table = "compare" if results.design else "shared"
            lines.append(f"  and {n_more} with smaller effects, in {table}_changepoints.csv")
        lines += [f"  {caution}" for caution in cautions(analysis)]
    used = [a.parcellation for a in results.analyses if a.points and a.parcellation]
    return lines + list(dict.fromkeys(one.origin for one in used if one.source != "labels"))


def headline(analysis: TimeAnalysis) -> str:
    """Return one sentence with the result of a condition or comparison."""
    if not analysis.findings:
        what = "when the sides differ" if analysis.design else "shared change points"
        return f"{analysis.name}: not tested for {what}; {analysis.reason}."
    n_points = len(analysis.points)
    if analysis.design:
        found = f"the sides change differently at {counted(n_points, 'point')}"
        found = found if n_points else "no point at which the sides change differently"
    else:
        found = counted(n_points, "shared change point") if n_points else "no shared change point"
    return (
        f"{analysis.name}, {counted(analysis.n_subjects, 'subject')}: {found} "
        f"(p < {LEVEL}, family-wise corrected over time)."
    )


def point_text(analysis: TimeAnalysis, point: SharedPoint) -> str:
    """Return a point's time, interval, p-value and kind, on one line."""
    change, seconds = point.change, analysis.seconds(point.change_point)
    time = "" if seconds is None else f"{seconds:g} s; "
    parts = [
        f"volume {point.change_point} ({time}95% CI volumes {point.ci_low} to {point.ci_high}): "
        f"p = {point.p_value:.2g}, effect {point.effect:.2g}",
        KINDS[change.kind],
        counted(len(change.significant_rois), "ROI"),
    ]
    if change.motion and change.motion.p_value < LEVEL:
        parts.append(
            f"head motion changes too (FD {change.motion.difference:+.2g} mm, "
            f"p = {change.motion.p_value:.2g})"
        )
    return "; ".join(parts)


def cautions(analysis: TimeAnalysis) -> list[str]:
    """Return the sentences without which a reader could misread the points, or their absence."""
    if not (findings := analysis.findings):
        return []
    if findings.is_mostly_significant and findings.points:
        return [
            f"Most of the run ({findings.significant_share:.0%}) is within "
            f"{findings.curves[0].window} volumes of a significant change, as in a film or a fast "
            "design. The points are only the most prominent."
        ]
    if findings.p_value < LEVEL and not findings.points:
        return [
            f"The effect passes the threshold (p = {findings.p_value:.2g}) but has no distinct "
            "peak there, as with a slow drift or a transient at the run's edge."
        ]
    return []


def methods_text(results: TimeAnalyses) -> str:
    """Return the methods paragraph of the tests that ran; empty if none did."""
    if not (tested := results.tested):
        return ""
    findings = [analysis.findings for analysis in tested if analysis.findings]
    parcellations = [analysis.parcellation for analysis in tested if analysis.parcellation]
    windows = sorted({curve.window for one in findings for curve in one.curves})
    n_components = listed(sorted({min(N_COMPONENTS, len(p.rois)) for p in parcellations}), "or")
    design = results.design
    sentences = [
        (
            f"Times at which {design.column} {listed(design.labels)} change differently were"
            if design
            else "Shared change points were"
        )
        + " tested on the pooled series, with subjects as the unit.",
        f"Each run lost its first {SETTLING_SECONDS:g} s (at least {SETTLING_VOLUMES} volumes), "
        "and was z-scored, prewhitened by its mean spectrum, whitened by the subject's regularised "
        f"covariance and projected on the group's {n_components} leading principal components.",
        f"For unit-length volumes y, a subject's step was the mean of yyᵀ and of {MEAN_WEIGHT:g}y "
        "in a window after each time less that in the window before, averaged over the subject's "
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
            + ("" if design else " A run's own time was its CUSUM peak along the others' step."),
            f"Equally long stretches on both sides of a point (up to {SPAN_WINDOWS} windows) were "
            "compared by the same test in each ROI's correlations, family-wise corrected over "
            "ROIs, and in the mean Pearson correlation within and between communities, corrected "
            "over the pairs.",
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


def references(results: TimeAnalyses) -> list[str]:
    """Return the works that `methods_text` cites."""
    text = methods_text(results)
    return [work for citation, work in _REFERENCES.items() if citation in text]
