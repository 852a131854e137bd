"""Choose a study's figures, put them in order and write their captions."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from fabisearch_cli.core.run import by_condition
from fabisearch_cli.intersubject.model import LEVEL
from fabisearch_cli.report.common.glass_brain import BY_HEMISPHERE, brain_figure
from fabisearch_cli.report.common.scene import Edges, Scene, scene_of
from fabisearch_cli.report.study import matrix_figures, run_figures
from fabisearch_cli.report.study.captioned import StudyFigure, selection_note
from fabisearch_cli.report.study.measure_figure import (
    drawn_measures,
    measure_figure,
    measure_values,
)
from fabisearch_cli.report.study.pooled_captions import captioned_pooled_figures
from fabisearch_cli.report.study.selection import (
    confirmed_peaks,
    confirmed_points,
    differing_measures,
    has_dynamics,
    most_significant,
    points_of,
    with_communities,
)
from fabisearch_cli.report.study.style import WIDTH, journal_style
from fabisearch_cli.report.study.time_grid import MOST_ACROSS
from fabisearch_cli.study.dynamics.analysis import Dynamics
from fabisearch_cli.study.overview import Overview


def figures_of(overview: Overview) -> dict[str, Callable[[], Figure]]:
    """Return a function that draws each of the study's figures, by name; the finding is first."""
    return {one.name: journal_style()(one.draw) for one in study_figures(overview)}


def study_figures(overview: Overview) -> list[StudyFigure]:
    """List the figures that have something to show in this study, the finding's first."""
    compared = (
        list(captioned_pooled_figures(overview, overview.compared)) if overview.compared else []
    )
    measures = list(_measures(overview))
    has_points = overview.compared and confirmed_points(overview.compared)
    is_led_by_measures = differing_measures(overview) and not has_points
    leading = measures + compared if is_led_by_measures else compared + measures
    is_shown = points_of(overview.shared) or not compared
    shared = list(captioned_pooled_figures(overview, overview.shared)) if is_shown else []
    single = list(_change_points(overview))
    dynamics = overview.dynamics
    states = list(_states(overview, dynamics)) if dynamics and dynamics.states[1:] else []
    following = [*states, *single] if shared or leading else [*single, *states]
    return [*leading, *shared, *following, *_networks(overview)]


def aggregate_scene(overview: Overview) -> tuple[Scene, Edges] | None:
    """Place the aggregate network on the brain; None without networks or coordinates."""
    networks, aggregate = overview.networks, overview.aggregate
    if not (networks and aggregate and aggregate.hubs):
        return None
    scene = scene_of(
        with_communities(overview, networks.rois), np.any(networks.degrees >= 0, axis=0)
    )
    return (scene, scene.edges(aggregate.adjacency, "Aggregate network")) if scene else None


def _measures(overview: Overview) -> Iterator[StudyFigure]:
    comparison = overview.measure_comparison
    if comparison and has_dynamics(overview) and drawn_measures(comparison):
        adjusted = ", adjusted for the covariates" * bool(comparison.design.covariate_names)
        yield StudyFigure(
            "compare_measures",
            partial(measure_figure, comparison),
            "Each dot is a subject, and each bar a side's plain mean. The p-values are family-wise "
            f"corrected over all the measures in the table{adjusted}.",
            ["figure_compare_measures.csv", "compare_measures.csv"],
            {"figure_compare_measures.csv": measure_values(comparison)},
        )


def _change_points(overview: Overview) -> Iterator[StudyFigure]:
    densities = overview.densities
    has_peaks = any(confirmed_peaks(overview, density) for density in densities)
    opening = most_significant(overview.shared, MOST_ACROSS)
    drawn_already = {analysis.condition for analysis in opening}
    is_new = any(d.counts.any() and d.condition not in drawn_already for d in densities)
    if not (has_peaks or is_new or (densities and not opening)):
        return
    ranked = sorted(densities, key=lambda d: (not confirmed_peaks(overview, d), -d.counts.sum()))
    chosen = {density.condition for density in ranked[: run_figures.MOST_CONDITIONS]}
    shown = [density for density in densities if density.condition in chosen]
    caption, tables = "Each tick is a change point found in one run.", ["changepoints.csv"]
    if any(density.is_tested for density in shown):
        caption += (
            f" The curve is their density, and the dashed line its threshold for p < {LEVEL}, "
            "family-wise corrected over time, against randomly placed change points."
        )
        tables += ["density.csv", "peaks.csv"]
    yield StudyFigure(
        "changepoints",
        partial(run_figures.change_point_figure, overview, shown),
        caption + selection_note(shown, len(densities), "conditions", "most to show"),
        tables,
    )


def _states(overview: Overview, dynamics: Dynamics) -> Iterator[StudyFigure]:
    conditions = list(by_condition([one.run for one in dynamics.runs if one.states]))
    shown = conditions[: run_figures.MOST_CONDITIONS]
    yield StudyFigure(
        "states",
        partial(run_figures.state_figure, overview, dynamics),
        "Each visit to a state has that state's colour and number."
        + selection_note(shown, len(conditions), "conditions", "most runs"),
        ["state_visits.csv"],
    )
    assert dynamics.rois
    states, rois = (
        dynamics.states[: matrix_figures.MOST_STATES],
        with_communities(overview, dynamics.rois),
    )
    yield StudyFigure(
        "state_connectivity",
        partial(matrix_figures.state_connectivity_figure, dynamics, rois),
        "Each state's mean Pearson correlations, minus each subject's own mean."
        + selection_note(states, len(dynamics.states), "states", "largest occupancy"),
        [f"state-{state.number:02d}_demeaned.csv" for state in states],
    )


def _networks(overview: Overview) -> Iterator[StudyFigure]:
    if not (networks := overview.networks):
        return
    if placed := aggregate_scene(overview):
        yield StudyFigure(
            "aggregate",
            partial(brain_figure, *placed, BY_HEMISPHERE, width=WIDTH, title="Aggregate network"),
            f"The aggregate network: {placed[1].caption}. ROIs are sized by degree.",
            ["aggregate_edges.csv", "hubs.csv"],
        )
    # In a network that is cut into clusters, an ROI's degree only restates its cluster's size.
    if not any(place.run.settings.clusters for place in networks.places):
        yield StudyFigure(
            "degrees",
            partial(run_figures.degree_figure, overview, networks),
            "The ROIs' degrees in every run's current segment, on a logarithmic colour scale.",
            ["degrees.csv"],
        )
