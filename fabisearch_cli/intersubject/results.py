"""What the analysis of one condition or comparison finds. Times count volumes of its `tr`."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fabisearch_cli.intersubject.cohort import Transients
from fabisearch_cli.intersubject.model import LEVEL

Kind = Literal["covariance", "evoked", "undetermined"]


@dataclass(frozen=True, eq=False)
class EffectCurve:
    """The effect over time at one window."""

    window: int
    times: np.ndarray
    effects: np.ndarray
    thresholds: np.ndarray  # the effect needed for p < 0.05, family-wise over times and windows
    p_values: np.ndarray  # corrected likewise

    @property
    def significant_stretches(self) -> list[tuple[int, int]]:
        """The first and last time of each unbroken series of significant tests."""
        edges = np.flatnonzero(np.diff(self.p_values < LEVEL, prepend=False, append=False))
        return [(int(self.times[a]), int(self.times[b - 1])) for a, b in edges.reshape(-1, 2)]


@dataclass(frozen=True)
class CommunityChange:
    """The mean correlation within or between communities; in a comparison, A minus B."""

    community_a: str
    community_b: str
    before: float
    after: float
    difference: float
    ci_low: float  # 95%, not corrected
    ci_high: float
    p_value: float  # family-wise corrected over the pairs


@dataclass(frozen=True)
class MotionChange:
    """Mean framewise displacement after a point less that before it, in mm."""

    difference: float
    ci_low: float
    ci_high: float
    p_value: float


@dataclass(frozen=True, eq=False)
class Change:
    """What differs between the `span` volumes before a point and those after it."""

    span: int
    roi_effects: np.ndarray  # NaN for an ROI that too few subjects have
    roi_p_values: np.ndarray  # family-wise corrected over the ROIs
    connectivity: tuple[CommunityChange, ...]
    p_covariance: float  # of a change in covariance, with the shared time courses regressed out
    p_mean: float  # of a step in the mean signal
    motion: MotionChange | None  # None where too few subjects' motion is known
    roi_differences: np.ndarray  # the step in each ROI's mean correlation with all the others
    signal_differences: np.ndarray  # the step in each ROI's mean signal, in standard deviations
    signal_p_values: np.ndarray  # of that step, family-wise corrected over the ROIs

    @property
    def kind(self) -> Kind:
        """Whether covariance changes, or only the mean signal is shown to, or neither is."""
        if self.p_covariance < LEVEL:
            return "covariance"
        return "evoked" if self.p_mean < LEVEL else "undetermined"

    @property
    def significant_rois(self) -> list[int]:
        """The positions of the ROIs with corrected p < 0.05, the largest effect first."""
        order = np.argsort(-self.roi_effects, kind="stable")
        return [int(roi) for roi in order if self.roi_p_values[roi] < LEVEL]

    @property
    def responding_rois(self) -> list[int]:
        """Likewise those whose mean signal changes."""
        order = np.argsort(-np.abs(self.signal_differences), kind="stable")
        return [int(roi) for roi in order if self.signal_p_values[roi] < LEVEL]


@dataclass(frozen=True, eq=False)
class SharedPoint:
    """A shared change point or, in a comparison, a time at which the sides change differently."""

    change_point: int
    p_value: float  # family-wise corrected over times and windows
    effect: float
    ci_low: int  # the time's 95% bootstrap interval, both ends included
    ci_high: int
    window: int
    n_subjects: int  # those with enough volumes on both sides
    own_times: tuple[int | None, ...]  # by run, in its own volumes; empty in a comparison
    change: Change


@dataclass(frozen=True, eq=False)
class SharedSegment:
    """The time between shared change points, with the subjects' mean Pearson correlations."""

    start: int
    stop: int
    correlations: np.ndarray  # ROIs × ROIs, NaN for a pair that no subject has


@dataclass(frozen=True, eq=False)
class Findings:
    """The test of one condition or comparison."""

    n_volumes: int
    tr: float
    n_draws: int
    p_value: float  # of the largest statistic, which may be at a drift and at no point
    curve: EffectCurve  # at the main window
    curves: tuple[EffectCurve, ...]  # at every window, the shortest first
    points: tuple[SharedPoint, ...]
    segments: tuple[SharedSegment, ...]  # empty without points, and in a comparison
    transients: Transients

    @property
    def significant_share(self) -> float:
        """The share of the run that significant tests cover, at the shortest window."""
        curve, covered = self.curves[0], np.zeros(self.n_volumes, dtype=bool)
        for first, last in curve.significant_stretches:
            covered[max(first - curve.window, 0) : last + curve.window] = True
        return float(covered.mean())

    @property
    def is_mostly_significant(self) -> bool:
        """Whether the subjects change together nearly all the time, as during a film."""
        return self.significant_share > 0.5
