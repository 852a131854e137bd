"""Select the results that a study's report leads with."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.intersubject.model import LEVEL
from fabisearch_cli.intersubject.results import SharedPoint
from fabisearch_cli.study.comparison.measures import Difference
from fabisearch_cli.study.density import Density, Peak
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.study.parcellation import Parcellation
from fabisearch_cli.study.shared.analyses import TimeAnalyses, TimeAnalysis


@dataclass(frozen=True)
class Located:
    """A point, with the analysis that found it."""

    analysis: TimeAnalysis
    point: SharedPoint
    is_confirmed: bool  # still significant when corrected for the conditions too
    condition: str  # empty if the study has only one

    @property
    def time(self) -> str:
        """Its time in seconds, or its volume where the TR is unknown."""
        seconds = self.analysis.seconds(self.point.change_point)
        return f"volume {self.point.change_point}" if seconds is None else f"{seconds:.0f} s"

    @property
    def name(self) -> str:
        """Its time, and its condition if there are several."""
        return self.time + f" in {self.condition}" * bool(self.condition)

    @property
    def interval(self) -> str:
        """The 95% confidence interval of its time, in the unit of `time`."""
        unit = self.analysis.tr or 1
        return f"{self.point.ci_low * unit:.0f} to {self.point.ci_high * unit:.0f}"

    @property
    def parcellation(self) -> Parcellation:
        """The ROIs that were tested at it."""
        assert self.analysis.parcellation
        return self.analysis.parcellation

    @property
    def is_evoked(self) -> bool:
        """Whether only the mean signal is shown to change, whose map then says where."""
        return self.point.change.kind == "evoked"

    @property
    def rois(self) -> list[int]:
        """The positions of its significant ROIs, the largest effect first."""
        change = self.point.change
        return change.responding_rois if self.is_evoked else change.significant_rois

    @property
    def roi_effects(self) -> np.ndarray:
        """Each ROI's effect, or at an evoked response its step in mean signal; NaN if untested."""
        change = self.point.change
        steps = np.where(np.isnan(change.roi_effects), np.nan, change.signal_differences)
        return steps if self.is_evoked else change.roi_effects


def points_of(results: TimeAnalyses) -> list[Located]:
    """List all the points, by condition and then by time."""
    return [
        Located(analysis, point, results.p_across_conditions(point) < LEVEL, condition)
        for analysis in results.tested
        for condition in [str(analysis.condition) * (len(results.analyses) > 1)]
        for point in analysis.points
    ]


def confirmed_points(results: TimeAnalyses) -> list[Located]:
    """List the points that stay significant when corrected for the conditions too."""
    return [one for one in points_of(results) if one.is_confirmed]


def confirmed_peaks(overview: Overview, density: Density) -> list[Peak]:
    """List a density's peaks that stay significant when corrected for the conditions too."""
    return [p for p in density.significant_peaks if overview.p_across_conditions(p) <= LEVEL]


def differing_measures(overview: Overview) -> list[Difference]:
    """List the measures that differ between the sides, the smallest p first.

    There are none where most runs have one segment, as the measures then restate run length.
    """
    if not (overview.measure_comparison and has_dynamics(overview)):
        return []
    differences = overview.measure_comparison.differences
    return sorted((one for one in differences if one.is_significant), key=lambda d: d.p_adjusted)


def has_dynamics(overview: Overview) -> bool:
    """Tell whether enough runs have change points of their own to draw and to measure."""
    return bool(overview.dynamics and overview.dynamics.is_measurable)


def most_significant(results: TimeAnalyses, most: int) -> list[TimeAnalysis]:
    """Choose the tested analyses with points and the smallest p, and keep their order."""
    ranked = sorted(
        results.tested, key=lambda a: (not a.points, a.findings.p_value if a.findings else 1)
    )
    return [analysis for analysis in results.tested if analysis in ranked[:most]]


def mapped_point(results: TimeAnalyses, shown: Sequence[TimeAnalysis]) -> Located | None:
    """Choose the point whose ROIs the opening figure shows: the one with the most.

    A change in connectivity comes before an evoked response, unless most points are evoked.
    """
    candidates = [one for one in points_of(results) if one.analysis in shown and one.rois]
    is_evoked = 2 * sum(one.is_evoked for one in candidates) > len(candidates)
    return max(
        candidates,
        key=lambda one: (one.is_confirmed, one.is_evoked == is_evoked, len(one.rois)),
        default=None,
    )


def events_of(overview: Overview, analysis: TimeAnalysis) -> tuple[Event, ...]:
    """Return an analysis's events; none if it compares conditions that have different ones."""
    conditions = dict.fromkeys(run.condition for run in analysis.runs)
    distinct = {events for condition in conditions if (events := overview.events(condition))}
    return distinct.pop() if len(distinct) == 1 else ()


def has_named_communities(parcellation: Parcellation) -> bool:
    """Tell whether the communities' names say more than the ROIs' own."""
    return parcellation.source != "clustering" and len(set(parcellation.communities)) > 1


def with_communities(overview: Overview, rois: Rois) -> Rois:
    """Give ROIs the named communities that the pooled tests used, so that all figures agree."""
    for one in filter(None, (analysis.parcellation for analysis in overview.shared.tested)):
        if one.rois.names == rois.names and has_named_communities(one):
            return one.rois
    return rois
