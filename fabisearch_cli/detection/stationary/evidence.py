"""A run's evidence against stationarity, in windows short enough to keep the cost linear."""

import copy
import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fabisearch_cli.detection.stationary.locate import Location, locate
from fabisearch_cli.detection.stationary.spectrum import MOST_FACTORS
from fabisearch_cli.detection.stationary.spikes import without_spikes
from fabisearch_cli.detection.stationary.window import MOST_SAMPLES, Window, standard_score
from fabisearch_cli.runtime.streams import stream

# Lengths in units of δ.
_TILE = 6
_TILE_STEP = 2
_FARTHEST_LOOK = 5
# Proposals need only be promising: one standard deviation above the surrogates' mean maximum.
_PROMISING = 1.0

Span = tuple[int, int]


@dataclass(frozen=True)
class Verdict:
    p_value: float
    p_adjusted: float


class Evidence:
    """Points count the rows before a split, and come sorted."""

    def __init__(
        self,
        series: np.ndarray,
        volumes: np.ndarray,
        min_dist: int,
        seed: int,
    ) -> None:
        self.n_rows = len(series)
        self._series = without_spikes(series)
        self._volumes = volumes
        self.min_dist = min_dist
        self._seed = seed
        self._allowed: Sequence[int] | None = None
        self._windows: dict[Span, Window] = {}
        self._locations: dict[Span, Location] = {}

    def only_at(self, allowed: Sequence[int]) -> "Evidence":
        """The same evidence, for points that are fixed at these splits."""
        restricted = copy.copy(self)
        restricted._allowed = allowed
        return restricted

    def curve(self, points: Sequence[int]) -> np.ndarray:
        """Per split, its highest standardised score; NaN near the ends.

        The windows are those that test the points and search between them, so that no peak owes
        its height to a neighbouring change.
        """
        curve = np.full(self.n_rows, np.nan)
        spans = [self._around(point, points) for point in points]
        for stretch in pairwise([0, *points, self.n_rows]):
            spans += self._tiles(*stretch)
        for span in spans:
            window = self._window(span)
            splits = span[0] + window.splits
            curve[splits] = np.fmax(curve[splits], window.standardized)
        return curve

    def significant_score(self, n_points: int, alpha: float) -> float:
        """About where a peak of the curve begins to count, in a run with so many points."""
        return standard_score(self._level(max(n_points, 1), alpha))

    def propose(self, points: Sequence[int]) -> list[int]:
        """Add the most promising split of each stretch, then look again on both sides of it."""
        found = list(points)
        stretches = list(pairwise([0, *points, self.n_rows]))
        while stretches:
            start, stop = stretches.pop()
            peaks = [self._peak(span) for span in self._tiles(start, stop)]
            added: list[int] = []
            # Peaks that share no tile are independent news, so one pass takes them all.
            for strength, split in sorted(peaks, reverse=True):
                apart = all(abs(split - other) >= _TILE * self.min_dist for other in added)
                # A state that comes and goes hides in the whole run, and shows once that is split.
                if (strength > _PROMISING and apart) or not (found or added):
                    added.append(split)
            if added:
                found += added
                stretches += pairwise([start, *sorted(added), stop])
        return sorted(found)

    def weakest_failure(self, points: Sequence[int], alpha: float) -> int | None:
        """Benjamini-Hochberg passes all points if it passes the largest p-value."""
        level = self._level(len(points), alpha)
        for point in sorted(points, key=lambda point: self._strength(point, points)):
            if self._p_value(point, points, level, precise=False) >= level:
                return point
        return None

    def verdict(self, point: int, points: Sequence[int], alpha: float) -> Verdict:
        """The point's p-value between its neighbours among `points`, and adjusted with them."""
        level = self._level(len({point, *points}), alpha)
        p_value = self._p_value(point, points, level, precise=True)
        return Verdict(p_value, min(1.0, p_value * alpha / level))

    def location(self, point: int, points: Sequence[int]) -> Location:
        """Where the change is that lies between the point's neighbours."""
        start, stop = span = self._around(point, points)
        if span not in self._locations:
            at = locate(self._series[start:stop], self._window(span).standardized, self.min_dist)
            self._locations[span] = Location(start + at.split, start + at.low, start + at.high)
        return self._locations[span]

    def _level(self, n_points: int, alpha: float) -> float:
        # Each stretch that was searched counts as a test, whether or not it gave a point.
        n_tests = max(1, n_points, self.n_rows // (_FARTHEST_LOOK * self.min_dist))
        return alpha * n_points / n_tests

    def _p_value(self, point: int, points: Sequence[int], level: float, precise: bool) -> float:
        window, index = self._tested(point, points)
        return window.p_value(window.scores[index], level, precise)

    def _strength(self, point: int, points: Sequence[int]) -> float:
        window, index = self._tested(point, points)
        return float(window.standardized[index])

    def _tested(self, point: int, points: Sequence[int]) -> tuple[Window, int]:
        """A free point is judged by its window's peak, a given one by its own score."""
        span = self._around(point, points)
        window = self._window(span)
        if self._allowed is None:
            return window, int(window.scores.argmax())
        return window, point - span[0] - self.min_dist

    def _around(self, point: int, points: Sequence[int]) -> Span:
        # Far ends snap to a grid, so that a point that moves a little keeps its window.
        centre = round(point / self.min_dist) * self.min_dist
        reach = _FARTHEST_LOOK * self.min_dist
        before, after = bisect_left(points, point), bisect_right(points, point)
        return (
            max(centre - reach, points[before - 1] if before else 0),
            min(centre + reach, points[after] if after < len(points) else self.n_rows),
        )

    def _peak(self, span: Span) -> tuple[float, int]:
        window = self._window(span)
        splits, strengths = span[0] + window.splits, window.standardized
        if self._allowed is not None:
            strengths = np.where(np.isin(splits, self._allowed), strengths, -np.inf)
        return float(strengths.max()), int(splits[strengths.argmax()])

    def _tiles(self, start: int, stop: int) -> list[Span]:
        if stop - start < 2 * self.min_dist:
            return []
        length = min(stop - start, _TILE * self.min_dist)
        n_steps = math.ceil((stop - start - length) / (_TILE_STEP * self.min_dist))
        firsts = np.linspace(start, stop - length, n_steps + 1).round().astype(int).tolist()
        return [(first, first + length) for first in firsts]

    def _window(self, span: Span) -> Window:
        if span not in self._windows:
            rows = slice(*span)
            random = stream(self._seed, "surrogates", *span)
            self._windows[span] = Window(
                self._series[rows], self._volumes[rows], self.min_dist, random
            )
        return self._windows[span]


def evidence_seconds(n_rows: int, n_rois: int, min_dist: int) -> float:
    """Roughly what a scan takes on one core."""
    length = min(n_rows, _TILE * min_dist)
    n_windows = 4 + 6 * (n_rows - length) / (_TILE_STEP * min_dist)
    n_samples, n_factors = min(length / 2, MOST_SAMPLES), min(n_rois, MOST_FACTORS)
    surrogate = 3e-5 + n_samples * (n_samples * 1.5e-8 + length * n_factors * 1.5e-10)
    short, long = sorted([length, n_rois])
    factors = length * n_rois * 3e-8 + short**2 * (long + 4 * short) * 5e-11
    return n_rows * n_rois * 2e-7 + n_windows * (2e-3 + factors + 30 * surrogate)
