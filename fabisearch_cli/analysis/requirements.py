"""What a run and its settings must be like, checked before any fitting."""

from collections.abc import Sequence

from fabisearch_cli.core.timeline import Segment, Timeline
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.networks.cost import check_networks
from fabisearch_cli.settings import Settings

_FEWEST_IN_SEGMENT = 3


def check_detectable(settings: Settings, n_volumes: int, n_rois: int, is_table: bool) -> None:
    fewest = 2 * settings.min_dist + 1
    if n_volumes < fewest:
        fixes = [
            f"lower --min-dist to {(n_volumes - 1) // 2} or less"
            if n_volumes > 6
            else "use a longer run"
        ]
        if is_table and n_rois >= fewest:
            fixes.append(f"give --transpose if its {n_rois} columns are the volumes")
        raise FabisearchError(
            f"{n_volumes} usable volumes are too few: --min-dist {settings.min_dist} needs at "
            f"least {fewest}; {', or '.join(fixes)}"
        )
    _check_rank(settings, n_rois, settings.min_dist, "--min-dist")
    check_networks(settings, n_rois)


def check_cut(settings: Settings, n_volumes: int, n_rois: int, is_table: bool) -> None:
    check_networks(settings, n_rois)


def checked_segments(
    timeline: Timeline, change_points: Sequence[int], n_rois: int, settings: Settings
) -> list[Segment]:
    """The segments between boundaries that the user chose."""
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
