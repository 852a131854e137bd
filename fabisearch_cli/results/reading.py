"""Read results that the user names: change points, and a matrix with the files beside it."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fabisearch_cli.core.identity import Identity
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.errors import FabisearchError, error_context
from fabisearch_cli.inputs.formats import read_table
from fabisearch_cli.inputs.labels import read_labels
from fabisearch_cli.inputs.tables.cells import from_spreadsheet_text, to_number
from fabisearch_cli.inputs.tables.grid import read_grid
from fabisearch_cli.results import names
from fabisearch_cli.results.contents import CLUSTERS, CONSENSUS
from fabisearch_cli.results.tables import MISSING, Output
from fabisearch_cli.settings import make_settings

_OF_SEGMENT = re.compile(r"(.*)_segment-(\d+)(_threshold-[^_]+)?_(adjacency|consensus)\.csv")


def read_change_points(given: str, stems: Sequence[str], identity: Identity) -> list[int]:
    """Read a list such as "50,130", or a CSV file with a column change_point.

    Of a study's table only the rows of this run count: it has one of the `stems`, and `identity`.
    """
    if re.fullmatch(r"[-\d.,;\s\[\]]*|none", given, re.I):
        return [_volume_number(cell) for cell in re.findall(r"[-\d.]+", given)]
    path = Path(given)
    with error_context(path):
        header, *rows = read_grid(path, Remarks()).rows
        header = [cell.lower() for cell in header]
        if "change_point" not in header:
            raise FabisearchError(
                "it has no column 'change_point'; give a _changepoints.csv or a list like 50,130"
            )
        found = _of_run([dict(zip(header, row, strict=False)) for row in rows], stems, identity)
        accepted = [row for row in found if row.get("accepted", "").lower() not in ("false", "0")]
        return [_volume_number(row.get("change_point", "")) for row in accepted]


def _of_run(
    rows: list[dict[str, str]], stems: Sequence[str], identity: Identity
) -> list[dict[str, str]]:
    labels = {"subject": identity.subject, "session": identity.session}
    labels |= {"task": identity.task, "run": identity.run}
    owners = {tuple(row.get(key, "") for key in ("stem", *labels)) for row in rows}
    if not rows or (len(owners) == 1 and "stem" not in rows[0] and "subject" not in rows[0]):
        return rows
    if "stem" in rows[0]:
        by_stem = ([r for r in rows if from_spreadsheet_text(r["stem"]) == stem] for stem in stems)
        own = next(filter(None, by_stem), [])
    else:
        own = rows
        labels["subject"] = identity.subject or stems[-1]
    if identity.subject or "stem" not in rows[0]:
        own = [r for r in own if all(r.get(key, label) == label for key, label in labels.items())]
    if not own:
        raise FabisearchError(
            "it holds a study's change points, and no row is of this run; give the run's own "
            "_changepoints.csv, or a list like 50,130"
        )
    return own


def _volume_number(cell: str) -> int:
    value = to_number(cell, "point")
    if value is None or value % 1 != 0:
        raise FabisearchError(
            f"change point '{cell}' is not a whole number; give volumes, such as 50,130"
        )
    return int(value)


def read_matrix(path: Path) -> tuple[list[str] | None, np.ndarray]:
    """Read a symmetric table, with its ROIs' names if it has them."""
    with error_context(path):
        table = read_table(path, make_settings({}), Remarks())
        if table.values.shape[1] == len(table.values) + 1:
            table = table.keep_columns(list(range(1, len(table.values) + 1)))
        matrix = table.values
        if matrix.shape[0] != matrix.shape[1] or not np.allclose(matrix, matrix.T, equal_nan=True):
            raise FabisearchError(
                f"this {matrix.shape[0]} × {matrix.shape[1]} table is not a symmetric matrix; "
                "give an _adjacency.csv"
            )
        return table.names, matrix


def rois_beside(adjacency: Path) -> Rois | None:
    """Read the ROIs from the results of the same run or group, if they are there."""
    found = _OF_SEGMENT.fullmatch(adjacency.name)
    stem = found[1] if found else adjacency.name
    for name in (stem + names.OWN_MARK + names.COVERAGE, stem + names.COVERAGE, names.GROUP_ROIS):
        if (table := adjacency.with_name(name)).is_file():
            return read_labels(table, Remarks()).rois
    return None


def clusters_beside(adjacency: Path, rois: list[str] | None) -> np.ndarray | None:
    """Read each ROI's cluster, with 0 for a dropped ROI; None unless it is of these `rois`."""
    if not (path := _beside(adjacency, CLUSTERS)):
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
    """Read the consensus matrix, with 0 for a dropped ROI; None unless it is of these `rois`."""
    if not (rois and (path := _beside(adjacency, CONSENSUS))):
        return None
    own, consensus = read_matrix(path)
    return np.nan_to_num(consensus) if own == rois else None


def _beside(adjacency: Path, output: Output) -> Path | None:
    found = _OF_SEGMENT.fullmatch(adjacency.name)
    path = found and adjacency.with_name(found[1] + output.named(number=int(found[2])))
    return path if path and path.is_file() else None
