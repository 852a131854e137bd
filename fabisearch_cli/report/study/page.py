"""Write the group's tables and its report."""

from pathlib import Path
from typing import Any

import numpy as np

from fabisearch_cli.group.density import LEVEL
from fabisearch_cli.group.motifs import State
from fabisearch_cli.group.overview import Overview
from fabisearch_cli.group.retest import MARGIN
from fabisearch_cli.group.segments import SegmentNetworks
from fabisearch_cli.networks.clusters import cut_tree, matched_numbers, ward_tree
from fabisearch_cli.report.common.glass_brain import BY_HEMISPHERE, brain_uri
from fabisearch_cli.report.common.pages import render
from fabisearch_cli.report.common.scene import Edges, Scene, scene_of
from fabisearch_cli.report.common.viewer import viewer_data
from fabisearch_cli.report.study import figures
from fabisearch_cli.settings import DEFAULT_CLUSTERS
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.wording import counted, listed

_MOST_DENSITIES, _MOST_STATES_DRAWN = 12, 6
_STATE_EDGES = 50


def summary(overview: Overview) -> list[str]:
    members = overview.members
    lines = [
        f"{counted(sum(len(m.change_points or ()) for m in members), 'change point')} in "
        f"{counted(len(members), 'run')} of "
        f"{counted(len({m.subject for m in members}), 'subject')}."
    ]
    for density in overview.densities:
        if beyond := density.significant_peaks:
            where = f" in {density.condition}" if any(density.condition) else ""
            doubtful = [
                peak.volume for peak in beyond if overview.p_across_conditions(peak) > LEVEL
            ]
            doubt = _with_so_many_slots(doubtful, overview) if doubtful else ""
            lines.append(
                f"They gather beyond chance{where} near {'volumes' if beyond[1:] else 'volume'} "
                f"{listed([peak.volume for peak in beyond])}{doubt}."
            )
    if len(lines) == 1 and any(member.change_points for member in members):
        lines.append("Nowhere do they gather beyond chance.")
    if (motifs := overview.motifs) and not motifs.states:
        lines.append(f"No state recurs among the {len(motifs.state_of)} segments.")
    elif motifs:
        states = counted(len(motifs.states), "recurring state")
        weakly = ", but only weakly" * motifs.is_weak
        lines.append(f"The {len(motifs.state_of)} segments fall into {states}{weakly}.")
    return lines


def _with_so_many_slots(volumes: list[int], overview: Overview) -> str:
    n_slots = sum(density.is_tested for density in overview.densities)
    return f"; but among {n_slots} run slots, {listed(volumes)} could be chance"


def _state_pictures(scene: Scene, networks: SegmentNetworks, states: list[State]) -> list[Edges]:
    """Coloured by clusters of the ROIs that a state's segments link alike."""
    n_clusters = min(DEFAULT_CLUSTERS, max(len(networks.rois) // 2, 1))
    partitions = []
    for state in states:
        linked = networks.square(networks.counts(state.rows) / len(state.rows))
        np.fill_diagonal(linked, 1)
        partitions.append(cut_tree(ward_tree(linked @ linked), n_clusters))
    return [
        scene.by_cluster(clusters).edges(
            state.shared, f"State {state.number}", _STATE_EDGES, state.excess
        )
        for state, clusters in zip(states, matched_numbers(partitions), strict=True)
    ]


def group_page(overview: Overview, summary: list[str], plan: Plan) -> str:
    networks, aggregate, motifs = overview.networks, overview.aggregate, overview.motifs
    scene = networks and scene_of(networks.rois, np.any(networks.degrees >= 0, axis=0))
    brains: list[dict[str, Any]] = []
    if networks and scene and aggregate:
        drawn = [scene.edges(aggregate.adjacency, "Aggregate network")]
        if motifs and motifs.states:
            drawn += _state_pictures(scene, networks, motifs.states[:_MOST_STATES_DRAWN])
        brains = [{"edges": e, "image": brain_uri(scene, e, BY_HEMISPHERE)} for e in drawn]
    filled = [density for density in overview.densities if density.counts.any()]
    # Where not all can be drawn, those with something to show are.
    shown = sorted(filled, key=lambda density: not density.significant_peaks)[:_MOST_DENSITIES]
    slots = {density.condition for density in shown}
    return render(
        "group.html",
        title=f"Group report: {Path(plan.out).name}",
        overview=overview,
        plan=plan,
        summary=summary,
        margin=MARGIN,
        raster=figures.change_point_figure(overview.members),
        densities=[
            (str(d.condition), d, figures.density_figure(d)) for d in filled if d.condition in slots
        ],
        more_densities=len(filled) > _MOST_DENSITIES,
        degrees=networks and figures.degree_figure(networks),
        states=networks and motifs and figures.state_figure(networks, motifs, overview.densities),
        similarity=motifs and figures.similarity_figure(motifs),
        brains=brains,
        viewer=scene and brains and viewer_data(scene, [brain["edges"] for brain in brains]),
    )
