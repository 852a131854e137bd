"""Read results back: change points, adjacency matrices and finished runs."""

import csv
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.timeline import Segment
from fabisearch_cli.errors import FabisearchError, about
from fabisearch_cli.inputs.formats import read_table
from fabisearch_cli.inputs.labels import read_labels
from fabisearch_cli.inputs.tables.cells import from_spreadsheet_text, to_number
from fabisearch_cli.inputs.tables.grid import read_grid
from fabisearch_cli.results import names
from fabisearch_cli.results.delimited import MISSING
from fabisearch_cli.results.file_sets import of_run
from fabisearch_cli.results.paths import entities_along, located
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

    @staticmethod
    def at(path: Path) -> "FinishedRun | None":
        """From where its record lies."""
        stem = path.name.removesuffix(names.RECORDS["detect"])
        record = read_record(path, of_run(stem, "detect").marks)
        return FinishedRun(path.parent, stem, record) if record else None

    @cached_property
    def source(self) -> Path:
        return located(self.folder / self.record["input"]["path"])

    @property
    def entities(self) -> dict[str, str]:
        return entities_along(self.source)

    @cached_property
    def kept(self) -> np.ndarray | None:
        """The volumes that were analysed; None if that can no longer be told."""
        if "kept_volumes" in self.record:
            return np.concatenate([np.arange(*pair) for pair in self.record["kept_volumes"]])
        # Release 1 recorded only how many, but its series has no values for the others.
        n_volumes, n_kept = self.record["n_volumes"], self.record["n_volumes_kept"]
        if n_kept == n_volumes:
            return np.arange(n_volumes)
        try:
            rows = self.rows(names.TIMESERIES)
        except FabisearchError:
            return None
        kept = np.flatnonzero([set(row.values()) != {MISSING} for row in rows])
        return kept if (len(rows), len(kept)) == (n_volumes, n_kept) else None

    def has(self, name: str) -> bool:
        return self.path(name).name.removeprefix(self.stem) in self.record["files"]

    def path(self, name: str) -> Path:
        marked = names.OWN_MARK + name
        return self.folder / (self.stem + (marked if marked in self.record["files"] else name))

    def rows(self, name: str) -> list[dict[str, str]]:
        try:
            with self.path(name).open(newline="", encoding="utf-8-sig") as file:
                delimiter = "\t" if name.endswith(".tsv") else ","
                rows = csv.DictReader(file, restval="", restkey="", delimiter=delimiter)
                return [{k: from_spreadsheet_text(str(v)) for k, v in row.items()} for row in rows]
        except (OSError, ValueError, csv.Error):
            raise FabisearchError(
                "it is missing or unreadable; run detect again", self.path(name)
            ) from None

    def change_point_rows(self) -> list[dict[str, str]]:
        rows = self.rows(names.CHANGE_POINTS)
        self._confirm(names.CHANGE_POINTS, [row.get("change_point") for row in rows])
        return rows

    def segments(self) -> list[Segment]:
        rows = self.rows(names.SEGMENTS)
        self._confirm(names.SEGMENTS, [row.get("start") for row in rows[1:]])
        try:
            return [Segment(int(r["start"]), int(r["stop"]), int(r["n_volumes"])) for r in rows]
        except (KeyError, ValueError) as error:
            raise FabisearchError(
                f"it is damaged ({error}); move it away, and run detect again",
                self.path(names.SEGMENTS),
            ) from None

    def _confirm(self, name: str, points: list[str | None]) -> None:
        if points != [str(point) for point in self.record["change_points"]]:
            raise FabisearchError(
                "it no longer holds the change points that detect found; move it away, and run "
                "detect again",
                self.path(name),
            )


def natural_order(text: object) -> list[tuple[int, str]]:
    """A sort key that puts run-2 before run-10."""
    return [
        (int(part), part) if part.isdecimal() else (-1, part)
        for part in re.split(r"(\d+)", str(text))
    ]
