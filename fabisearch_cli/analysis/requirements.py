"""Refuses, before any fitting, a run that does not suit its settings."""

from collections.abc import Sequence

from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.core.timeline import Segment, Timeline
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.networks.cost import check_networks
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.detection import LEAST_MIN_DIST

_FEWEST_IN_SEGMENT = 3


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
