"""Detection by the stationary statistic alone."""

from dataclasses import dataclass

from fabisearch_cli.detection.locate import Location
from fabisearch_cli.detection.stationary import Evidence, Verdict

_ROUNDS = 2


@dataclass(frozen=True)
class ScanPoint:
    split: int
    verdict: Verdict
    interval: Location | None  # None for a rejected proposal


def scan(evidence: Evidence, min_dist: int, alpha: float) -> list[ScanPoint]:
    """Propose generously, then move each point and drop the weakest until all pass."""
    points: list[int] = []
    rejected: dict[int, Verdict] = {}
    located: dict[int, Location] = {}

    def settle(indices: range) -> None:
        for index in indices:
            location = evidence.location(points[index], points)
            points[index] = location.split
            located[location.split] = location

    # A second round finds changes that the first one's false proposals had hidden.
    for _ in range(_ROUNDS):
        before, points = points, evidence.propose(points)
        if points == before:
            break
        settle(range(len(points)))
        while (failure := evidence.weakest_failure(points, alpha)) is not None:
            rejected[failure] = evidence.verdict(failure, points, alpha)
            index = points.index(failure)
            del points[index]
            settle(range(max(index - 1, 0), min(index + 1, len(points))))
        if points == before:
            break

    listed = [ScanPoint(p, evidence.verdict(p, points, alpha), located[p]) for p in points]
    for split, verdict in reversed(rejected.items()):
        if all(abs(split - other.split) >= min_dist for other in listed):
            listed.append(ScanPoint(split, verdict, None))
    return sorted(listed, key=lambda point: point.split)
