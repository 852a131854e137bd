"""Tests splits of a run against stationary surrogate data, in windows of bounded length."""

import copy
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from fabisearch_cli.detection.surrogate.locate import Location, locate
from fabisearch_cli.detection.surrogate.preparation import (
    MOST_FACTORS,
    scales_of,
    shortest_unit,
    whitened_scores,
    without_spikes,
)
from fabisearch_cli.detection.surrogate.window import MOST_SAMPLES, Window, standard_score
from fabisearch_cli.runtime.streams import stream

# Lengths, in the unit that the run's decorrelation time sets.
_TILE = 8
_TILE_STEP = 5
_REACH = 6
_WIDTHS = (1, 2, 4)
# The z-score from which a peak is proposed.
_PROMISING = 2.75
# The best of many splits must beat the critical z-score of a single one by more than this. A peak
# that does not is dropped without drawing surrogates. Among three or more points it takes
# more: both ends of a window were searched for too, which its surrogates do not allow for.
_LEAST_COST_OF_SEARCH = 0.75
_LEAST_COST_OF_JOINT_SEARCH = 1.25
# In the curve, the least p-value of a peak that failed, over the level; and the most of any peak.
_JUST_FAILED, _HIGHEST_P = 1.5, 0.99

Span = tuple[int, int]


