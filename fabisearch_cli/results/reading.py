"""Read results back: change points and adjacency matrices."""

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
from fabisearch_cli.settings import make_settings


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


def read_links(path: Path, n_rois: int) -> tuple[np.ndarray, np.ndarray]:
    """Read one of our adjacency files: which pairs are linked, and which ROIs were kept.

    A group has thousands of these, so one that is as we wrote it is read as plain bytes.
    """
    lines = path.read_bytes().replace(b"n/a", b"n").split(b"\n")[1:-1] if path.is_file() else []
    cells = np.frombuffer(b"".join(line[-2 * n_rois :] for line in lines), dtype=np.uint8)
    if len(lines) == n_rois and len(cells) == 2 * n_rois**2 and (cells[::2] == ord(",")).all():
        marks = cells[1::2].reshape(n_rois, n_rois)
        return marks == ord("1"), marks.diagonal() != ord("n")
    matrix = read_matrix(path)[1]
    if len(matrix) != n_rois:
        raise FabisearchError(f"it has {len(matrix)} ROIs, not {n_rois}; run detect again", path)
    return matrix > 0, ~np.isnan(matrix.diagonal())


def rois_beside(adjacency: Path) -> Rois | None:
    """Read the ROIs from the results of the same run or group, if they are there."""
    stem = names.SEGMENT_FILE.split(adjacency.name)[0]
    for name in (stem + names.OWN_MARK + names.COVERAGE, stem + names.COVERAGE, names.GROUP_ROIS):
        if (table := adjacency.with_name(name)).is_file():
            return read_labels(table, Remarks()).rois
    return None
