"""The report of one run."""

from typing import Any

import numpy as np

from fabisearch_cli.analysis.findings import Analysis
from fabisearch_cli.report.glass_brain import brain_uri
from fabisearch_cli.report.matrices import colour_limit, consensus_figure, rank_figure, what_changed
from fabisearch_cli.report.methods_text import methods_text
from fabisearch_cli.report.pages import render
from fabisearch_cli.report.scene import scene_of
from fabisearch_cli.report.summary import answer, describe_shape, qualifications
from fabisearch_cli.report.timeline import timeline_figure
from fabisearch_cli.report.viewer import viewer_data

_MOST_SEGMENTS_DRAWN = 30
_WELL_COVERED = 0.9


def run_page(analysis: Analysis, title: str) -> str:
    series, networks = analysis.series, analysis.networks[:_MOST_SEGMENTS_DRAWN]
    scene = scene_of(series.rois, series.usable)
    limit = colour_limit(networks) if networks else 1.0
    segments: list[dict[str, Any]] = []
    for number, (before, network) in enumerate(zip((None, *networks), networks, strict=False), 1):
        edges = scene and scene.edges(network.adjacency, f"Segment {number}")
        segments.append(
            {
                "network": network,
                "matrices": consensus_figure(network, before, series.rois, limit),
                "edges": edges,
                "brain": scene and edges and brain_uri(scene, edges),
                "changes": before and what_changed(before, network, series.rois),
            }
        )
    doubtful = np.flatnonzero(~series.usable | (series.coverage < _WELL_COVERED))
    methods, references = methods_text(analysis)
    return render(
        "run.html",
        title=title,
        analysis=analysis,
        series=series,
        settings=series.settings,
        answer=answer(analysis),
        qualifications=qualifications(analysis),
        shape=describe_shape(series),
        timeline=timeline_figure(analysis),
        segments=segments,
        viewer=scene
        and segments
        and viewer_data(scene, [segment["edges"] for segment in segments]),
        rank_curve=len(analysis.rank_estimate.losses) > 1 and rank_figure(analysis.rank_estimate),
        doubtful=[(series.rois.names[n], series.coverage[n], series.usable[n]) for n in doubtful],
        methods=methods,
        references=references,
    )
