"""What changes at each point: in ROIs, between communities, in kind, and in head motion."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fabisearch_cli.intersubject.cohort import Cohort, Run
from fabisearch_cli.intersubject.evoked import covariance_and_mean_p
from fabisearch_cli.intersubject.model import Model, step_down_p
from fabisearch_cli.intersubject.results import Change, CommunityChange, MotionChange, SharedSegment
from fabisearch_cli.intersubject.scores import FEWEST_VOLUMES, Scores, SubjectSeries
from fabisearch_cli.intersubject.whitening import unit_rows
from fabisearch_cli.runtime import Progress

# A point is described by at most this many of its windows on each side.
SPAN_WINDOWS = 2
# The ROIs' steps at more points than fit in this many bytes take another reading of the runs.
_MEMORY = 600e6


@dataclass(frozen=True)
class Sides:
    """The two stretches that describe a point.

    They are equally long, since a correlation's expected value depends on the stretch's length.
    """

    time: int
    span: int
    window: int

    @property
    def near(self) -> "Sides":
        """The same, but no longer than the window: for means, which drift."""
        return replace(self, span=min(self.span, self.window))

    def rows(self, times: np.ndarray) -> tuple[slice, slice] | None:
        """Return equally many of a run's rows before and after; None if they are too few."""
        first, middle, last = np.searchsorted(times, self.time + self.span * np.arange(-1, 2))
        size = min(middle - first, last - middle)
        if size < FEWEST_VOLUMES:
            return None
        return slice(middle - size, middle), slice(middle, middle + size)


def sides_of(times: Sequence[int], windows: Sequence[int], cohort: Cohort) -> list[Sides]:
    """Give each point the longest sides that reach neither a neighbour nor an end."""
    gaps = np.diff([cohort.start, *times, cohort.stop])
    return [
        Sides(time, int(min(before, after, SPAN_WINDOWS * window)), window)
        for time, window, (before, after) in zip(times, windows, pairwise(gaps), strict=True)
    ]


def _unit_columns(values: np.ndarray) -> np.ndarray:
    """Centre and scale volumes × ROIs, so that the columns' dot products are correlations."""
    return unit_rows((values - values.mean(axis=0)).T).T


