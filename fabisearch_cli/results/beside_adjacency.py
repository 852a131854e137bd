"""The clusters and the consensus that were written with a segment's adjacency file.

Each is None if its file is absent, or is of other ROIs than `rois`.
"""

import csv
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.tables.cells import from_spreadsheet_text
from fabisearch_cli.results import names
from fabisearch_cli.results.delimited import MISSING
from fabisearch_cli.results.network_files import clusters_ending
from fabisearch_cli.results.reading import read_matrix

_ADJACENCY = re.compile(r"(.*)_segment-(\d+)(_threshold-[^_]+)?_adjacency\.csv")


def clusters_beside(adjacency: Path, rois: list[str] | None) -> np.ndarray | None:
    """Read each ROI's cluster, with 0 for a dropped ROI."""
    if not (path := _beside(adjacency, clusters_ending)):
        return None
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = list(csv.DictReader(file, delimiter="\t", restval=""))
        if [from_spreadsheet_text(row["roi"]) for row in rows] != rois:
            return None
        return np.array([int(row["cluster"].replace(MISSING, "0")) for row in rows])
    except (KeyError, ValueError, csv.Error):
        raise FabisearchError("it is damaged; compute it again, or move it away", path) from None


def consensus_beside(adjacency: Path, rois: list[str] | None) -> np.ndarray | None:
    """Read the consensus matrix, ROIs × ROIs, with 0 for a dropped ROI."""
    if not (rois and (path := _beside(adjacency, names.consensus))):
        return None
    own, consensus = read_matrix(path)
    return np.nan_to_num(consensus) if own == rois else None


def _beside(adjacency: Path, ending: Callable[[int], str]) -> Path | None:
    found = _ADJACENCY.fullmatch(adjacency.name)
    path = found and adjacency.with_name(found[1] + ending(int(found[2])))
    return path if path and path.is_file() else None
