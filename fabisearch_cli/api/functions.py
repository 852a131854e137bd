"""The functions that programs call. They print and write nothing."""

from collections.abc import Iterable
from typing import SupportsIndex, Unpack

from fabisearch_cli.analysis import pipeline
from fabisearch_cli.analysis.network import Network
from fabisearch_cli.analysis.rank import choose_rank
from fabisearch_cli.analysis.requirements import check_cut, check_detectable
from fabisearch_cli.analysis.segment_networks import analyze_segments
from fabisearch_cli.api.analysis import Analysis
from fabisearch_cli.api.arguments import Source, boundaries, loaded
from fabisearch_cli.api.options import Options
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.nmf.rank import RankEstimate


def detect(series: Source, *, jobs: int | None = None, **options: Unpack[Options]) -> Analysis:
    """Find the change points of a run, and a network for each segment between them.

    Parameters
    ----------
    series : array_like, DataFrame, path or RoiSeries
        Volumes × ROIs, the path of an image or a table, or what `extract` returned.
    jobs : int, optional
        Threads; by default the cores this process may use. Results do not depend on it.
    **options
        Any of `Options`. Most used: `method` ("scan" takes seconds, the default minutes),
        `min_dist`, `alpha`, `tr`, `atlas`, `clusters`, `networks` and `as_published`.

    Returns
    -------
    Analysis
        Change points, segments, networks and warnings.

    Raises
    ------
    FabisearchError
        If the series or an option is wrong, or the run is too short for `min_dist`.

    See Also
    --------
    estimate_network : Networks between boundaries that you know.

    Examples
    --------
    Twelve ROIs follow two signals, and change partners after volume 60.

    >>> import numpy as np
    >>> from fabisearch_cli import detect
    >>> random = np.random.default_rng(0)
    >>> signals = random.normal(size=(120, 2))
    >>> series = np.vstack([signals[:60, [0] * 6 + [1] * 6], signals[60:, [0, 1] * 6]])
    >>> series += 0.2 * random.normal(size=series.shape)
    >>> result = detect(series, method="scan", clusters=2)
    >>> result.change_points
    [60]
    >>> [network.adjacency[0, 1].item() for network in result.networks]
    [1.0, 0.0]
    """
    with loaded(series, jobs, options, check_detectable) as (cleaned, runtime):
        return Analysis(**vars(pipeline.analyze(cleaned, runtime)))


def extract(series: Source, *, jobs: int | None = None, **options: Unpack[Options]) -> RoiSeries:
    """Read and clean a run's ROI series, to look at them or to analyse them more than once.

    Parameters
    ----------
    series : array_like, DataFrame, path or RoiSeries
        Volumes × ROIs, or the path of an image or a table.
    jobs : int, optional
        Threads; by default the cores this process may use.
    **options
        Any of `Options`. Those on reading and cleaning take effect, such as `atlas`, `tr`,
        `high_pass`, `low_pass`, `confounds` and `dummy_scans`.

    Returns
    -------
    RoiSeries
        The cleaned series, before the shift. The other functions take it in place of `series`.

    Raises
    ------
    FabisearchError
        If the series, a file that goes with it, or an option is wrong.

    Examples
    --------
    >>> import numpy as np
    >>> from fabisearch_cli import extract
    >>> series = np.random.default_rng(0).normal(size=(100, 8))
    >>> extract(series, dummy_scans=4).values.shape
    (96, 8)
    """
    with loaded(series, jobs, options) as (cleaned, _):
        return cleaned


def estimate_rank(
    series: Source, *, jobs: int | None = None, **options: Unpack[Options]
) -> RankEstimate:
    """Find the rank that `detect` would use.

    Parameters
    ----------
    series : array_like, DataFrame, path or RoiSeries
        Volumes × ROIs, the path of an image or a table, or what `extract` returned.
    jobs : int, optional
        Threads; by default the cores this process may use. Results do not depend on it.
    **options
        Any of `Options`. Besides those on cleaning, `method`, `rank_search`, `n_runs`,
        `algorithm`, `shift`, `min_dist` and `seed` decide the rank.

    Returns
    -------
    RankEstimate
        The rank, with the loss curves behind it if the method searches for it.

    Raises
    ------
    FabisearchError
        If the series or an option is wrong.

    Examples
    --------
    Twelve ROIs follow three signals, and the shift takes one more factor.

    >>> import numpy as np
    >>> from fabisearch_cli import estimate_rank
    >>> random = np.random.default_rng(0)
    >>> series = random.normal(size=(100, 3)).repeat(4, axis=1)
    >>> series += 0.2 * random.normal(size=series.shape)
    >>> estimate_rank(series, method="scan").rank
    4
    """
    with loaded(series, jobs, options) as (cleaned, runtime):
        return choose_rank(cleaned, len(cleaned.values), runtime)


def estimate_network(
    series: Source,
    change_points: Iterable[SupportsIndex] = (),
    *,
    jobs: int | None = None,
    **options: Unpack[Options],
) -> tuple[Network, ...]:
    """Estimate a network for each segment between given change points.

    Parameters
    ----------
    series : array_like, DataFrame, path or RoiSeries
        Volumes × ROIs, the path of an image or a table, or what `extract` returned.
    change_points : list of int, optional
        Each is the number of volumes before a change, dropped and censored ones included. Without
        any, the whole run is one segment.
    jobs : int, optional
        Threads; by default the cores this process may use. Results do not depend on it.
    **options
        Any of `Options`. Most used: one of `clusters`, `threshold` and `edges`; `network_method`
        and `network_runs`.

    Returns
    -------
    tuple of Network
        One for each segment, in order of time.

    Raises
    ------
    FabisearchError
        If the series or an option is wrong, or a change point is not within the run.

    Examples
    --------
    >>> import numpy as np
    >>> from fabisearch_cli import estimate_network
    >>> series = np.random.default_rng(0).normal(size=(100, 8))
    >>> first, second = estimate_network(series, [40], clusters=2, network_runs=10)
    >>> second.segment
    Segment(start=40, stop=100, n_volumes=60)
    >>> second.adjacency.shape
    (8, 8)
    """
    points = boundaries(change_points)
    with loaded(series, jobs, options, check_cut) as (cleaned, runtime):
        return analyze_segments(cleaned, points, runtime).networks
