"""What changes at each point: its kind, the ROIs, the pairs of communities, and head motion."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from fabisearch_cli.core.signals import unit_columns, unit_length
from fabisearch_cli.intersubject.cohort import Cohort, PooledContrast, PooledRun
from fabisearch_cli.intersubject.scores import FEWEST_VOLUMES, Scores, SubjectSeries
from fabisearch_cli.intersubject.whitening import spatial_whitener
from fabisearch_cli.runtime import Progress
from fabisearch_cli.stats.correction import LEVEL, corrected_p, step_down_p
from fabisearch_cli.stats.linear_model import Agreement
from fabisearch_cli.stats.permutation import Estimates

ChangeKind = Literal["covariance", "evoked", "amplitude", "undetermined"]

# A point is described by at most this many of its windows on each side.
SPAN_WINDOWS = 2
N_TIME_COURSES = 6
# A point's time was chosen where noise helped, so a claim about connectivity takes this level.
STRICT_LEVEL = 0.02
# A trend is fitted over at least this long on each side: what is quicker is no drift.
TREND_SECONDS = 90.0
# The ROIs' steps at more points than fit in this many bytes take another reading of the runs.
_MEMORY = 600e6


@dataclass(frozen=True)
class CommunityChange:
    """The mean correlation within or between communities; in a comparison, its contrast."""

    community_a: str
    community_b: str
    before: float
    after: float
    difference: float
    ci_low: float  # 95%, not corrected
    ci_high: float
    p_value: float  # family-wise corrected over the pairs


@dataclass(frozen=True, eq=False)
class PointChange:
    """What differs between the `span` volumes before a point and those after it.

    The `Estimates` but for motion have a value for each ROI.
    """

    span: int
    roi_effects: np.ndarray  # NaN for an ROI that too few subjects have
    roi_p_values: np.ndarray  # family-wise corrected over the ROIs
    connectivity: tuple[CommunityChange, ...]
    p_covariance: float  # of a change in correlations, with the shared time courses regressed out
    p_mean: float  # of a step in the mean signal
    p_amplitude: float  # of a step in the ROIs' standard deviations
    p_abrupt: float  # the share of bootstrap samples in which a trend takes half of the step
    is_covariance: bool  # `p_covariance` passes the stricter level
    strength: Estimates  # the step in the mean correlation with all other ROIs
    signal: Estimates  # the step in the mean signal, in standard deviations
    amplitude: Estimates  # the step in the logarithm of the standard deviation
    motion: Estimates | None  # the step in mean framewise displacement, where that is known

    @property
    def kind(self) -> ChangeKind:
        """Whether correlations change, or only the mean signal or the amplitude is shown to."""
        if self.is_covariance:
            return "covariance"
        if self.p_mean < LEVEL and not self.p_amplitude < self.p_mean:
            return "evoked"
        return "amplitude" if self.p_amplitude < LEVEL else "undetermined"

    @property
    def is_abrupt(self) -> bool:
        """Whether it is shown to be a step, which a slow drift would not explain."""
        return self.p_abrupt < LEVEL

    @property
    def moves(self) -> bool:
        """Whether head motion changes too."""
        return bool(self.motion and self.motion.p_values[0] < LEVEL)

    @property
    def roi_map(self) -> tuple[np.ndarray, np.ndarray]:
        """Each ROI's value and corrected p-value, in the quantity that its `kind` names."""
        if steps := {"evoked": self.signal, "amplitude": self.amplitude}.get(self.kind):
            return steps.values, steps.p_adjusted
        return self.roi_effects, self.roi_p_values

    @cached_property
    def rois(self) -> list[int]:
        """The positions of the significant ROIs of `roi_map`, the largest first."""
        values, p_values = self.roi_map
        return [int(n) for n in np.argsort(-np.abs(values), kind="stable") if p_values[n] < LEVEL]


@dataclass(frozen=True, eq=False)
class SharedSegment:
    """The time between shared change points, with the subjects' mean Pearson correlations."""

    start: int
    stop: int
    correlations: np.ndarray  # ROIs × ROIs, NaN for a pair that no subject has


