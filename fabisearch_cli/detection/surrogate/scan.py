"""Finds change points with the surrogate test: propose, eliminate backwards, and place jointly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fabisearch_cli.detection.surrogate.surrogate_test import SurrogateTest, benjamini_hochberg

_ROUNDS = 2
_PLACEMENT_SWEEPS = 2
# Each dropped point, with the points among which it failed.
Rejected = dict[int, tuple[int, ...]]
# Gives a point's new position between its neighbours.
Placement = Callable[[int, Sequence[int]], int]


@dataclass(frozen=True)
class ScanPoint:
    """A tested split. A rejected proposal has no interval."""

    split: int
    p_value: float
    p_adjusted: float
    interval: tuple[int, int] | None


def scan(test: SurrogateTest, alpha: float) -> list[ScanPoint]:
    """Return the points that pass, and the strongest rejected proposals that lie clear of them."""

    def near_peak(point: int, points: Sequence[int]) -> int:
        # A small move would change its neighbours' windows, and little else.
        peak = test.peak(point, points)
        return peak if abs(peak - point) > test.min_dist / 4 else point

    points: list[int] = []
    rejected: Rejected = {}
    # A second round finds changes that their stronger neighbours had hidden.
    for _ in range(_ROUNDS):
        proposed = test.propose(points)
        new = [point for point in proposed if point not in points]
        kept = _backward_elimination(
            test, _moved(proposed, new, near_peak), near_peak, alpha, rejected
        )
        if len(kept) <= len(points):
            break
        points = _placed_jointly(test, kept, alpha, rejected)
    return _described(test, points, alpha, rejected)


def with_candidates(
    test: SurrogateTest, points: Sequence[int], candidates: Sequence[int], alpha: float
) -> list[ScanPoint]:
    """Return a scan's points, and those of another search's candidates that hold up between them.

    Candidates are tested only in a run where the scan has found some change. A second chance in
    every run would add false alarms. So would one for each candidate, hence they share α.
    """
    kept = list(points)
    for candidate in candidates if points else ():
        if all(abs(candidate - point) >= test.min_dist for point in kept):
            widened = sorted([*kept, candidate])
            level = test.bh_threshold(len(widened), alpha / len(candidates))
            if test.p_value(candidate, widened, level) < level:
                placed = _placed_jointly(test, widened, alpha, {})
                kept = placed if len(placed) > len(kept) else kept
    return _described(test, kept, alpha, {})


def _moved(points: Sequence[int], which: Sequence[int], place: Placement) -> list[int]:
    moved = list(points)
    for index in [moved.index(point) for point in which]:
        moved[index] = place(moved[index], moved)
    return moved


def _backward_elimination(
    test: SurrogateTest, points: Sequence[int], place: Placement, alpha: float, rejected: Rejected
) -> list[int]:
    """Drop the least significant point, into `rejected`, and move its neighbours until all pass."""
    kept = list(points)
    while (failure := test.least_significant(kept, alpha)) is not None:
        rejected[failure] = tuple(kept)
        index = kept.index(failure)
        del kept[index]
        kept = _moved(kept, kept[max(index - 1, 0) : index + 1], place)
    return kept


def _placed_jointly(
    test: SurrogateTest, points: Sequence[int], alpha: float, rejected: Rejected
) -> list[int]:
    """Move each point in turn to its posterior median given the others, and test all again."""

    def median(point: int, points: Sequence[int]) -> int:
        return test.location(point, points).split

    for _ in range(_PLACEMENT_SWEEPS):
        points = _moved(points, points, median)
    return _backward_elimination(test, points, median, alpha, rejected)


def _described(
    test: SurrogateTest, points: Sequence[int], alpha: float, rejected: Rejected
) -> list[ScanPoint]:
    """Return the run's family of tests: the points, then rejected proposals while it has room."""
    n_tests = test.n_tests(len(points))
    level = test.bh_threshold(len(points), alpha)
    p_values = {point: test.p_value(point, points, level) for point in points}
    for split, among in reversed(rejected.items()):
        if len(p_values) < n_tests and all(abs(split - p) >= test.min_dist for p in p_values):
            p_value = test.p_value(split, among, test.bh_threshold(len(among), alpha))
            # One that failed at a stricter level, in an earlier round, says nothing of this one.
            if p_value >= test.bh_threshold(len(p_values) + 1, alpha):
                p_values[split] = p_value

    def interval(point: int) -> tuple[int, int]:
        # A neighbour may have moved since the point was placed.
        location = test.location(point, points)
        return min(location.low, point), max(location.high, point)

    adjusted = dict(zip(p_values, benjamini_hochberg([*p_values.values()], n_tests), strict=True))
    # A rejected proposal failed in the family that it would have made, which is larger than this.
    return [
        ScanPoint(split, p_value, adjusted[split], interval(split))
        if split in points
        else ScanPoint(split, p_value, max(adjusted[split], alpha), None)
        for split, p_value in sorted(p_values.items())
    ]
