"""Settles `min_dist` and `thin` as numbers, and refuses a run that does not suit its settings."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.core.signals import decorrelation_time
from fabisearch_cli.core.timeline import Segment, Timeline
from fabisearch_cli.detection.method import method_of
from fabisearch_cli.detection.surrogate.preparation import scales_of
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.networks.consensus import check_networks
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.detection import LEAST_MIN_DIST, USUAL_MIN_DIST

# Ordinary runs at a TR of 1.5 to 3 s have a decorrelation time below 4 volumes, and so keep 35.
_DECORRELATION_TIMES = 8
_FEWEST_SEGMENTS = 6
_FEWEST_FITTED_ROWS = USUAL_MIN_DIST // 2
_FEWEST_IN_SEGMENT = 3


def with_min_dist(series: RoiSeries) -> RoiSeries:
    """Return the series with settings whose `min_dist` and `thin` are numbers of volumes."""
    settings = series.settings
    min_dist, thin = settings.min_volumes, settings.thin_step
    if settings.min_seconds:
        min_dist = _from_seconds(series)
    elif settings.min_dist == "auto":
        min_dist = _suited_to(series)
        if settings.thin == "auto" and min_dist > USUAL_MIN_DIST:
            thin = _lossless_thinning(series, min_dist)
    settled = {"min_dist": min_dist, "thin": thin if method_of(settings).factorises else 1}
    return replace(series, settings=settings.model_copy(update=settled))


def describe_min_dist(series: RoiSeries) -> str:
    """Return `min_dist` in volumes and, if the TR is known, in seconds: "35 volumes (70 s)"."""
    min_dist = with_min_dist(series).settings.min_volumes
    seconds = series.timeline.seconds(min_dist)
    return f"{min_dist} volumes" + ("" if seconds is None else f" ({seconds:g} s)")


def join_rows(timeline: Timeline) -> tuple[int, ...]:
    """Return the kept rows at which the later of joined recordings begin."""
    rows = {timeline.split(join) for join in timeline.joins}
    return tuple(sorted(rows - {0, len(timeline.kept)}))


def _suited_to(series: RoiSeries) -> int:
    """Double the usual length until it spans enough decorrelation times, if the run has room.

    Steps this coarse give the runs of one study the same value. The original FaBiSearch test keeps
    the length of Ondrus et al.
    """
    if not series.settings.stationary_check:
        return USUAL_MIN_DIST
    joins = join_rows(series.timeline)
    longest = max(stop - start for start, stop in pairwise([0, *joins, len(series.values)]))
    wanted = _DECORRELATION_TIMES * decorrelation_time(series.values, joins)
    min_dist = USUAL_MIN_DIST
    while min_dist < wanted and 2 * min_dist * _FEWEST_SEGMENTS <= longest:
        min_dist *= 2
    return min_dist


def _lossless_thinning(series: RoiSeries, min_dist: int) -> int:
    """Thin as the surrogate test does, while a segment keeps enough rows for its rank."""
    rank = 0 if series.settings.rank == "auto" else series.settings.rank
    step = scales_of(series.values[:, series.usable], join_rows(series.timeline), min_dist).step
    return max(min(step, min_dist // max(_FEWEST_FITTED_ROWS, rank + 1)), 1)


def _from_seconds(series: RoiSeries) -> int:
    settings = series.settings.model_copy(update={"tr": series.timeline.tr})
    if not settings.tr:
        raise FabisearchError(
            f"--min-dist {settings.min_dist} is in seconds, but the TR is not known; give --tr, or "
            "--min-dist as a number of volumes"
        )
    if settings.min_volumes < LEAST_MIN_DIST:
        raise FabisearchError(
            f"--min-dist {settings.min_dist} is less than {LEAST_MIN_DIST} volumes at a TR of "
            f"{settings.tr:g} s; give {LEAST_MIN_DIST * settings.tr:g}s or more"
        )
    return settings.min_volumes


def check_detectable(settings: Settings, n_volumes: int, n_rois: int, is_table: bool) -> None:
    """Refuse a size at which no change point can be sought, as soon as the size is known."""
    # Seconds have to wait for the TR, which may come from the file.
    if settings.tr or not settings.min_seconds:
        transposable = is_table and n_rois > 2 * settings.min_volumes
        other_fix = f", or give --transpose if its {n_rois} columns are the volumes" * transposable
        _check_length(settings, n_volumes, "usable volumes", other_fix)
        _check_rank(settings, n_rois, settings.min_volumes, "--min-dist")
    check_networks(settings, n_rois)


def check_searchable(series: RoiSeries) -> None:
    """Refuse a cleaned run in which no recording is long enough to be split."""
    settings, parts = series.settings, series.timeline.segments([])
    what = "usable volumes" + f" in the longest of {len(parts)} joined runs" * (len(parts) > 1)
    _check_length(settings, max(part.n_volumes for part in parts), what)
    if settings.min_fitted_rows < LEAST_MIN_DIST:
        raise FabisearchError(
            f"--thin {settings.thin} leaves too little of --min-dist {settings.min_volumes}; give "
            f"--thin {settings.min_volumes // LEAST_MIN_DIST} or less"
        )
    shortest = "--min-dist" + " after --thin" * (settings.thin_step > 1)
    _check_rank(settings, int(series.usable.sum()), settings.min_fitted_rows, shortest)


def _check_length(settings: Settings, n_volumes: int, what: str, other_fix: str = "") -> None:
    fewest, longest = 2 * settings.min_volumes + 1, (n_volumes - 1) // 2
    if n_volumes < fewest:
        fix = f"lower --min-dist to {longest} or less" if n_volumes > 6 else "use a longer run"
        raise FabisearchError(
            f"{n_volumes} {what} are too few: --min-dist {settings.min_volumes} needs at least "
            f"{fewest}; {fix}{other_fix}"
        )


def check_cut(settings: Settings, n_volumes: int, n_rois: int, is_table: bool) -> None:
    """Refuse a size at which no network can be estimated."""
    check_networks(settings, n_rois)


def checked_segments(
    timeline: Timeline, change_points: Sequence[int], n_rois: int, settings: Settings
) -> list[Segment]:
    """Return the segments between boundaries that the user chose, or refuse them."""
    for point in change_points:
        if point != int(point) or not 0 < point < timeline.n_volumes:
            raise FabisearchError(
                f"change point {point} is not within the run; give whole numbers from 1 to "
                f"{timeline.n_volumes - 1}"
            )
    segments = timeline.segments(sorted(set(map(int, change_points))))
    shortest = min(segments, key=lambda segment: segment.n_volumes)
    where = f"volumes {shortest.start + 1}–{shortest.stop}"
    if shortest.n_volumes < _FEWEST_IN_SEGMENT:
        raise FabisearchError(f"{where} hold too few for a network; remove one of these boundaries")
    _check_rank(settings, n_rois, shortest.n_volumes, f"the length of {where}")
    return segments


def _check_rank(settings: Settings, n_rois: int, shortest: int, what: str) -> None:
    if settings.rank != "auto" and settings.rank >= min(shortest, n_rois):
        raise FabisearchError(
            f"rank {settings.rank} cannot fit: it must be below both {what} ({shortest}) and the "
            f"number of ROIs ({n_rois}); give --rank {min(shortest, n_rois) - 1} or less"
        )
