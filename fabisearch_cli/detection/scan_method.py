"""Declares `--method scan`."""

from fabisearch_cli.detection.method import ADJUSTED, NULL, Method, Problem, Split
from fabisearch_cli.settings import Settings


def _search(problem: Problem, rank: int) -> list[Split]:
    problem.runtime.progress.stage("Scanning", 0)
    return [
        Split(
            point.split,
            point.p_value,
            point.p_adjusted,
            point.p_adjusted,
            accepted=point.interval is not None,
            interval=point.interval,
            found_by="evidence",
        )
        for point in problem.scanned
    ]


def _methods_text(s: Settings) -> str:
    return (
        f"Change points at least {s.min_volumes} volumes apart were found by scanning a kernel "
        "two-sample statistic of the connectivity. Its peaks were tested against "
        f"{NULL}, with max-statistic correction over positions, at α = {s.alpha:g}, {ADJUSTED}."
    )


METHOD = Method(
    search=_search,
    rule=lambda settings: "evidence",
    core_seconds=lambda n_volumes, n_rois, settings: 0.0,
    methods_text=_methods_text,
    uses_rank=False,
)