class _PointSteps:
    """Collects each run's correlations around one point."""

    def __init__(
        self, sides: Sides, n_runs: int, axes: np.ndarray, communities: Sequence[str]
    ) -> None:
        self._sides, self._axes = sides, axes
        self._names = list(dict.fromkeys(communities))
        self._membership = np.equal.outer(communities, self._names).astype(np.float32)
        self._pairs = np.triu_indices(len(self._names))
        self._rois = np.zeros((len(axes), n_runs, axes.shape[1]), dtype=np.float16)
        self._has_roi = np.zeros((len(axes), n_runs), dtype=bool)
        self._means = np.full((2, n_runs, len(self._pairs[0])), np.nan)
        self._strengths, self._signals = np.full((2, n_runs, len(axes)), np.nan)

    def add(self, run: int, times: np.ndarray, plain: np.ndarray, filtered: np.ndarray) -> None:
        if not (rows := self._sides.rows(times)):
            return
        usable = plain[rows[0].start : rows[1].stop].any(axis=0)
        # Spatial whitening would mix the ROIs, and hide a change in their strongest components.
        before, after = (_unit_columns(unit_rows(filtered[side] * usable)) for side in rows)
        self._rois[:, run] = after.T @ (after @ self._axes) - before.T @ (before @ self._axes)
        self._has_roi[:, run] = usable
        if near := self._sides.near.rows(times):
            step = plain[near[1]].mean(axis=0) - plain[near[0]].mean(axis=0)
            self._signals[run, usable] = step[usable]
        before, after = (_unit_columns(plain[side]) for side in rows)
        step = after.sum(axis=1) @ after - before.sum(axis=1) @ before
        self._strengths[run, usable] = step[usable] / max(usable.sum() - 1, 1)
        sizes = usable @ self._membership
        n_pairs = (np.outer(sizes, sizes) - np.diag(sizes))[self._pairs]
        for means, side in zip(self._means, (before, after), strict=True):
            totals = side @ self._membership
            sums = (totals.T @ totals - np.diag(sizes))[self._pairs]
            means[run] = sums / np.where(n_pairs, n_pairs, np.nan)

    def roi_map(self, cohort: Cohort, model: Model) -> tuple[np.ndarray, np.ndarray]:
        effects = np.full(len(self._rois), np.nan)
        statistics = np.full((model.n_draws + 1, len(self._rois)), -np.inf)
        for roi, (rows, valid) in enumerate(zip(self._rois, self._has_roi, strict=True)):
            steps, present = cohort.by_subject(rows.astype(np.float32), valid)
            if test := model.agreement(unit_rows(steps), present):
                effects[roi], statistics[:, roi] = test.effect, test.statistics
        return effects, np.where(np.isnan(effects), np.nan, step_down_p(statistics))

    def roi_steps(self, cohort: Cohort, model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        strengths, signals = (
            model.estimates(cohort.measures_by_subject(steps))
            for steps in (self._strengths, self._signals)
        )
        return strengths.values, signals.values, signals.p_values

    def connectivity(self, cohort: Cohort, model: Model) -> tuple[CommunityChange, ...]:
        before, after = map(cohort.measures_by_subject, self._means)
        level, step = model.estimates(before).values, model.estimates(after - before)
        columns = level, level + step.values, step.values, step.low, step.high, step.p_values
        return tuple(
            CommunityChange(self._names[a], self._names[b], *map(float, numbers))
            for a, b, *numbers in zip(*self._pairs, *columns, strict=True)
            if not np.isnan(numbers[0])
        )


class _SegmentMeans:
    """Averages the correlation matrices of each segment, over runs and then over subjects."""

    def __init__(self, bounds: Sequence[int], n_rois: int) -> None:
        self._bounds = bounds
        self._totals, self._counts = np.zeros((2, max(len(bounds) - 1, 0), n_rois, n_rois), "f")

    def add(self, times: Sequence[np.ndarray], series: Sequence[np.ndarray]) -> None:
        for number, bounds in enumerate(pairwise(self._bounds)):
            parts = [
                s[slice(*np.searchsorted(t, bounds))] for t, s in zip(times, series, strict=True)
            ]
            if parts := [_unit_columns(part) for part in parts if len(part) >= FEWEST_VOLUMES]:
                stacked = np.vstack(parts)
                usable = np.array([part.any(axis=0) for part in parts], dtype=np.float32)
                n_runs = np.float32(len(parts)) if usable.all() else usable.T @ usable
                self._totals[number] += stacked.T @ stacked / np.maximum(n_runs, 1)
                self._counts[number] += n_runs > 0

    def segments(self) -> tuple[SharedSegment, ...]:
        means = self._totals / np.where(self._counts, self._counts, np.nan)
        return tuple(
            SharedSegment(start, stop, matrix)
            for (start, stop), matrix in zip(pairwise(self._bounds), means, strict=True)
        )


def _motion(cohort: Cohort, model: Model, sides: Sides) -> MotionChange | None:
    """Test the step in framewise displacement. Censored volumes count, as they moved most."""

    def step(run: Run) -> float:
        if run.displacement is None:
            return np.nan
        volumes = np.flatnonzero(np.isfinite(run.displacement))
        if not (rows := sides.near.rows(cohort.on_axis(run, volumes))):
            return np.nan
        before, after = (run.displacement[volumes[side]].mean() for side in rows)
        return float(after - before)

    found = model.estimates(cohort.measures_by_subject(np.array([[step(r)] for r in cohort.runs])))
    numbers = [float(column[0]) for column in (found.values, found.low, found.high, found.p_values)]
    return None if np.isnan(numbers[0]) else MotionChange(*numbers)


def describe(
    scores: Scores,
    model: Model,
    points: Sequence[Sides],
    communities: Sequence[str],
    with_segments: bool,
    progress: Progress,
) -> tuple[list[Change], tuple[SharedSegment, ...]]:
    """Read the runs again, and return each point's change and the segments between the points."""
    cohort, axes = scores.cohort, scores.axes
    n_runs = len(cohort.runs)
    at_once = max(int(_MEMORY // (2 * n_runs * axes.size)), 1)
    batches = [points[first : first + at_once] for first in range(0, len(points), at_once)]
    progress.stage("Describing the changes", cohort.n_subjects * len(batches) + len(points))
    bounds = [0, *(sides.time for sides in points), cohort.n_volumes] if with_segments else []
    means = _SegmentMeans(bounds, len(axes))
    changes = []
    for batch in batches:
        collected = [_PointSteps(sides, n_runs, axes, communities) for sides in batch]
        for subject in range(cohort.n_subjects):
            own = SubjectSeries(cohort, subject)
            if batch is batches[0]:
                means.add([cohort.times[run] for run in own.numbers], own.standardized)
            for n, run in enumerate(own.numbers):
                for steps in collected:
                    steps.add(run, cohort.times[run], own.standardized[n], own.filtered[n])
            progress.advance()
        for sides in batch:
            steps = collected.pop(0)
            changes.append(
                Change(
                    sides.span,
                    *steps.roi_map(cohort, model),
                    steps.connectivity(cohort, model),
                    *covariance_and_mean_p(scores, model, sides.time, sides.span, sides.window),
                    _motion(cohort, model, sides),
                    *steps.roi_steps(cohort, model),
                )
            )
            progress.advance()
    return changes, means.segments()