@dataclass(frozen=True)
class Flanks:
    """The two stretches that describe a point.

    They are equally long, since a correlation's expected value depends on the stretch's length.
    """

    time: int
    span: int
    window: int

    @property
    def near(self) -> "Flanks":
        """The same, but no longer than the window: for means, which drift."""
        return replace(self, span=min(self.span, self.window))

    def rows(self, times: np.ndarray) -> tuple[slice, slice] | None:
        """Return equally many of a run's rows before and after; None if they are too few."""
        first, middle, last = np.searchsorted(times, self.time + self.span * np.arange(-1, 2))
        size = min(middle - first, last - middle)
        if size < FEWEST_VOLUMES:
            return None
        return slice(middle - size, middle), slice(middle, middle + size)


def flanks_of(times: Sequence[int], windows: Sequence[int], cohort: Cohort) -> list[Flanks]:
    """Give each point the longest sides that reach neither a neighbour nor an end."""
    gaps = np.diff([cohort.start, *times, cohort.stop])
    return [
        Flanks(time, int(min(before, after, SPAN_WINDOWS * window)), window)
        for time, window, (before, after) in zip(times, windows, pairwise(gaps), strict=True)
    ]


class _Residuals:
    """Tells a change in correlations from an evoked response and from a change in amplitude.

    Each side loses its mean and the leading time courses of the other subjects' mean response, and
    is then standardised by itself. Both sides lose the same time courses, mirrored at the point, so
    that under the null they stay exchangeable; and a subject's own noise has no part in them.
    """

    def __init__(self, scores: Scores, contrast: PooledContrast, flanks: Flanks) -> None:
        self._scores, self._flanks = scores, flanks
        n_rois, n_components = scores.axes.shape
        time, span = flanks.time, flanks.span
        mirrored = [scores.linear(time - span, time)[:, ::-1], scores.linear(time, time + span)]
        sides = np.concatenate(mirrored, axis=2)
        self._known = ~np.isnan(sides).any(axis=2)
        self.valid = self._known.sum(axis=1) >= FEWEST_VOLUMES
        sides[~self._known] = 0
        near = sides[:, : flanks.window].sum(axis=1)
        self.means = near[:, n_components:] - near[:, :n_components]
        for run in np.flatnonzero(self.valid):
            sides[run, self._known[run]] -= sides[run, self._known[run]].mean(axis=0)
        # The sides of a comparison may each have a response of their own.
        self._arms = contrast.side_weights > 0
        self._totals = [sides[self._arms == arm].sum(axis=0) for arm in (False, True)]
        self._sides = sides
        self.correlations = np.zeros((len(sides), n_components**2), dtype=np.float32)
        self.amplitudes = np.full((len(sides), n_rois), np.nan)

    def add(self, run: int, filtered: np.ndarray) -> None:
        if not self.valid[run]:
            return
        subjects, offsets = self._scores.cohort.subjects, np.flatnonzero(self._known[run])
        own = (subjects == subjects[run]) & (self._arms == self._arms[run])
        others = (self._totals[int(self._arms[run])] - self._sides[own].sum(axis=0))[offsets]
        courses = np.linalg.svd(others - others.mean(axis=0), full_matrices=False)[0]
        courses = courses[:, : min(N_TIME_COURSES, len(offsets) // 3)]
        times = self._flanks.time + np.array([-1 - offsets, offsets])
        sides = filtered[self._scores.rows_before[run, times]]
        sides -= sides.mean(axis=1, keepdims=True)
        sides -= courses @ (courses.T @ sides)
        deviations = sides.std(axis=1)
        usable = (deviations > 1e-6).all(axis=0)
        self.amplitudes[run, usable] = np.log(deviations[1, usable] / deviations[0, usable])
        scaled = np.vstack(sides * usable / np.maximum(deviations, 1e-6)[:, None])
        before, after = np.split(unit_length(_whitened(unit_length(scaled)) @ self._scores.axes), 2)
        self.correlations[run] = (after.T @ after - before.T @ before).ravel() / len(after)


def _whitened(values: np.ndarray) -> np.ndarray:
    """Whiten volumes × ROIs by their own regularised covariance, through its smaller form."""
    if len(values) < values.shape[1]:
        return _whitened(values.T).T
    return np.asarray(values @ spatial_whitener([values]))


class _PointSteps:
    """Collects each run's correlations around one point."""

    def __init__(
        self, scores: Scores, contrast: PooledContrast, flanks: Flanks, communities: Sequence[str]
    ) -> None:
        n_runs, axes = len(scores.cohort.runs), scores.axes
        self._scores, self._contrast, self._flanks, self._axes = scores, contrast, flanks, axes
        self._residuals = _Residuals(scores, contrast, flanks)
        self._names = list(dict.fromkeys(communities))
        self._membership = np.equal.outer(communities, self._names).astype(np.float32)
        self._pairs = np.triu_indices(len(self._names))
        self._rois = np.zeros((len(axes), n_runs, axes.shape[1]), dtype=np.float16)
        self._has_roi = np.zeros((len(axes), n_runs), dtype=bool)
        self._means = np.full((2, n_runs, len(self._pairs[0])), np.nan)
        self._strengths, self._signals = np.full((2, n_runs, len(axes)), np.nan)

    def add(self, run: int, plain: np.ndarray, filtered: np.ndarray) -> None:
        self._residuals.add(run, filtered)
        times = self._scores.cohort.times[run]
        if not (rows := self._flanks.rows(times)):
            return
        usable = plain[rows[0].start : rows[1].stop].any(axis=0)
        # Spatial whitening would mix the ROIs, and hide a change in their strongest components.
        before, after = (unit_columns(unit_length(filtered[side] * usable)) for side in rows)
        self._rois[:, run] = after.T @ (after @ self._axes) - before.T @ (before @ self._axes)
        self._has_roi[:, run] = usable
        if near := self._flanks.near.rows(times):
            step = plain[near[1]].mean(axis=0) - plain[near[0]].mean(axis=0)
            self._signals[run, usable] = step[usable]
        before, after = (unit_columns(plain[side]) for side in rows)
        step = after.sum(axis=1) @ after - before.sum(axis=1) @ before
        self._strengths[run, usable] = step[usable] / max(usable.sum() - 1, 1)
        sizes = usable @ self._membership
        n_pairs = (np.outer(sizes, sizes) - np.diag(sizes))[self._pairs]
        for means, side in zip(self._means, (before, after), strict=True):
            totals = side @ self._membership
            sums = (totals.T @ totals - np.diag(sizes))[self._pairs]
            means[run] = sums / np.where(n_pairs, n_pairs, np.nan)

    def change(self, samples: np.ndarray) -> PointChange:
        contrast, residuals, flanks = self._contrast, self._residuals, self._flanks
        tested = (
            (residuals.correlations, residuals.valid),
            (residuals.means, residuals.valid),
            (np.nan_to_num(residuals.amplitudes), residuals.valid),
        )
        covariance, mean, amplitude = (contrast.agreement(*rows) for rows in tested)
        motion = contrast.estimates(np.c_[[self._motion(run) for run in self._scores.cohort.runs]])
        return PointChange(
            flanks.span,
            *self._roi_tests(),
            self._connectivity(),
            _p_value(covariance),
            _p_value(mean),
            _p_value(amplitude),
            self._p_abrupt(samples),
            _is_clear(covariance),
            contrast.estimates(self._strengths),
            contrast.estimates(self._signals),
            contrast.estimates(residuals.amplitudes),
            None if np.isnan(motion.values[0]) else motion,
        )

    def _p_abrupt(self, samples: np.ndarray) -> float:
        """Test that most of the step remains beside a linear trend, which leaves none of a ramp."""
        time, span = self._flanks.time, self._flanks.span
        reach = max(span, round(TREND_SECONDS / self._scores.cohort.tr))
        steps, valid = self._scores.steps_beside_trend(time, span, reach)
        (plain, present), (beside, _) = (self._contrast.rows(steps[:, n], valid) for n in (0, 1))
        if not self._contrast.test.model(present).is_testable:
            return np.nan
        lengths = np.maximum(np.linalg.norm(plain, axis=1, keepdims=True), 1e-20)
        rows = plain / lengths, (beside - plain / 2) / lengths
        excess = self._contrast.resampled(*rows, present, samples)
        return float((1 + np.sum(excess[1:] <= 0)) / len(excess))

    def _roi_tests(self) -> tuple[np.ndarray, np.ndarray]:
        effects = np.full(len(self._rois), np.nan)
        statistics = np.full((self._contrast.test.n_draws + 1, len(self._rois)), -np.inf)
        for roi, (rows, valid) in enumerate(zip(self._rois, self._has_roi, strict=True)):
            if test := self._contrast.agreement(rows.astype(np.float32), valid):
                effects[roi], statistics[:, roi] = test.effect, test.statistics
        return effects, np.where(np.isnan(effects), np.nan, step_down_p(statistics))

    def _motion(self, run: PooledRun) -> float:
        """Return the step in framewise displacement. Censored volumes count, as they moved most."""
        if run.displacement is None:
            return np.nan
        volumes = np.flatnonzero(np.isfinite(run.displacement))
        if not (rows := self._flanks.near.rows(self._scores.cohort.on_axis(run, volumes))):
            return np.nan
        before, after = (run.displacement[volumes[side]].mean() for side in rows)
        return float(after - before)

    def _connectivity(self) -> tuple[CommunityChange, ...]:
        before, after = self._means
        level, step = (
            self._contrast.estimates(before).values,
            self._contrast.estimates(after - before),
        )
        columns = level, level + step.values, step.values, step.low, step.high, step.p_adjusted
        return tuple(
            CommunityChange(self._names[a], self._names[b], *map(float, numbers))
            for a, b, *numbers in zip(*self._pairs, *columns, strict=True)
            if not np.isnan(numbers[0])
        )


def _p_value(test: Agreement | None) -> float:
    return float(corrected_p(test.statistics[0], test.statistics)) if test else np.nan


def _is_clear(test: Agreement | None) -> bool:
    """Tell whether a test passes the stricter level or, with few subjects, has the least p."""
    if test is None:
        return False
    least = float(corrected_p(test.statistics.max(), np.sort(test.statistics)[::-1]))
    return _p_value(test) < LEVEL and _p_value(test) <= max(STRICT_LEVEL, least)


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
            if parts := [unit_columns(part) for part in parts if len(part) >= FEWEST_VOLUMES]:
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


def describe(
    scores: Scores,
    contrast: PooledContrast,
    points: Sequence[Flanks],
    communities: Sequence[str],
    samples: np.ndarray,
    progress: Progress,
) -> tuple[list[PointChange], tuple[SharedSegment, ...]]:
    """Read the runs again; return each point's change and, but in a comparison, the segments."""
    cohort, axes = scores.cohort, scores.axes
    longest = max(flanks.span for flanks in points)
    per_point = len(cohort.runs) * axes.shape[1] * (2 * len(axes) + 8 * longest)
    at_once = max(int(_MEMORY // per_point), 1)
    batches = [points[first : first + at_once] for first in range(0, len(points), at_once)]
    progress.stage("Describing the changes", cohort.n_subjects * len(batches) + len(points))
    bounds = [0, *(flanks.time for flanks in points), cohort.n_volumes]
    means = _SegmentMeans([] if contrast.is_comparison else bounds, len(axes))
    changes = []
    for batch in batches:
        collected = [_PointSteps(scores, contrast, flanks, communities) for flanks in batch]
        for subject in range(cohort.n_subjects):
            own = SubjectSeries(cohort, subject)
            if batch is batches[0]:
                means.add([cohort.times[run] for run in own.numbers], own.standardized)
            for steps in collected:
                for run in zip(own.numbers, own.standardized, own.filtered, strict=True):
                    steps.add(*run)
            progress.advance()
        while collected:
            changes.append(collected.pop(0).change(samples))
            progress.advance()
    return changes, means.segments()
