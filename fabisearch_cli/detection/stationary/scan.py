"""Change points from the stationary evidence: propose generously, move each, drop what fails."""

from collections.abc import Sequence
from dataclasses import dataclass

from fabisearch_cli.detection.stationary.evidence import Evidence, Verdict

_ROUNDS = 2
# Each dropped point, with the points among which it failed.
Rejected = dict[int, tuple[int, ...]]


@dataclass(frozen=True)
class ScanPoint:
    split: int
    verdict: Verdict
    interval: tuple[int, int] | None  # None for a rejected proposal


def scan(evidence: Evidence, alpha: float) -> list[ScanPoint]:
    """The points that pass, and the rejected proposals that lie clear of them."""
    points: list[int] = []
    rejected: Rejected = {}
    # A second round finds changes that the first one's false proposals had hidden.
    for _ in range(_ROUNDS):
        before, proposed = points, evidence.propose(points)
        if proposed == before:
            break
        points = _settled(evidence, proposed, proposed, alpha, rejected)
        if points == before:
            break

    listed = _described(evidence, points, alpha)
    for split, among in reversed(rejected.items()):
        if all(abs(split - other.split) >= evidence.min_dist for other in listed):
            listed.append(ScanPoint(split, evidence.verdict(split, among, alpha), None))
    return sorted(listed, key=lambda point: point.split)


def with_candidates(
    evidence: Evidence, points: Sequence[int], candidates: Sequence[int], alpha: float
) -> list[ScanPoint]:
    """A scan's points, and those of another search's candidates that hold up between them.

    Candidates get a hearing only in a run where the scan has found some change. A second chance in
    every run would add false alarms. So would one for each candidate, hence they share α.
    """
    kept = list(points)
    for candidate in candidates if points else ():
        if all(abs(candidate - point) >= evidence.min_dist for point in kept):
            widened = sorted([*kept, candidate])
            share = alpha / len(candidates)
            if evidence.verdict(candidate, widened, share).p_adjusted < share:
                settled = _settled(evidence, widened, [candidate], alpha, {})
                kept = settled if len(settled) > len(kept) else kept
    return _described(evidence, kept, alpha)


def _settled(
    evidence: Evidence,
    proposed: Sequence[int],
    unplaced: Sequence[int],
    alpha: float,
    rejected: Rejected,
) -> list[int]:
    """Move the unplaced points, then drop the weakest, into `rejected`, until all pass."""
    points = list(proposed)

    def move(which: Sequence[int]) -> None:
        for index in [points.index(point) for point in which]:
            points[index] = evidence.location(points[index], points).split

    move(unplaced)
    while (failure := evidence.weakest_failure(points, alpha)) is not None:
        rejected[failure] = tuple(points)
        index = points.index(failure)
        del points[index]
        move(points[max(index - 1, 0) : index + 1])
    return points


def _described(evidence: Evidence, points: Sequence[int], alpha: float) -> list[ScanPoint]:
    def interval(point: int) -> tuple[int, int]:
        # A neighbour may have moved since the point was placed.
        location = evidence.location(point, points)
        return min(location.low, point), max(location.high, point)

    return [ScanPoint(p, evidence.verdict(p, points, alpha), interval(p)) for p in points]
