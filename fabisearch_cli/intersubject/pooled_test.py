"""The whole test over time of one condition or comparison, from its runs to its findings.

Times count volumes of the cohort's `tr`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from fabisearch_cli.core.signals import unit_length
from fabisearch_cli.intersubject.change_times import Neighbourhood, bootstrap_samples
from fabisearch_cli.intersubject.cohort import (
    Cohort,
    PooledContrast,
    Transients,
    without_transients,
)
from fabisearch_cli.intersubject.point_changes import (
    Flanks,
    PointChange,
    SharedSegment,
    describe,
    flanks_of,
)
from fabisearch_cli.intersubject.scores import FEWEST_VOLUMES, Scores
from fabisearch_cli.intersubject.time_scan import (
    SHORTEST_WINDOW,
    EffectCurve,
    chosen_peaks,
    scan,
    windows_for,
)
from fabisearch_cli.runtime import Progress
from fabisearch_cli.stats.correction import LEVEL

# Noise also turns a change a little, so two changes are of one pattern from this cosine on.
LEAST_COSINE = 0.8


class NotTestable(Exception):
    """The data cannot give a significant result. The message says why, as part of a sentence."""


@dataclass(frozen=True)
class Likeness:
    """How the change on a comparison's weaker side resembles that on its stronger side."""

    larger_side: int  # 1 for the first, -1 for the second, and 0 if neither is shown to be
    ratio: float  # the weaker change along the stronger, as a share of it
    is_on_both_sides: bool  # the ratio is shown to be above 0
    may_be_parallel: bool  # the cosine of the two changes is not shown to be below `LEAST_COSINE`

    @property
    def only_in_size(self) -> bool:
        """Whether both sides may make one change, which noise would then weaken on one."""
        return self.is_on_both_sides and self.may_be_parallel


@dataclass(frozen=True, eq=False)
class SharedPoint:
    """A shared change point or, in a comparison, a time at which the sides change differently."""

    change_point: int
    p_value: float  # family-wise corrected over times, windows and contrasts
    effect: float
    ci_low: int  # the time's 95% bootstrap interval, both ends included
    ci_high: int
    window: int
    n_subjects: int  # those with enough volumes on both sides
    own_times: tuple[int | None, ...]  # by run, in its own volumes; empty in a comparison
    change: PointChange
    likeness: Likeness | None  # None unless this is a comparison


@dataclass(frozen=True, eq=False)
class PooledFindings:
    """The test of one condition or contrast."""

    n_volumes: int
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


def analyse(
    cohort: Cohort,
    contrasts: Sequence[PooledContrast],
    communities: Sequence[str],
    window: int | None,
    random: np.random.Generator,
    progress: Progress,
) -> list[PooledFindings | None]:
    """Find for each contrast when the subjects change together, or its sides differently, and how.

    `communities` names each ROI's. Without a `window`, in volumes, a range of them is tested. A
    contrast that can be tested at no time gets None.
    """
    windows = _windows(cohort.n_volumes, window)
    # More threads would make the last bits, and so the ties, depend on the machine.
    with threadpool_limits(1):
        scores = Scores(without_transients(cohort), progress)
        scanned = scan(scores, contrasts, windows, progress)
        samples = bootstrap_samples(contrasts[0].test.design.blocks.n_families, random)
        return [
            _findings(scores, contrast, curves, communities, samples, progress) if curves else None
            for contrast, curves in zip(contrasts, scanned, strict=True)
        ]


def _windows(n_volumes: int, window: int | None) -> list[int]:
    if window is None:
        if windows := windows_for(n_volumes):
            return windows
        raise NotTestable(f"the runs have {n_volumes} volumes, and it takes {3 * SHORTEST_WINDOW}")
    if not FEWEST_VOLUMES <= window <= n_volumes // 2:
        raise NotTestable(
            f"a window of {window} volumes does not fit; with runs of {n_volumes} volumes it must "
            f"be from {FEWEST_VOLUMES} to {n_volumes // 2}"
        )
    return [window]


def _findings(
    scores: Scores,
    contrast: PooledContrast,
    curves: Sequence[EffectCurve],
    communities: Sequence[str],
    samples: np.ndarray,
    progress: Progress,
) -> PooledFindings:
    cohort, is_comparison = scores.cohort, contrast.is_comparison
    main, peaks = chosen_peaks(curves)
    around = [None, *(peak.time for peak in peaks), None]
    timings, own_times = [], []
    for peak, previous, following in zip(peaks, around, around[2:], strict=False):
        nearby = Neighbourhood(scores, peak, previous, following)
        timings.append(timing := nearby.shared_time(contrast, samples))
        own_times.append(() if is_comparison else tuple(nearby.own_times(contrast, timing.time)))

    flanks = flanks_of([one.time for one in timings], [peak.window for peak in peaks], cohort)
    changes, segments = (
        describe(scores, contrast, flanks, communities, samples, progress) if peaks else ([], ())
    )
    points = tuple(
        SharedPoint(
            timing.time,
            peak.p_value,
            peak.effect,
            timing.low,
            timing.high,
            peak.window,
            timing.n_subjects,
            own,
            change,
            _likeness(scores, contrast, sides, samples) if is_comparison else None,
        )
        for peak, timing, own, change, sides in zip(
            peaks, timings, own_times, changes, flanks, strict=True
        )
    )
    return PooledFindings(
        cohort.n_volumes,
        contrast.test.n_draws,
        min(float(curve.p_values.min()) for curve in curves),
        main,
        tuple(curves),
        points,
        segments,
        cohort.transients,
    )


def _likeness(
    scores: Scores, contrast: PooledContrast, flanks: Flanks, samples: np.ndarray
) -> Likeness:
    """Compare the sides' mean steps through products of unrelated subjects, which have no noise."""
    time, span = flanks.time, flanks.span
    steps, valid = scores.steps(scores.sums(time - span, time), scores.sums(time, time + span))
    families = contrast.test.design.blocks.families[scores.cohort.subjects]
    unrelated = np.not_equal.outer(families, families).astype(np.float32)
    products = unrelated * ((steps := unit_length(steps)) @ steps.T)
    counts = samples[:, families] * valid
    first, second = (counts * (sign * contrast.side_weights).clip(min=0) for sign in (1, -1))

    def mean_product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        total, n_pairs = (np.einsum("ij,ij->i", a @ pairs, b) for pairs in (products, unrelated))
        return np.asarray(total / np.maximum(n_pairs, 1e-20))

    squares = mean_product(first, first), mean_product(second, second)
    crossed = mean_product(first, second)
    cosines = crossed / np.sqrt(np.prod(np.clip(squares, 1e-12, None), axis=0))
    low, high = np.quantile((squares[0] - squares[1])[1:], [LEVEL / 2, 1 - LEVEL / 2])
    return Likeness(
        int(low > 0) - int(high < 0),
        float(crossed[0] / max(squares[0][0], squares[1][0], 1e-12)),
        bool(np.quantile(crossed[1:], LEVEL) > 0),
        bool(np.quantile(cosines[1:], 1 - LEVEL) >= LEAST_COSINE),
    )
