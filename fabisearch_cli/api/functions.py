"""The functions for one run, and the checks of whatever a program passes to them."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, SupportsIndex, TypeAlias, Unpack

from numpy.typing import ArrayLike

from fabisearch_cli.analysis import pipeline
from fabisearch_cli.analysis.findings import Network
from fabisearch_cli.analysis.pipeline import analyze_segments, choose_rank
from fabisearch_cli.analysis.requirements import check_cut, check_detectable
from fabisearch_cli.api.analysis import Analysis
from fabisearch_cli.api.options import Options
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.errors import FabisearchError, error_context, explain
from fabisearch_cli.inputs.companions import find_companions
from fabisearch_cli.inputs.frames import frames_as_files
from fabisearch_cli.inputs.identify import for_run, identify
from fabisearch_cli.inputs.load import load_series
from fabisearch_cli.nmf.rank import RankEstimate
from fabisearch_cli.results.paths import located
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import (
    GROUPS,
    PATH_KEYS,
    Settings,
    keys_of,
    make_settings,
    validated,
)
from fabisearch_cli.settings.fields import refuse_unknown
from fabisearch_cli.settings.plan import Plan

Source: TypeAlias = ArrayLike | str | os.PathLike[str] | RoiSeries
# Raises if the settings do not suit so many volumes and ROIs; last, whether it is a table.
Check = Callable[[Settings, int, int, bool], None]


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
    with _loaded(series, jobs, options, check_detectable) as (cleaned, runtime):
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
    with _loaded(series, jobs, options) as (cleaned, _):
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
    with _loaded(series, jobs, options) as (cleaned, runtime):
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
    points = _boundaries(change_points)
    with _loaded(series, jobs, options, check_cut) as (cleaned, runtime):
        return analyze_segments(cleaned, points, runtime).networks


@contextmanager
def _loaded(
    source: Source, jobs: int | None, options: Mapping[str, Any], check: Check | None = None
) -> Iterator[tuple[RoiSeries, Runtime]]:
    """Yield the cleaned series of any source, and a runtime in which to analyse them."""
    path = path_of(source) if isinstance(source, str | os.PathLike) else None
    with frames_as_files(options) as frames:
        settings, jobs = settings_of({**options, **frames}), validated(Plan, {"jobs": jobs}).jobs
        with error_context(path), Runtime(jobs) as runtime:
            if isinstance(source, RoiSeries):
                yield _already_cleaned(source, settings, options, check), runtime
                return
            settings = for_run(settings, path) if path else settings
            require = partial(check, settings) if check else None
            try:
                companions = find_companions(path, settings)
                series = load_series(path or source, companions, settings, runtime, require)
            except OSError as error:
                raise FabisearchError(explain(error)) from error
            # The frames' files are about to go, and the series hold what they said.
            settings = series.settings.model_copy(update=dict.fromkeys(frames))
            series = replace(series, settings=settings)
            if path:
                identity = identify(path, settings.name_pattern, settings.sheet)
                series = replace(series, source=located(path), identity=identity)
            yield series, runtime


def _boundaries(change_points: Any) -> list[int]:
    """Return change points as whole numbers. Their range is checked once the run is read."""
    is_list = isinstance(change_points, Iterable) and getattr(change_points, "ndim", 1) == 1
    if is_list and not isinstance(change_points, str | bytes | Mapping):
        points = list(change_points)
        if all(map(_is_whole, points)):
            return [int(point) for point in points]
    raise FabisearchError(
        "change_points must be a list of whole numbers, such as [50, 130] or a result's "
        f"change_points, not {' '.join(repr(change_points).split())[:60]}"
    )


def _is_whole(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()


def settings_of(options: Mapping[str, Any]) -> Settings:
    """Check keyword options, and return them as settings."""
    for key, value in options.items():
        if key in GROUPS and isinstance(value, Mapping):
            raise FabisearchError(f"options are not grouped here; for {key}={{…}} write **{{…}}")
        if key in Plan.model_fields:
            raise FabisearchError(f"'{key}' is an option of the commands only; leave it out")
    refuse_unknown(options, [*Settings.model_fields, "jobs"])
    settings = make_settings(options)
    paths = settings.pick(*PATH_KEYS)
    return settings.model_copy(update={k: _expanded(path) for k, path in paths.items() if path})


def path_of(given: str | os.PathLike[str]) -> Path:
    """Return a path that a program gave, with a leading ~ as the home folder."""
    return Path(_expanded(os.fsdecode(given)))


def _expanded(path: str) -> str:
    return os.path.expanduser(path)  # noqa: PTH111 (never raises)


def _already_cleaned(
    series: RoiSeries, settings: Settings, stated: Iterable[str], check: Check | None
) -> RoiSeries:
    """A result of `extract` is analysed as it is, and keeps its volume numbers."""
    extraction = keys_of("extraction")
    if late := [key for key in stated if key in extraction]:
        raise FabisearchError(f"these series are already cleaned; give {late[0]} to extract()")
    settings = settings.model_copy(update=series.settings.pick(*extraction))
    if check:
        check(settings, len(series.values), int(series.usable.sum()), False)
    return replace(series, settings=settings)
