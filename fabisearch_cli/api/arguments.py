"""Turn whatever a program passes into cleaned series and checked values."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.errors import FabisearchError, error_context, explain
from fabisearch_cli.inputs.companions import find_companions
from fabisearch_cli.inputs.frames import frames_as_files
from fabisearch_cli.inputs.load import load_series
from fabisearch_cli.inputs.placeholders import for_run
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


@contextmanager
def loaded(
    source: Source, jobs: int | None, options: Mapping[str, Any], check: Check | None = None
) -> Iterator[tuple[RoiSeries, Runtime]]:
    """Yield the cleaned series of any source, and a runtime in which to analyse them."""
    path = Path(expanded(os.fsdecode(source))) if isinstance(source, str | os.PathLike) else None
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
            yield replace(series, settings=settings), runtime


def boundaries(change_points: Any) -> list[int]:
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
    return settings.model_copy(update={k: expanded(path) for k, path in paths.items() if path})


def expanded(path: str) -> str:
    """Replace a leading ~ by the home folder."""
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
