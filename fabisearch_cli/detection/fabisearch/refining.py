"""Lets the surrogate test decide the change points, and keeps the search's answer beside them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from fabisearch_cli.detection.fabisearch.stages import permutation_p_values
from fabisearch_cli.detection.method import FoundBy, Problem, Split
from fabisearch_cli.detection.surrogate.p_values import benjamini_hochberg
from fabisearch_cli.detection.surrogate.scan import ScanPoint, with_candidates


def refined_points(problem: Problem, candidates: Sequence[int]) -> list[ScanPoint]:
    """Return the scan's points, and those of the candidates that pass between them."""
    alpha = problem.settings.alpha
    return with_candidates(problem.surrogate_test, problem.scan_points, candidates, alpha)


def refined_splits(problem: Problem, rank: int, searched: Sequence[Split]) -> list[Split]:
    """Return the reported points, among the search's candidates at their own positions."""
    min_dist = problem.settings.min_volumes
    listed = {split.row: replace(split, accepted=False) for split in searched}
    scanned, points = problem.scan_points, refined_points(problem, list(listed))
    rows = [point.split for point in points]
    origins, by_scan = _paired(rows, list(listed), min_dist), _paired(rows, scanned, min_dist)

    # A point that the search placed exactly has had its test.
    p_values = {row: listed[row].p_value for row in rows if row in listed}
    p_values |= permutation_p_values(problem, rank, rows, [r for r in rows if r not in listed])
    adjusted = benjamini_hochberg([p_values[row] for row in rows])
    for point, p_adjusted in zip(points, adjusted, strict=True):
        row = point.split
        found_by: FoundBy = (
            "evidence" if row not in origins else "both" if row in by_scan else "search"
        )
        new = Split(row, p_values[row], p_adjusted, 1.0, True, accepted_by_permutation=False)
        listed[row] = replace(
            listed.get(row, new),
            p_stationary=point.p_adjusted,
            accepted=True,
            interval=point.interval,
            evidence_peak=row,
            found_by=found_by,
            search_row=origins.get(row),
        )
    return [listed[row] for row in sorted(listed)]


def _paired(points: Sequence[int], others: Sequence[int], reach: int) -> dict[int, int]:
    """Return each point's partner less than `reach` away. The closest pairs go first."""
    pairs: dict[int, int] = {}
    near = [(abs(a - b), a, b) for a, b in product(points, others) if abs(a - b) < reach]
    for _, point, other in sorted(near):
        if point not in pairs and other not in pairs.values():
            pairs[point] = other
    return pairs
