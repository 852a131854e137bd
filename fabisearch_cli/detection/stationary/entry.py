"""`--method scan`."""

from fabisearch_cli.detection.checking import ADJUSTED, NULL
from fabisearch_cli.detection.method import Method, Problem, Split
from fabisearch_cli.settings import Settings


def _search(problem: Problem, rank: int) -> list[Split]:
    problem.runtime.progress.stage("Scanning", 0)
    return [
        Split(
            point.split,
            point.verdict.p_value,
            point.verdict.p_adjusted,
            point.verdict.p_adjusted,
            accepted=point.interval is not None,
            interval=point.interval,
            found_by="evidence",
        )
        for point in problem.scanned
    ]


def _methods_text(s: Settings) -> str:
    return (
        f"Change points at least {s.min_dist} volumes apart were found by scanning a kernel "
        f"statistic of the covariance and testing its peaks against {NULL}, at α = {s.alpha:g}, "
        f"{ADJUSTED}."
    )


METHOD = Method(
    search=_search,
    rule=lambda settings: "evidence",
    core_seconds=lambda n_volumes, n_rois, settings: 0.0,
    methods_text=_methods_text,
    uses_rank=False,
)
