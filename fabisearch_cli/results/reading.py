"""Read results back: change points, adjacency matrices and finished runs."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fabisearch_cli.errors import FabisearchError, about
from fabisearch_cli.inputs.bids import entities
from fabisearch_cli.inputs.labels import read_labels
from fabisearch_cli.inputs.series import Remarks, Rois, Segment
from fabisearch_cli.inputs.tables.cells import from_spreadsheet_text, to_number
from fabisearch_cli.inputs.tables.grid import read_grid
from fabisearch_cli.inputs.tables.read import read_table
from fabisearch_cli.results import names
from fabisearch_cli.results.record import Record, read_record
from fabisearch_cli.settings import make_settings


def read_change_points(given: str) -> list[int]:
    """From a list such as "50,130", or from a change-point or candidates CSV."""
    if re.fullmatch(r"[-\d.,;\s\[\]]*|none", given, re.I):
        return [_volume_number(cell) for cell in re.findall(r"[-\d.]+", given)]
    path = Path(given)
    with about(path):
        header, *rows = read_grid(path, Remarks()).rows
        header = [cell.lower() for cell in header]
        if "change_point" not in header:
            raise FabisearchError(
                "it has no column 'change_point'; give a _changepoints.csv or a list like 50,130"
            )
        found = [dict(zip(header, row, strict=False)) for row in rows]
        accepted = [row for row in found if row.get("accepted", "").lower() not in ("false", "0")]
        return [_volume_number(row.get("change_point", "")) for row in accepted]


def _volume_number(cell: str) -> int:
    value = to_number(cell, "point")
    if value is None or value % 1 != 0:
        raise FabisearchError(
            f"change point '{cell}' is not a whole number; give volumes, such as 50,130"
        )
    return int(value)


def read_matrix(path: Path) -> tuple[list[str] | None, np.ndarray]:
    """Any square table, with its ROIs' names if it has them."""
    with about(path):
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
    """One of our adjacency files: which pairs are linked, and which ROIs were kept.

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
    """The ROIs as the results of the same run or group describe them."""
    stem = names.SEGMENT_FILE.split(adjacency.name)[0]
    for name in (stem + names.OWN_MARK + names.COVERAGE, stem + names.COVERAGE, names.GROUP_ROIS):
        if (table := adjacency.with_name(name)).is_file():
            return read_labels(table, Remarks()).rois
    return None


@dataclass(frozen=True)
class FinishedRun:
    folder: Path
    stem: str
    record: Record

    @property
    def entities(self) -> dict[str, str]:
        """From the input's name, or else from the folders that it lies in."""
        source = Path(self.record["input"]["path"])
        folders = (part.partition("-") for part in source.parts[-4:-1])
        return {
            key: value for key, _, value in folders if key in ("sub", "ses") and value
        } | entities(source)

    def path(self, name: str) -> Path:
        marked = names.OWN_MARK + name
        return self.folder / (self.stem + (marked if marked in self.record["files"] else name))

    def rows(self, name: str) -> list[dict[str, str]]:
        try:
            with self.path(name).open(newline="", encoding="utf-8-sig") as file:
                rows = csv.DictReader(file, restval="", restkey="")
                return [{k: from_spreadsheet_text(str(v)) for k, v in row.items()} for row in rows]
        except (OSError, ValueError, csv.Error):
            raise FabisearchError(
                "it is missing or unreadable; run detect again", self.path(name)
            ) from None

    def segments(self) -> list[Segment]:
        try:
            rows = self.rows(names.SEGMENTS)
            return [Segment(int(r["start"]), int(r["stop"]), int(r["n_volumes"])) for r in rows]
        except (KeyError, TypeError, ValueError) as error:
            raise FabisearchError(
                f"it is damaged ({error}); run detect again", self.path(names.SEGMENTS)
            ) from None


def natural_order(text: object) -> list[tuple[int, str]]:
    """A sort key that puts run-2 before run-10."""
    return [
        (int(part), part) if part.isdecimal() else (-1, part)
        for part in re.split(r"(\d+)", str(text))
    ]


def finished_runs(out: Path) -> list[FinishedRun]:
    ending = names.RECORDS["detect"]
    paths = sorted(out.rglob(f"*{ending}"), key=natural_order)
    records = ((path, read_record(path)) for path in paths)
    return [FinishedRun(p.parent, p.name.removesuffix(ending), r) for p, r in records if r]
