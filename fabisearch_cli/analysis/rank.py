"""The rank at which a run is searched."""

from fabisearch_cli.detection.published import published_rank
from fabisearch_cli.inputs.series import RoiSeries
from fabisearch_cli.nmf.quick_rank import quick_rank
from fabisearch_cli.nmf.rank import RankEstimate, highest_rank
from fabisearch_cli.nmf.shift import shifted
from fabisearch_cli.runtime import Runtime


def choose_rank(series: RoiSeries, shortest: int, runtime: Runtime) -> RankEstimate:
    """A rank below δ, the number of ROIs, and the `shortest` block that will be fitted."""
    settings, cleaned = series.settings, series.values[:, series.usable]
    if settings.rank != "auto":
        return RankEstimate(settings.rank)
    highest = highest_rank(min(shortest, settings.min_dist), cleaned.shape[1])
    if settings.method != "fabisearch":
        return RankEstimate(quick_rank(cleaned, highest, settings.seed))
    return published_rank(shifted(cleaned, settings.shift), highest, settings, runtime)
