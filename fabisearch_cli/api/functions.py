"""The functions that programs call. They print and write nothing.

`series` is an array or data frame of volumes × ROIs, or the path of a run. Options are the keys of
an experiment's YAML file. Bad input raises `FabisearchError`.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fabisearch_cli.analysis import pipeline
from fabisearch_cli.analysis.findings import Analysis
from fabisearch_cli.analysis.network import Network
from fabisearch_cli.analysis.rank import choose_rank
from fabisearch_cli.analysis.requirements import check_cut, check_detectable
from fabisearch_cli.analysis.segment_networks import analyze_segments
from fabisearch_cli.errors import FabisearchError, about
from fabisearch_cli.inputs.companions import find_companions, for_run
from fabisearch_cli.inputs.load import load_series
from fabisearch_cli.inputs.series import RoiSeries
from fabisearch_cli.nmf.rank import RankEstimate
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import keys_of, make_settings


def extract(series: Any, *, jobs: int | None = None, **options: Any) -> RoiSeries:
    """The cleaned ROI series, before the shift."""
    with _loaded(series, jobs, options) as (cleaned, _):
        return cleaned


def estimate_rank(series: Any, *, jobs: int | None = None, **options: Any) -> RankEstimate:
    """The rank that `detect` would use, with the loss curves behind it."""
    with _loaded(series, jobs, options) as (cleaned, runtime):
        return choose_rank(cleaned, len(cleaned.values), runtime)


def detect(series: Any, *, jobs: int | None = None, **options: Any) -> Analysis:
    """Change points, and a network for each segment between them."""
    with _loaded(series, jobs, options, check_detectable) as (cleaned, runtime):
        return pipeline.analyze(cleaned, runtime)


def estimate_network(
    series: Any, change_points: Sequence[int] = (), *, jobs: int | None = None, **options: Any
) -> tuple[Network, ...]:
    """One network for each segment between the change points; without any, for the whole run."""
    with _loaded(series, jobs, options, check_cut) as (cleaned, runtime):
        return analyze_segments(cleaned, list(change_points), runtime).networks


@contextmanager
def _loaded(
    source: Any, jobs: int | None, options: dict[str, Any], check: Any = None
) -> Iterator[tuple[RoiSeries, Runtime]]:
    if jobs is not None and jobs < 1:
        raise FabisearchError(f"jobs must be 1 or more, not {jobs}")
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    settings = make_settings(options)
    with about(path), Runtime(jobs) as runtime:
        if isinstance(source, RoiSeries):
            yield _with_settings(source, options, check), runtime
            return
        settings = for_run(settings, path) if path else settings
        companions = find_companions(path, settings)
        require = check and partial(check, settings)
        yield load_series(path or source, companions, settings, runtime, require), runtime


def _with_settings(series: RoiSeries, options: dict[str, Any], check: Any) -> RoiSeries:
    """A result of `extract` is analysed as it is, and keeps its volume numbers."""
    extraction = keys_of("extraction")
    if late := [key for key in options if key in extraction]:
        raise FabisearchError(f"these series are already cleaned; give {late[0]} to extract()")
    settings = make_settings(options).model_copy(update=series.settings.pick(*extraction))
    if check:
        check(settings, len(series.values), int(series.usable.sum()), False)
    return replace(series, settings=settings)
