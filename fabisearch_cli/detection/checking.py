"""Judges a search's candidates by its own test and by surrogate data, without moving them."""

from collections.abc import Mapping

from fabisearch_cli.detection.method import Problem, Rule, Split
from fabisearch_cli.detection.surrogate.p_values import benjamini_hochberg
from fabisearch_cli.settings import Settings

NULL = (
    "stationary surrogate data with the run's own spectrum and covariance "
    "(cf. Liégeois et al., 2017)"
)
ADJUSTED = "adjusted for the false discovery rate (Benjamini and Hochberg, 1995)"


def checking_rule(settings: Settings) -> Rule:
    """Return the rule of a method whose candidates stay where they are."""
    return "checked" if settings.stationary_check else "paper"


def checked_splits(problem: Problem, p_values: Mapping[int, float]) -> list[Split]:
    """Return the candidates, given with the p-values of their own test, with both tests' results.

    The surrogate test keeps the promising ones by backward elimination. Testing all at once between
    their neighbours would leave windows so short that true changes are lost.
    """
    settings, alpha = problem.settings, problem.settings.alpha
    problem.runtime.progress.stage("Surrogate test", 0)
    test = problem.surrogate_test.only_at(list(p_values))
    kept = test.propose([])
    while (failure := test.least_significant(kept, alpha)) is not None:
        kept.remove(failure)
    splits = []
    for row, p_adjusted in zip(p_values, benjamini_hochberg([*p_values.values()]), strict=True):
        p_stationary = test.adjusted_p_value(row, kept, alpha)
        by_paper, by_surrogates = p_adjusted < alpha, p_stationary < alpha
        splits.append(
            Split(
                row,
                p_values[row],
                p_adjusted,
                p_stationary,
                accepted=by_paper and (by_surrogates or not settings.stationary_check),
                accepted_by_permutation=by_paper,
                evidence_peak=test.location(row, kept).split if by_surrogates else None,
                search_row=row,
            )
        )
    return splits


def search_and_test_text(s: Settings, search: str, test: str) -> str:
    """Return the methods sentence for a search and its own test."""
    return (
        f"Candidate change points at least {s.min_volumes} volumes apart were found by {search}, "
        f"and tested against {test} at α = {s.alpha:g}, {ADJUSTED}."
    )


def check_text(s: Settings) -> str:
    """Return the methods sentence for the surrogate test, if it has a say."""
    return f" They also had to pass a test against {NULL} at the same level." * s.stationary_check
