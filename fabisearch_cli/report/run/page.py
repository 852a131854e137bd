"""The report of one run."""

import numpy as np

from fabisearch_cli.analysis.findings import Analysis
from fabisearch_cli.analysis.rank import rank_matters
from fabisearch_cli.detection.method import method_of
from fabisearch_cli.report.common.drawing import cluster_colour
from fabisearch_cli.report.common.pages import render
from fabisearch_cli.report.run.matrices import rank_figure
from fabisearch_cli.report.run.methods_text import methods_text
from fabisearch_cli.report.run.network_sections import network_sections
from fabisearch_cli.report.run.summary import answer, describe_run, qualifications
from fabisearch_cli.report.run.timeline import timeline_figure

_WELL_COVERED = 0.9


def run_page(analysis: Analysis, title: str) -> str:
    series, networks = analysis.series, network_sections(analysis)
    doubtful = np.flatnonzero(~series.usable | (series.coverage < _WELL_COVERED))
    method = method_of(series.settings)
    methods, references = methods_text(analysis)
    return render(
        "run/page.html",
        title=title,
        analysis=analysis,
        series=series,
        settings=series.settings,
        answer=answer(analysis),
        qualifications=qualifications(analysis),
        description=describe_run(analysis),
        method=method,
        refined=method.rule(series.settings) == "refined",
        rank_matters=rank_matters(series.settings),
        has_intervals=any(c.ci_low for c in analysis.candidates),
        moved_to={c.search_position: c.change_point for c in analysis.candidates if c.accepted},
        timeline=timeline_figure(analysis),
        networks=networks,
        cluster_colour=cluster_colour,
        viewer=networks.viewer,
        rank_curve=len(analysis.rank_estimate.losses) > 1 and rank_figure(analysis.rank_estimate),
        doubtful=[(series.rois.names[n], series.coverage[n], series.usable[n]) for n in doubtful],
        methods=methods,
        references=references,
    )
