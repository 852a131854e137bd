"""Declares `--method fabisearch`: the search proposes, and the surrogate test decides."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from fabisearch_cli.detection.fabisearch.stages import (
    permutation_p_values,
    published_candidates,
    published_rank,
)
from fabisearch_cli.detection.method import (
    NULL,
    FoundBy,
    Method,
    Problem,
    Rule,
    Split,
    check_text,
    checked_splits,
    checking_rule,
    search_and_test_text,
)
from fabisearch_cli.detection.surrogate.scan import ScanPoint, with_candidates
from fabisearch_cli.detection.surrogate.surrogate_test import benjamini_hochberg
from fabisearch_cli.nmf.fitter import TYPICAL_RANK, fit_seconds
from fabisearch_cli.settings import Settings

_TESTS = {
    "welch": "Welch's t-test",
    "wilcoxon": "Wilcoxon rank-sum test",
    "ks": "Kolmogorov-Smirnov test",
}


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


def _rule(settings: Settings) -> Rule:
    return "refined" if settings.stationary_check and settings.refine else checking_rule(settings)


def _search(problem: Problem, rank: int) -> list[Split]:
    splits = checked_splits(problem, published_candidates(problem, rank))
    return refined_splits(problem, rank, splits) if _rule(problem.settings) == "refined" else splits


def _core_seconds(n_volumes: int, n_rois: int, s: Settings) -> float:
    rank = min(TYPICAL_RANK, n_rois - 1) if s.rank == "auto" else s.rank
    # How many times over the run's rows are fitted.
    searching = s.n_runs * (2 * math.log2(n_volumes / s.min_volumes) + 3)
    testing = s.n_reps * (3.5 if _rule(s) == "refined" else 2.5)
    ranking = (s.rank == "auto") * s.n_runs * rank * (1 if s.rank_search == "full" else 0.3)
    n_rows = n_volumes // s.thin_step
    return (ranking + searching + testing) * fit_seconds(n_rows, n_rois, rank, s)


def _methods_text(s: Settings) -> str:
    search = (
        f"factorized binary search (FaBiSearch; Ondrus et al., 2021), with {s.n_runs} random "
        "starts per fit"
    ) + f", on the means of {s.thin} consecutive volumes" * (s.thin_step > 1)
    test = f"{s.n_reps} permutations of the volumes (one-sided {_TESTS[s.test]})"
    if _rule(s) != "refined":
        return search_and_test_text(s, search, test) + check_text(s)
    return search_and_test_text(s, search, test) + (
        " That test assumes independent volumes, and did not decide the reported change points. "
        "These were decided by a kernel two-sample statistic of the connectivity, which is not "
        "part of the published method: the candidates and the statistic's own peaks were each "
        f"moved to their most probable position, and kept if they passed a test against {NULL}, "
        "with max-statistic correction over positions, at the same level and adjusted likewise."
    )


METHOD = Method(
    search=_search,
    rule=_rule,
    core_seconds=_core_seconds,
    methods_text=_methods_text,
    rank=published_rank,
    rank_basis="by comparing losses with shuffled data",
    own_test=(
        "whether the two sides fit better than their volumes shuffled; filtering alone makes it "
        "small"
    ),
    factorises=True,
)
