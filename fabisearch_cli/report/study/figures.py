"""Choose a study's figures, put them in order and write their captions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from fabisearch_cli.group.dynamics.analysis import Dynamics
from fabisearch_cli.group.members import by_condition
from fabisearch_cli.group.overview import Overview
from fabisearch_cli.group.shared.analyses import TimeAnalyses, TimeAnalysis
from fabisearch_cli.intersubject.model import LEVEL
from fabisearch_cli.report.common.glass_brain import BY_HEMISPHERE, brain_figure
from fabisearch_cli.report.common.labels import short
from fabisearch_cli.report.common.scene import Edges, Scene, scene_of
from fabisearch_cli.report.study import matrix_figures, pooled_figures, run_figures
from fabisearch_cli.report.study.measure_figure import (
    drawn_measures,
    measure_figure,
    measure_values,
)
from fabisearch_cli.report.study.phrases import side_names
from fabisearch_cli.report.study.roi_figures import roi_figure
from fabisearch_cli.report.study.selection import (
    Located,
    confirmed_peaks,
    confirmed_points,
    differing_measures,
    has_dynamics,
    mapped_point,
    most_significant,
    points_of,
    with_communities,
)
from fabisearch_cli.report.study.style import WIDTH, journal_style
from fabisearch_cli.report.study.time_grid import MOST_ACROSS
from fabisearch_cli.wording import listed

_MOST_CURVES, _MOST_POINTS = 12, 8


@dataclass(frozen=True)
class StudyFigure:
    """A figure that can be drawn, with its caption and the tables that hold its numbers."""

    name: str
    draw: Callable[[], Figure]
    caption: str
    tables: Sequence[str]
    own_tables: dict[str, str] = field(default_factory=dict)  # those that no analysis writes

    @property
    def file(self) -> str:
        """The name of its PDF."""
        return f"figure_{self.name}.pdf"


def figures_of(overview: Overview) -> dict[str, Callable[[], Figure]]:
    """Return a function that draws each of the study's figures, by name; the finding is first."""
    return {one.name: journal_style()(one.draw) for one in study_figures(overview)}


def study_figures(overview: Overview) -> list[StudyFigure]:
    """List the figures that have something to show in this study, the finding's first."""
    compared = list(_pooled(overview, overview.compared)) if overview.compared else []
    measures = list(_measures(overview))
    has_points = overview.compared and confirmed_points(overview.compared)
    is_led_by_measures = differing_measures(overview) and not has_points
    leading = measures + compared if is_led_by_measures else compared + measures
    is_shown = points_of(overview.shared) or not compared
    shared = list(_pooled(overview, overview.shared)) if is_shown else []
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


def _pooled(overview: Overview, results: TimeAnalyses) -> Iterator[StudyFigure]:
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
            f"The effect over time in each condition.{_chosen(shown, n_tested, 'conditions')}",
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
            + " At an evoked response they are of the mean signal." * any(m.is_evoked for m in maps)
            + _chosen(maps, len(with_rois), "times", "largest effects"),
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
            f"{_chosen(changes, len(with_pairs), 'times', 'largest effects')}",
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
    has_ticks = any(member.change_points for analysis in shown for member in analysis.members)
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
        " ".join(sentences) + _chosen(shown, len(results.tested), "conditions"),
        tables,
    )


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
        caption + _chosen(shown, len(densities), "conditions", "most to show"),
        tables,
    )


def _states(overview: Overview, dynamics: Dynamics) -> Iterator[StudyFigure]:
    conditions = list(by_condition([run.member for run in dynamics.runs if run.states]))
    shown = conditions[: run_figures.MOST_CONDITIONS]
    yield StudyFigure(
        "states",
        partial(run_figures.state_figure, overview, dynamics),
        "Each visit to a state has that state's colour and number."
        + _chosen(shown, len(conditions), "conditions", "most runs"),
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
        + _chosen(states, len(dynamics.states), "states", "largest occupancy"),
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
    if not any(place.member.run.settings.clusters for place in networks.places):
        yield StudyFigure(
            "degrees",
            partial(run_figures.degree_figure, overview, networks),
            "The ROIs' degrees in every run's current segment, on a logarithmic colour scale.",
            ["degrees.csv"],
        )


def _largest(points: Sequence[Located]) -> list[Located]:
    """Keep the points with the largest effects, in their order."""
    largest = sorted(points, key=lambda one: -one.point.effect)[:_MOST_POINTS]
    return [one for one in points if one in largest]


def _chosen(shown: Sequence[object], total: int, things: str, having: str = "smallest p") -> str:
    return f" Of {total} {things}, the {len(shown)} with the {having} are drawn." * (
        len(shown) < total
    )
