"""Write a study's report as one HTML page, which opens with the finding."""

import re
from collections.abc import Sequence
from typing import Any

from fabisearch_cli.report.common.pages import render
from fabisearch_cli.report.common.references import cited_in
from fabisearch_cli.report.common.viewer import viewer_data
from fabisearch_cli.report.study import page_tables
from fabisearch_cli.report.study.captioned import StudyFigure
from fabisearch_cli.report.study.figures import aggregate_scene
from fabisearch_cli.report.study.finding import finding
from fabisearch_cli.report.study.methods import methods_paragraphs
from fabisearch_cli.report.study.qualifications import cautions, details, no_comparison_note
from fabisearch_cli.report.study.selection import has_dynamics, points_of
from fabisearch_cli.report.study.summary import density_lines, sample_line
from fabisearch_cli.study.comparison.text import comparison_summary, design_in_words
from fabisearch_cli.study.dynamics.old_retest import MARGIN
from fabisearch_cli.study.dynamics.text import dynamics_summary
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.study.shared import text as pooled_text
from fabisearch_cli.study.shared.analyses import TimeAnalyses

# The closing parenthesis of a finding, with its sample and p-value, is set in lighter type.
_STATISTICS = re.compile(r"(?=\([^()]*\)\.$)")


def study_page(overview: Overview, title: str, pictures: Sequence[tuple[StudyFigure, str]]) -> str:
    """Return the report's HTML, given its figures with their data URIs, the finding's first."""
    figures = {
        one.name: {"about": one, "uri": uri, "number": number}
        for number, (one, uri) in enumerate(pictures, 1)
    }
    opening = figures.pop(next(iter(figures)), None) if figures else None
    dynamics, measures = overview.dynamics, overview.measure_comparison
    has_states = dynamics and len(dynamics.states) > 1
    paragraphs, placed = methods_paragraphs(overview), aggregate_scene(overview)
    return render(
        "study/page.html",
        title=f"Group report: {title}",
        overview=overview,
        finding=_STATISTICS.split(finding(overview), maxsplit=1),
        details=details(overview),
        cautions=cautions(overview),
        sample=sample_line(overview),
        opening=opening,
        figures=figures,
        design=overview.design and design_in_words(overview.design),
        compared=overview.compared and _pooled(overview, overview.compared),
        measure_line=measures and comparison_summary(measures)[0],
        measures=measures and page_tables.measure_table(measures),
        has_dynamics=has_dynamics(overview),
        shared=_pooled(overview, overview.shared),
        no_comparison=no_comparison_note(overview),
        dynamics_lines=dynamics_summary(dynamics) if dynamics else [],
        states=dynamics and has_states and page_tables.state_table(dynamics),
        state_events=dynamics and page_tables.state_event_table(dynamics),
        density_lines=density_lines(overview),
        peaks=page_tables.peak_table(overview),
        retests=page_tables.retest_table(overview),
        margin=MARGIN,
        hubs=page_tables.hub_table(overview),
        methods=paragraphs,
        references=cited_in(" ".join(paragraphs)),
        viewer=placed and viewer_data(placed[0], [placed[1]]),
    )


def _pooled(overview: Overview, results: TimeAnalyses) -> dict[str, Any]:
    # The finding has already said what a lone analysis found.
    is_told = len(results.analyses) == 1 and results is (overview.compared or overview.shared)
    lines = [
        " ".join([pooled_text.headline(one)] * (not is_told) + pooled_text.cautions(one))
        for one in results.analyses
    ]
    pairs = page_tables.pair_table(results)
    used = [one.parcellation for one in points_of(results) if pairs or one.rois]
    return {
        "lines": list(filter(None, lines)),
        "points": page_tables.point_table(overview, results),
        "pairs": pairs,
        "origins": list(dict.fromkeys(one.origin for one in used if one.source != "labels")),
    }
