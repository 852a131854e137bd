"""Test every time and window, and choose the change points among the peaks of the effect."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks, peak_prominences

from fabisearch_cli.intersubject.cohort import PooledContrast
from fabisearch_cli.intersubject.scores import Scores
from fabisearch_cli.runtime import Progress
from fabisearch_cli.stats.correction import LEVEL, corrected_p, critical_value

SHORTEST_WINDOW = 9
# A window moves in steps of about this share of itself, as the effect changes little within one.
_STRIDES = 8
# A peak must fall by this share of its height on both sides. A steady drift does not, nor does a
# transient at the run's edge.
LEAST_PROMINENCE = 0.3
# With many subjects even the ripples beside a large change are significant.
LEAST_SHARE_OF_LARGEST = 0.1


@dataclass(frozen=True, eq=False)
class EffectCurve:
    """The effect over time at one window. Times with too few subjects are left out."""

    window: int
    times: np.ndarray
    effects: np.ndarray
    statistics: np.ndarray
    thresholds: np.ndarray  # the effect needed for p < 0.05, family-wise over the whole scan
    p_values: np.ndarray  # corrected likewise

    @property
    def significant_stretches(self) -> list[tuple[int, int]]:
        """The first and last time of each unbroken series of significant tests."""
        edges = np.flatnonzero(np.diff(self.p_values < LEVEL, prepend=False, append=False))
        return [(int(self.times[a]), int(self.times[b - 1])) for a, b in edges.reshape(-1, 2)]


@dataclass(frozen=True)
class EffectPeak:
    """A significant, prominent maximum of the effect at one window."""

    time: int
    window: int
    effect: float
    prominence: float
    p_value: float
    significant: range  # the volumes between the nearest tests that are not significant


def windows_for(n_volumes: int) -> list[int]:
    """Return windows that grow by about √2, up to a third of the run."""
    lengths = SHORTEST_WINDOW * np.sqrt(2) ** np.arange(max(n_volumes.bit_length() * 2, 1))
    strides = np.rint(lengths / _STRIDES)
    windows = (np.rint(lengths / strides) * strides).astype(int)
    return [int(window) for window in windows if window <= n_volumes / 3]


def scan(
    scores: Scores, contrasts: Sequence[PooledContrast], windows: Sequence[int], progress: Progress
) -> list[list[EffectCurve]]:
    """Test the step between adjacent windows all along the run; return each contrast's curves.

    The contrasts share their draws, and p-values are corrected over times, windows and contrasts.
    """
    grids = [range(0, scores.cohort.n_volumes, max(round(w / _STRIDES), 1)) for w in windows]
    progress.stage("Testing", sum(map(len, grids)))
    maxima = np.full(contrasts[0].test.n_draws + 1, -np.inf)
    tests: list[dict[int, list[tuple[float, ...]]]] = [{} for _ in contrasts]
    for window, grid in zip(windows, grids, strict=True):
        for time, steps in zip(grid, scores.steps_along(window, grid), strict=True):
            for contrast, own in zip(contrasts, tests, strict=True):
                if test := contrast.agreement(*steps):
                    np.maximum(maxima, test.statistics, out=maxima)
                    row = time, test.effect, test.statistics[0], test.standard_error
                    own.setdefault(window, []).append(row)
            progress.advance()

    def curve(window: int, rows: list[tuple[float, ...]]) -> EffectCurve:
        times, effects, statistics, errors = np.array(rows).T
        thresholds, p_values = critical_value(maxima) * errors, corrected_p(statistics, maxima)
        return EffectCurve(window, times.astype(int), effects, statistics, thresholds, p_values)

    return [[curve(*item) for item in own.items()] for own in tests]


def _peaks_of(curve: EffectCurve) -> list[EffectPeak]:
    """Return a curve's peaks that are at least its window apart, the highest first."""
    places = find_peaks(curve.effects)[0]
    places = places[np.argsort(-curve.effects[places], kind="stable")]
    prominences = peak_prominences(curve.effects, places)[0]
    p_values = curve.p_values
    bounds = np.r_[curve.times[0] - 1, curve.times[p_values >= LEVEL], curve.times[-1] + 1]
    peaks: list[EffectPeak] = []
    for place, prominence in zip(places, prominences.tolist(), strict=True):
        time, effect, p_value = (v[place].item() for v in (curve.times, curve.effects, p_values))
        is_apart = all(abs(time - peak.time) >= curve.window for peak in peaks)
        if is_apart and p_value < LEVEL and prominence >= LEAST_PROMINENCE * effect:
            around = range(bounds[bounds < time][-1] + 1, bounds[bounds > time][0])
            peaks.append(EffectPeak(time, curve.window, effect, prominence, p_value, around))
    return peaks


def chosen_peaks(curves: Sequence[EffectCurve]) -> tuple[EffectCurve, list[EffectPeak]]:
    """Return the main window's curve, and the change points in the order of time.

    The main window is the one whose peaks have the largest sum of squared prominences. Other
    windows add only peaks that are too far from every chosen one to be the same change.
    """
    ranked = sorted(
        ((curve, _peaks_of(curve)) for curve in curves),
        key=lambda pair: (sum(peak.prominence**2 for peak in pair[1]), pair[0].statistics.max()),
        reverse=True,
    )
    main, own = ranked[0]
    least = LEAST_SHARE_OF_LARGEST * max((peak.prominence for peak in own), default=0)
    chosen = [peak for peak in own if peak.prominence >= least]
    for _, peaks in ranked[1:]:
        for peak in peaks:
            if peak.prominence >= least and all(_are_distinct(peak, other) for other in chosen):
                chosen.append(peak)
    return main, sorted(chosen, key=lambda peak: peak.time)


def _are_distinct(one: EffectPeak, other: EffectPeak) -> bool:
    shorter, longer = sorted((one.window, other.window))
    return abs(one.time - other.time) >= max(one.window, 2 * shorter, longer / 2)
