"""Write the group's tables and its report."""

from typing import Any

import numpy as np

from fabisearch_cli.group.overview import Overview
from fabisearch_cli.group.retest import MARGIN
from fabisearch_cli.report.common.glass_brain import BY_HEMISPHERE, brain_uri
from fabisearch_cli.report.common.pages import render
from fabisearch_cli.report.common.scene import scene_of
from fabisearch_cli.report.common.viewer import viewer_data
from fabisearch_cli.report.study import figures
from fabisearch_cli.report.study.summary import summary

_MOST_DENSITIES, _MOST_STATES_DRAWN = 12, 6
_STATE_EDGES = 50


def group_page(overview: Overview, title: str) -> str:
    """Return the report's HTML."""
    plan = overview.plan
    networks, aggregate = overview.networks, overview.aggregate
    scene = networks and scene_of(networks.rois, np.any(networks.degrees >= 0, axis=0))
    brains: list[dict[str, Any]] = []
    if networks and scene and aggregate:
        drawn = [scene.edges(aggregate.adjacency, "Aggregate network")]
        brains = [{"edges": e, "image": brain_uri(scene, e, BY_HEMISPHERE)} for e in drawn]
    filled = [density for density in overview.densities if density.counts.any()]
    # Where not all can be drawn, those with something to show are.
    shown = sorted(filled, key=lambda density: not density.significant_peaks)[:_MOST_DENSITIES]
    slots = {density.condition for density in shown}
    return render(
        "group.html",
        title=f"Group report: {title}",
        overview=overview,
        plan=plan,
        summary=summary(overview),
        margin=MARGIN,
        raster=figures.change_point_figure(overview.members),
        densities=[
            (str(d.condition), d, figures.density_figure(d)) for d in filled if d.condition in slots
        ],
        more_densities=len(filled) > _MOST_DENSITIES,
        degrees=networks and figures.degree_figure(networks),
        brains=brains,
        viewer=scene and brains and viewer_data(scene, [brain["edges"] for brain in brains]),
    )