class SurrogateTest:
    """The test of one run, rows × ROIs. It remembers every window that it has scored.

    Points count the rows before a split, and come sorted. `volumes` numbers the rows in time.
    `joins` are the first rows of later recordings, and no window reaches across one.
    """

    def __init__(
        self,
        series: np.ndarray,
        volumes: np.ndarray,
        min_dist: int,
        seed: int,
        joins: Sequence[int] = (),
        damping: float = 1,
    ) -> None:
        self.min_dist = min_dist
        self._ends = [0, *joins, len(series)]
        self._series = np.vstack([without_spikes(part) for part in np.split(series, list(joins))])
        self._scales = scales_of(self._series, joins, min_dist, damping)
        self._factors = {
            start: whitened_scores(self._series[start:stop], self._scales)
            for start, stop in self._stretches([])
        }
        self._volumes = volumes
        self._seed = seed
        self._allowed: Sequence[int] | None = None
        self._windows: dict[Span, Window] = {}
        self._locations: dict[Span, Location] = {}

    def only_at(self, allowed: Sequence[int]) -> "SurrogateTest":
        """Return the same test for points that are fixed at these splits."""
        restricted = copy.copy(self)
        restricted._allowed = allowed
        return restricted

    def n_tests(self, n_points: int) -> int:
        """Count the tests in the run's family: each window searched, with or without a point.

        A point is tested in a window centred on it, so those between two tiles count too. Every
        point after the first comes from searching both sides of another.
        """
        n_windows = 2 * len(list(self._tiles([]))) - len(self._stretches([]))
        return max(n_windows, 1) + 2 * max(n_points - 1, 0)

    def bh_threshold(self, n_points: int, alpha: float) -> float:
        """Return the p-value that each of so many points must stay below (Benjamini-Hochberg)."""
        return alpha * max(n_points, 1) / self.n_tests(n_points)

    def p_value(self, point: int, points: Sequence[int], level: float) -> float:
        """Return the point's p-value between its neighbours, most precisely if near `level`."""
        window, index = self._tested(point, points)
        return window.p_value(window.scores[index], level)

    def adjusted_p_value(self, point: int, points: Sequence[int], alpha: float) -> float:
        """Return the point's p-value between its neighbours, adjusted together with `points`."""
        others = [other for other in points if other != point]
        level = self.bh_threshold(len(others) + 1, alpha)
        family = [self.p_value(member, points, level) for member in (point, *others)]
        return benjamini_hochberg(family, self.n_tests(len(family)))[0]

    def z_score(self, point: int, points: Sequence[int]) -> float:
        """Return a quick measure of the point's strength between its neighbours."""
        window, index = self._tested(point, points)
        return float(window.z_scores[index])

    def least_significant(self, points: Sequence[int], alpha: float) -> int | None:
        """Return the weakest point that fails, or None if all pass."""
        level = self.bh_threshold(len(points), alpha)
        cost = _LEAST_COST_OF_JOINT_SEARCH if len(points) > 2 else _LEAST_COST_OF_SEARCH
        for z_score, point in sorted((self.z_score(point, points), point) for point in points):
            if z_score < cost - ndtri(level) or self.p_value(point, points, level) >= level:
                return point
        return None

    def propose(self, points: Sequence[int]) -> list[int]:
        """Return the points, and between them the promising peaks of windows of several lengths.

        A run without any gets its highest peak, so that there is always a p-value to report.
        """
        found = list(points)
        peaks = [peak for span in self._tiles(points) for peak in self._peaks(span)]
        for z_score, split in sorted(peaks, reverse=True):
            clear = all(abs(split - other) >= self.min_dist for other in found)
            if clear and (z_score > _PROMISING or not found):
                found.append(split)
        return sorted(found)

    def peak(self, point: int, points: Sequence[int]) -> int:
        """Return the split with the highest score between the point's neighbours."""
        start, _ = span = self._around(point, points)
        return start + self.min_dist + int(self._window(span).scores.argmax())

    def location(self, point: int, points: Sequence[int]) -> Location:
        """Return where the change lies that is between the point's neighbours."""
        start, stop = span = self._around(point, points)
        if span not in self._locations:
            at = locate(self._series[start:stop], self._window(span).z_scores, self._scales)
            self._locations[span] = Location(start + at.split, start + at.low, start + at.high)
        return self._locations[span]

    def curve(
        self, points: Sequence[int], alpha: float, is_final: bool = True
    ) -> tuple[np.ndarray, float]:
        """Return a standardised score for each split, NaN near the ends, and its critical value.

        Within `min_dist` of a point the score is that of the point's own test, scaled so that it
        stands for its p-value from the window's peak to the point. Elsewhere it is the evidence
        for a further change, between the points. If `is_final`, the points are all that this test
        keeps, so any other peak has failed among them, and stays below the critical value.
        """
        level = self.bh_threshold(len(points), alpha)
        critical = standard_score(level)
        curve = np.full(len(self._series), np.nan)

        def draw(splits: np.ndarray, scores: np.ndarray) -> None:
            curve[splits] = np.fmax(curve[splits], scores)

        for span in self._tiles(points):
            window = self._window(span)
            scores = window.standardized()
            if scores.max() >= critical:
                p_value = window.p_value(window.scores.max(), level)
                scores = _with_peak(scores, max(p_value, _JUST_FAILED * level * is_final))
            draw(span[0] + window.splits, scores)
        for point in points:
            start, _ = span = self._around(point, points)
            window = self._window(span)
            p_value = window.p_value(window.scores.max(), level)
            scores, splits = _with_peak(window.standardized(), p_value), start + window.splits
            first, last = sorted([point - splits[0], int(scores.argmax())])
            scores[first : last + 1] = scores.max()
            is_near = np.abs(splits - point) < self.min_dist
            draw(splits[is_near], scores[is_near])
        return curve, critical

    def _tested(self, point: int, points: Sequence[int]) -> tuple[Window, int]:
        """Return the point's window and the split that counts: its peak, or a fixed point."""
        span = self._around(point, points)
        window = self._window(span)
        if self._allowed is None:
            return window, int(window.scores.argmax())
        return window, point - span[0] - self.min_dist

    def _around(self, point: int, points: Sequence[int]) -> Span:
        # Far ends snap to a grid, so that a point that moves a little keeps its window.
        unit, bounds = self._scales.unit, sorted([*self._ends, *points])
        centre = round(point / unit) * unit
        return (
            max(centre - _REACH * unit, bounds[bisect_left(bounds, point) - 1]),
            min(centre + _REACH * unit, bounds[bisect_right(bounds, point)]),
        )

    def _peaks(self, span: Span) -> Iterator[tuple[float, int]]:
        """Yield the z-score and split of each local maximum, or of each allowed split."""
        window, unit = self._window(span), self._scales.unit
        widths = sorted({self.min_dist, *(width * unit for width in _WIDTHS)})
        z_scores = np.vstack([window.moving_z_scores(widths), window.z_scores]).max(axis=0)
        splits = span[0] + window.splits
        if self._allowed is None:
            padded = np.pad(z_scores, 1, constant_values=-np.inf)
            chosen = (z_scores >= padded[:-2]) & (z_scores > padded[2:])
        else:
            chosen = np.isin(splits, self._allowed)
        yield from zip(z_scores[chosen].tolist(), splits[chosen].tolist(), strict=True)

    def _stretches(self, points: Sequence[int]) -> list[Span]:
        """Return the segments between points and joins that are long enough to be split."""
        segments = pairwise(sorted([*self._ends, *points]))
        return [(start, stop) for start, stop in segments if stop - start >= 2 * self.min_dist]

    def _tiles(self, points: Sequence[int]) -> Iterator[Span]:
        """Yield overlapping windows that cover every split that could be added to the points."""
        unit = self._scales.unit
        for start, stop in self._stretches(points):
            length = min(stop - start, _TILE * unit)
            n_steps = math.ceil((stop - start - length) / (_TILE_STEP * unit))
            for first in np.linspace(start, stop - length, n_steps + 1).round():
                yield int(first), int(first) + length

    def _factors_in(self, span: Span) -> np.ndarray:
        first = self._ends[bisect_right(self._ends, span[0]) - 1]
        return self._factors[first][span[0] - first : span[1] - first]

    def _window(self, span: Span) -> Window:
        if span not in self._windows:
            random = stream(self._seed, "surrogates", *span)
            at_ends = span[0] in self._ends, span[1] in self._ends
            self._windows[span] = Window(
                self._factors_in(span), self._volumes[slice(*span)], self._scales, random, at_ends
            )
        return self._windows[span]


