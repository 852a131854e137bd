"""Hands a run to the detectors, and chooses the rank at which it is searched."""

from fabisearch_cli.analysis.min_dist import join_rows, with_min_dist
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.detection.method import Problem, method_of
from fabisearch_cli.nmf.rank import RankEstimate, highest_rank
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import Settings


def problem_of(series: RoiSeries, runtime: Runtime) -> Problem:
    """Return what the detectors see of a run."""
    series = with_min_dist(series)
    values, timeline = series.values[:, series.usable], series.timeline
    return Problem(values, timeline.kept, series.settings, runtime, join_rows(timeline))


def choose_rank(series: RoiSeries, shortest: int, runtime: Runtime) -> RankEstimate:
    """Return a rank below δ, the number of ROIs, and the `shortest` block that will be fitted."""
    settings, problem = series.settings, problem_of(series, runtime)
    if settings.rank != "auto":
        return RankEstimate(settings.rank)
    highest = highest_rank(min(shortest, problem.settings.min_fitted_rows), problem.series.shape[1])
    return method_of(settings).rank(problem, highest)


def fits_shifted_series(settings: Settings) -> bool:
    """Tell whether any stage fits NMF to the series plus the shift."""
    published_networks = settings.networks and settings.network_method == "published"
    return method_of(settings).factorises or published_networks


def rank_matters(settings: Settings) -> bool:
    """Tell whether any stage depends on the rank."""
    return method_of(settings).uses_rank or fits_shifted_series(settings)
