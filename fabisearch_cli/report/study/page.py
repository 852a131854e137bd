"""A study's report as one HTML page, which opens with the finding."""

import base64
from collections.abc import Sequence
from typing import Any

from fabisearch_cli.group.comparison.text import comparison_summary, design_in_words
from fabisearch_cli.group.dynamics.text import dynamics_summary
from fabisearch_cli.group.overview import Overview
from fabisearch_cli.group.retest import MARGIN
from fabisearch_cli.group.shared.analyses import TimeAnalyses
from fabisearch_cli.group.shared.text import cautions, headline
from fabisearch_cli.intersubject.model import LEVEL
from fabisearch_cli.report.common.pages import render
from fabisearch_cli.report.common.references import cited_in
from fabisearch_cli.report.common.viewer import viewer_data
from fabisearch_cli.report.study import page_tables
from fabisearch_cli.report.study.figures import StudyFigure, aggregate_scene
from fabisearch_cli.report.study.finding import finding, no_comparison_note, time_text
from fabisearch_cli.report.study.methods import methods_paragraphs
from fabisearch_cli.report.study.summary import density_lines, sample_line
from fabisearch_cli.wording import some_of


def study_page(
    overview: Overview, title: str, pictures: Sequence[tuple[StudyFigure, bytes]]
) -> str:
    """Return the report's HTML, given its figures with their PNGs, the finding's first."""
    figures = {
        one.name: {"about": one, "uri": f"data:image/png;base64,{base64.b64encode(png).decode()}"}
        for one, png in pictures
    }
    opening = figures.pop(next(iter(figures)), None) if figures else None
    dynamics, measures = overview.dynamics, overview.measure_comparison
    has_states = dynamics and len(dynamics.states) > 1
    paragraphs, placed = methods_paragraphs(overview), aggregate_scene(overview)
    return render(
        "study/page.html",
        title=f"Group report: {title}",
        overview=overview,
        finding=finding(overview),
        cautions=_cautions(overview),
        sample=sample_line(overview),
        opening=opening,
        figures=figures,
        design=overview.design and design_in_words(overview.design),
        compared=overview.compared and _pooled(overview, overview.compared),
        measure_line=measures and comparison_summary(measures)[0],
        measures=measures and page_tables.measure_table(measures),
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
    used = [a.parcellation for a in results.tested if a.points and a.parcellation]
    return {
        "lines": [" ".join([headline(one), *cautions(one)]) for one in results.analyses],
        "points": page_tables.point_table(overview, results),
        "pairs": page_tables.pair_table(results),
        "origins": list(dict.fromkeys(one.origin for one in used if one.source != "labels")),
    }


def _cautions(overview: Overview) -> list[str]:
    """Return what a reader of the finding alone must know not to misread it."""
    results, told = overview.compared or overview.shared, []
    moving = [
        time_text(analysis, point)
        for analysis in results.tested
        for point in analysis.points
        if point.change.motion and point.change.motion.p_value < LEVEL
    ]
    if moving:
        told.append(f"Head motion changes too at {some_of(moving)}, and may explain the effect.")
    if not overview.design and (note := no_comparison_note(overview)):
        told.append(note)
    if overview.design and overview.dynamics and not overview.dynamics.is_measurable:
        told.append(dynamics_summary(overview.dynamics)[0])
    return told