def _with_peak(scores: np.ndarray, p_value: float) -> np.ndarray:
    """Scale the positive scores so that the highest stands for the p-value, or else shift all."""
    height = standard_score(min(p_value, _HIGHEST_P))
    if min(scores.max(), height) <= 0:
        return np.asarray(scores + (height - scores.max()))
    return np.where(scores > 0, scores * (height / scores.max()), scores)


def benjamini_hochberg(p_values: Sequence[float], n_tests: int = 0) -> list[float]:
    """Return the adjusted p-values. Tests beyond those given, up to `n_tests`, count with p = 1."""
    # Importing scipy.stats for this would take about as long as a scan.
    order = np.argsort(p_values)
    scaled = np.take(p_values, order) * max(n_tests, len(order)) / np.arange(1, len(order) + 1)
    adjusted = np.minimum.accumulate(scaled[::-1])[::-1].clip(max=1)
    return list(map(float, adjusted[np.argsort(order)]))


def scan_seconds(n_rows: int, n_rois: int, min_dist: int) -> float:
    """Estimate the time that a scan takes on one core."""
    unit = shortest_unit(min_dist)
    length = min(n_rows, _TILE * unit)
    n_windows = 4 + 6 * (n_rows - length) / (_TILE_STEP * unit)
    n_samples, n_factors = min(length / 2, MOST_SAMPLES), min(n_rois, MOST_FACTORS)
    surrogate = 3e-5 + n_samples * (n_samples * 1e-8 + length * n_factors * 1e-10)
    short, long = sorted([length, n_rois])
    factors = length * n_rois * 3e-8 + short**2 * (long + 4 * short) * 5e-11
    return n_rows * n_rois * 2e-7 + n_windows * (2e-3 + factors + 30 * surrogate)
