"""Declares `--method ncpd`."""

from fabisearch_cli.detection.checking import (
    check_text,
    checked_splits,
    checking_rule,
    search_and_test_text,
)
from fabisearch_cli.detection.method import Method, Problem, Split
from fabisearch_cli.runtime import digest
from fabisearch_cli.settings import Settings


def _search(problem: Problem, rank: int) -> list[Split]:
    series, s, runtime = problem.series, problem.settings, problem.runtime

    def work() -> list[tuple[int, float]]:
        # scikit-learn is slow to import.
        from fabisearch_cli.detection.ncpd.search import ncpd_candidates

        return list(ncpd_candidates(problem, rank).items())

    depends_on = {"data": digest(series), "rank": rank, "joins": problem.joins}
    depends_on |= s.pick("min_dist", "n_reps", "seed")
    return checked_splits(problem, dict(runtime.checkpoints.remember("ncpd", depends_on, work)))


def _core_seconds(n_volumes: int, n_rois: int, s: Settings) -> float:
    """Every position and every resample needs two eigendecompositions and two k-means."""

    def clustering(n_rows: float) -> float:
        short, long = sorted([n_rows, n_rois])
        return 2e-3 + n_rois * 3e-6 + n_rows * n_rois * 1e-8 + short**2 * (long + 4 * short) * 5e-11

    n_segments = max(n_volumes / (1.5 * s.min_volumes), 2)
    n_positions = (n_volumes - 2 * s.min_volumes) * n_segments**0.5
    searching = n_positions * clustering(n_volumes / 2)
    testing = (n_segments - 1) * s.n_reps / 2 * clustering(n_volumes / n_segments)
    return float(2 * (searching + testing))


def _methods_text(s: Settings) -> str:
    search = "spectral clustering (NCPD; Cribben and Yu, 2017)"
    test = f"up to {s.n_reps} stationary-bootstrap resamples"
    return search_and_test_text(s, search, test) + check_text(s)


METHOD = Method(
    search=_search,
    rule=checking_rule,
    core_seconds=_core_seconds,
    methods_text=_methods_text,
    defaults={"n_reps": 1000},
    own_test="whether the two sides' clusters differ more than in bootstrap resamples",
    told_the_clusters=True,
)
