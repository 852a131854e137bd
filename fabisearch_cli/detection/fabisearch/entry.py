"""Declares `--method fabisearch`."""

import math

from fabisearch_cli.detection.checking import (
    NULL,
    check_text,
    checked_splits,
    checking_rule,
    search_and_test_text,
)
from fabisearch_cli.detection.fabisearch.refining import refined_splits
from fabisearch_cli.detection.fabisearch.stages import published_candidates, published_rank
from fabisearch_cli.detection.method import Method, Problem, Rule, Split
from fabisearch_cli.nmf.cost import TYPICAL_RANK, fit_seconds
from fabisearch_cli.settings import Settings

_TESTS = {
    "welch": "Welch's t-test",
    "wilcoxon": "Wilcoxon rank-sum test",
    "ks": "Kolmogorov-Smirnov test",
}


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
