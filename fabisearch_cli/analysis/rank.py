"""The rank at which a run is searched."""

from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.detection.method import Problem, method_of
from fabisearch_cli.nmf.rank import RankEstimate, highest_rank
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import Settings


def problem_of(series: RoiSeries, runtime: Runtime) -> Problem:
    return Problem(series.values[:, series.usable], series.timeline.kept, series.settings, runtime)


def choose_rank(series: RoiSeries, shortest: int, runtime: Runtime) -> RankEstimate:
    """A rank below δ, the number of ROIs, and the `shortest` block that will be fitted."""
    settings, problem = series.settings, problem_of(series, runtime)
    if settings.rank != "auto":
        return RankEstimate(settings.rank)
    highest = highest_rank(min(shortest, settings.min_dist), problem.series.shape[1])
    return method_of(settings).rank(problem, highest)


def fits_shifted_series(settings: Settings) -> bool:
    published_networks = settings.networks and settings.network_method == "published"
    return method_of(settings).factorises or published_networks


def rank_matters(settings: Settings) -> bool:
    return method_of(settings).uses_rank or fits_shifted_series(settings)
