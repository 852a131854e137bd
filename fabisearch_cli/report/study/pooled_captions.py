"""Choose the figures of a pooled test over time, and write their captions."""

from collections.abc import Iterator, Sequence
from functools import partial

from fabisearch_cli.intersubject.model import LEVEL
from fabisearch_cli.report.common.labels import short
from fabisearch_cli.report.study import matrix_figures, pooled_figures
from fabisearch_cli.report.study.captioned import StudyFigure, selection_note
from fabisearch_cli.report.study.phrases import side_names
from fabisearch_cli.report.study.roi_figures import roi_figure
from fabisearch_cli.report.study.selection import (
    Located,
    mapped_point,
    most_significant,
    points_of,
)
from fabisearch_cli.report.study.time_grid import MOST_ACROSS
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.study.shared.analyses import TimeAnalyses, TimeAnalysis
from fabisearch_cli.wording import listed

_MOST_CURVES, _MOST_POINTS = 12, 8


def captioned_pooled_figures(overview: Overview, results: TimeAnalyses) -> Iterator[StudyFigure]:
    """Yield the figure of when and where, then those of the conditions, ROIs and communities."""
    if not results.tested:
        return
    prefix, n_tested = "compare" if results.design else "shared", len(results.tested)
    shown = most_significant(results, MOST_ACROSS)
    yield _opening(overview, results, shown, prefix)
    if n_tested > len(shown):
        shown = most_significant(results, _MOST_CURVES)
        yield StudyFigure(
            f"{prefix}_conditions",
            partial(pooled_figures.curves_figure, overview, results, shown),
            "The effect over time in each condition."
            + selection_note(shown, n_tested, "conditions"),
            [f"{prefix}_curve.csv", f"{prefix}_changepoints.csv"],
        )
    points = points_of(results)
    if (with_rois := [one for one in points if one.rois])[1:]:
        maps = _largest(with_rois)
        yield StudyFigure(
            f"{prefix}_rois",
            partial(roi_figure, maps),
            f"ROIs in colour have p < {LEVEL}, family-wise corrected over ROIs; times without one "
            "are left out. The maps were not tested against each other."
            + " At an evoked response they are of the mean signal."
            * any(run.is_evoked for run in maps)
            + selection_note(maps, len(with_rois), "times", "largest effects"),
            [f"{prefix}_rois.csv"],
        )
    with_pairs = [p for p in points if any(c.p_value < LEVEL for c in p.point.change.connectivity)]
    if with_pairs:
        changes = _largest(with_pairs)
        evoked = " An evoked response alters correlations too." * any(c.is_evoked for c in changes)
        sides = (
            " minus ".join(short(s, 14) for s in side_names(results.design))
            if results.design
            else None
        )
        yield StudyFigure(
            f"{prefix}_connectivity",
            partial(matrix_figures.community_figure, changes, sides),
            f"Mean Pearson correlation after each time minus that before it"
            f"{f', in {sides}' if sides else ''}. Dots mark p < {LEVEL}, family-wise corrected "
            f"over the pairs; times without one are left out.{evoked}"
            f"{' The panels were not tested against each other.' * (len(changes) > 1)}"
            f"{selection_note(changes, len(with_pairs), 'times', 'largest effects')}",
            [f"{prefix}_connectivity.csv"],
        )


def _opening(
    overview: Overview, results: TimeAnalyses, shown: Sequence[TimeAnalysis], prefix: str
) -> StudyFigure:
    windows = [analysis.findings.curve.window for analysis in shown if analysis.findings]
    windows = windows if len(set(windows)) > 1 else windows[:1]
    if not results.design:
        effect = "how alike different subjects' changes are (mean cosine similarity)"
    elif results.design.paired:
        effect = "how alike the subjects' paired differences in change are (mean cosine similarity)"
    else:
        effect = "the squared distance between the two groups' mean changes"
    sentences = [
        f"The effect is {effect}, between windows of {listed(windows)} volumes on either side.",
        f"The dashed line is the threshold for p < {LEVEL}, family-wise corrected over time.",
    ]
    tables = [f"{prefix}_curve.csv", f"{prefix}_changepoints.csv"]
    if any(p.window != a.findings.curve.window for a in shown if a.findings for p in a.points):
        sentences.append("Some marked times were found with another window than the curve's.")
    if not results.design and any(analysis.points for analysis in shown):
        sentences.append(
            "Dots estimate when each run makes the shared change; they are not tests of that run."
        )
        tables.append("shared_subjects.csv")
    has_ticks = any(run.change_points for analysis in shown for run in analysis.runs)
    if has_ticks and pooled_figures.subject_panels(overview, results, shown):
        sentences.append(
            "Ticks are change points found in a run by itself"
            + ("; only the curve tests the difference." if results.design else ".")
        )
        tables.append("changepoints.csv")
    if mapped := mapped_point(results, shown):
        which = ", at the time with the most" * (sum(len(a.points) for a in shown) > 1)
        what = "mean signal" if mapped.is_evoked else "connectivity"
        sentences.append(
            f"B colours the ROIs whose {what} changes{' differently' * bool(results.design)} "
            f"(p < {LEVEL}, family-wise corrected over ROIs){which}."
        )
        tables.append(f"{prefix}_rois.csv")
    return StudyFigure(
        prefix,
        partial(pooled_figures.opening_figure, overview, results, shown),
        " ".join(sentences) + selection_note(shown, len(results.tested), "conditions"),
        tables,
    )


def _largest(points: Sequence[Located]) -> list[Located]:
    """Keep the points with the largest effects, in their order."""
    largest = sorted(points, key=lambda one: -one.point.effect)[:_MOST_POINTS]
    return [one for one in points if one in largest]
