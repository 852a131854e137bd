"""Hold a search's candidates against its own test and the stationary null, without moving them."""

from collections.abc import Mapping, Sequence

from fabisearch_cli.detection.method import Problem, Rule, Split
from fabisearch_cli.settings import Settings

NULL = (
    "stationary surrogates with the run's own spectrum and covariance (cf. Liégeois et al., 2017)"
)
ADJUSTED = "adjusted for the false discovery rate (Benjamini and Hochberg, 1995)"


def checking_rule(settings: Settings) -> Rule:
    return "checked" if settings.stationary_check else "paper"


def adjusted(p_values: Sequence[float]) -> list[float]:
    from scipy.stats import false_discovery_control

    return false_discovery_control(p_values).tolist() if p_values else []


def checked_splits(problem: Problem, p_values: Mapping[int, float]) -> list[Split]:
    """Candidates enter strongest first.

    Testing all at once between their neighbours would leave windows so short that true changes
    are lost.
    """
    settings, alpha = problem.settings, problem.settings.alpha
    problem.runtime.progress.stage("Stationary check", 0)
    evidence = problem.evidence.only_at(list(p_values))
    kept = evidence.propose([])
    while (failure := evidence.weakest_failure(kept, alpha)) is not None:
        kept.remove(failure)
    splits = []
    for row, p_adjusted in zip(p_values, adjusted(list(p_values.values())), strict=True):
        p_stationary = evidence.verdict(row, kept, alpha).p_adjusted
        by_paper, by_evidence = p_adjusted < alpha, p_stationary < alpha
        splits.append(
            Split(
                row,
                p_values[row],
                p_adjusted,
                p_stationary,
                accepted=by_paper and (by_evidence or not settings.stationary_check),
                accepted_by_permutation=by_paper,
                evidence_peak=evidence.location(row, kept).split if by_evidence else None,
                search_row=row,
            )
        )
    return splits


def search_and_test_text(s: Settings, search: str, test: str) -> str:
    return (
        f"Candidate change points at least {s.min_dist} volumes apart were found by {search}, and "
        f"tested against {test} at α = {s.alpha:g}, {ADJUSTED}."
    )


def check_text(s: Settings) -> str:
    return f" They also had to pass a test against {NULL} at the same level." * s.stationary_check
