"""Refuse inputs far above real sizes, before they fill the memory."""

from fabisearch_cli.errors import FabisearchError

MAX_VOLUMES = 100_000
MAX_ROIS = 10_000
MAX_CELLS = 25_000_000
MAX_TEXT_BYTES = 500_000_000
MAX_SURFACE_BYTES = 2_000_000_000
MAX_VOXELS = 200_000_000
MAX_MAP_WEIGHTS = 200_000_000
MAX_YAML_BYTES = 1_000_000
MAX_YAML_DEPTH = 20


def check_size(n_volumes: int, n_rois: int) -> None:
    """Refuse a series of too many volumes, ROIs or values."""
    if n_volumes > MAX_VOLUMES or n_rois > MAX_ROIS or n_volumes * n_rois > MAX_CELLS:
        raise FabisearchError(
            f"{n_volumes} volumes × {n_rois} ROIs is past the limit of {MAX_VOLUMES} volumes, "
            f"{MAX_ROIS} ROIs and {MAX_CELLS} values; split the run or use fewer ROIs"
        )


def check_either_way(n_rows: int, n_columns: int) -> None:
    """Refuse a table that is too large in either orientation."""
    if max(n_rows, n_columns) > MAX_VOLUMES or n_rows * n_columns > MAX_CELLS:
        check_size(n_rows, n_columns)
