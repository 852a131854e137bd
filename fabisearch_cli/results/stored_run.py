"""One run's results, read back from their folder."""

import csv
import io
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache
from pathlib import Path
from types import NoneType
from typing import Any, get_args

import numpy as np

from fabisearch_cli.analysis.findings import Candidate
from fabisearch_cli.core.identity import Identity
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.run import Run
from fabisearch_cli.core.timeline import Timeline
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.formats import is_image
from fabisearch_cli.inputs.identify import identify
from fabisearch_cli.inputs.labels import read_labels
from fabisearch_cli.inputs.tables.cells import from_spreadsheet_text
from fabisearch_cli.results import names
from fabisearch_cli.results.contents import ADJACENCY, CHANGE_POINTS, CONSENSUS
from fabisearch_cli.results.file_sets import of_run
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.number_tables import parse_links, parse_numbers
from fabisearch_cli.results.paths import located
from fabisearch_cli.results.record import RunRecord, read_record
from fabisearch_cli.results.tables import MISSING
from fabisearch_cli.settings import NOT_PATHS, PATH_KEYS, Settings

_TRUTHS = {"true": True, "false": False}


@dataclass(frozen=True, eq=False)
class StoredRun:
    """A run's record and files. It is the `RunData` of the `Run` that `as_run` makes."""

    folder: Path
    stem: str
    record: RunRecord
    command: str
    stamp: Hashable  # of the record's file, before it was read
    name_pattern: str | None = None  # one that is given afterwards wins over the record

    @staticmethod
    def at(path: Path, name_pattern: str | None = None) -> "StoredRun | None":
        """Open the run whose record is at `path`; None if that is no whole record."""
        stamp = _stamp(path)
        for command, ending in names.RECORDS.items():
            stem = path.name.removesuffix(ending)
            if stem != path.name and (record := read_record(path, of_run(stem, command).marks)):
                parsed = RunRecord.parsed(record, path)
                return StoredRun(path.parent, stem, parsed, command, stamp, name_pattern)
        return None

    def as_run(self) -> Run:
        """Return the run of a study that reads these files."""
        record, read = self.record, self.record.input
        # Formats 1 and 2 have no signature, but the checksum of the series.
        series = record.files.get(self._ending(names.TIMESERIES))
        marks = [(read.sha256, read.voxels_sha256, read.sheet), record.signature, series]
        return Run(
            self.stem,
            self.identity,
            self.timeline,
            self.settings,
            data=self,
            kind=record.kind or ("volumes" if is_image(self.source) else "table"),
            events=tuple(record.events),
            regressors=tuple(record.regressors),
            change_points=record.change_points,
            rank=record.rank,
            min_dist_given=record.min_dist_given,
            version=record.versions["fabisearch"],
            source=self.source,
            folder=self.folder,
            checksums=record.checksums,
            fingerprints=tuple(filter(None, marks)),
        )

    @cached_property
    def source(self) -> Path:
        return located(self.folder / self.record.input.path)

    @cached_property
    def identity(self) -> Identity:
        if self.record.identity and not self.name_pattern:
            return self.record.identity
        return identify(self.source, self.name_pattern, self.record.input.sheet)

    @cached_property
    def settings(self) -> Settings:
        stated = self.record.settings.pick(*PATH_KEYS)
        paths = {
            key: str(located(self.folder / path))
            for key, path in stated.items()
            if path not in (None, *NOT_PATHS.get(key, ()))
        }
        return self.record.settings.model_copy(update=paths)

    @property
    def has_timeline(self) -> bool:
        """Whether it can still be told which volumes were analysed."""
        try:
            return len(self.timeline.kept) == self.record.n_volumes_kept
        except FabisearchError:
            return False

    @cached_property
    def timeline(self) -> Timeline:
        record = self.record
        if record.kept_volumes:
            kept = np.concatenate([np.arange(*stretch) for stretch in record.kept_volumes])
        else:
            # Format 1 has only their number, but its series has no values for the others.
            kept = np.flatnonzero(np.isfinite(self._all_volumes()).any(axis=1))
        return Timeline(record.n_volumes, kept, record.tr, joins=tuple(record.joins))

    @cached_property
    def rois(self) -> Rois:
        with self._reading(names.COVERAGE) as content:
            rois = _described_rois(_KnownByContent(self.path(names.COVERAGE), content))
        if len(rois) != self.record.n_rois:
            raise self.damaged(names.COVERAGE)
        return rois

    @cached_property
    def displacement(self) -> np.ndarray | None:
        for name in (names.DISPLACEMENT, names.SCORES):
            if self.has(name) and self.path(name).is_file():
                values = self.column(name, "framewise_displacement", self.record.n_volumes)
                return values if np.isfinite(values).any() else None
        return None

    @property
    def has_series(self) -> bool:
        return self.path(names.TIMESERIES).is_file() and self.path(names.COVERAGE).is_file()

    @property
    def has_networks(self) -> bool:
        return self.has(ADJACENCY.named(number=1))

    def values(self) -> np.ndarray:
        values = self._all_volumes()[self.timeline.kept]
        if np.isfinite(values).all(axis=0).sum() != self.record.n_rois_kept:
            raise self.damaged(names.TIMESERIES)
        return np.asarray(values)

    def change_point_rows(self) -> list[dict[str, Any]]:
        rows = self.rows(CHANGE_POINTS.name, Candidate)
        if [row.get("change_point") for row in rows] != self.record.change_points:
            raise self.damaged(CHANGE_POINTS.name)
        return rows

    def edges(self, segment: int) -> tuple[np.ndarray, np.ndarray]:
        matrix = self.adjacency(ADJACENCY.named(number=segment))
        return matrix > 0, ~np.isnan(matrix.diagonal())

    def consensus(self, segment: int) -> np.ndarray:
        name, n_rois = CONSENSUS.named(number=segment), self.record.n_rois
        with self._reading(name) as content:
            matrix = parse_numbers(content, ",", (n_rois, n_rois), has_row_names=True)
        if (matrix < 0).any() or (matrix > 1).any():
            raise self.damaged(name)
        return np.fmax(matrix, 0, out=matrix)

    def edited_files(self) -> list[str]:
        folder = ResultsFolder(self.folder)
        edited = [
            self.stem + ending
            for ending, checksum in self.record.files.items()
            if checksum and ending.endswith((".csv", ".tsv"))
            if folder.checksum(self.stem + ending) not in (checksum, None)
        ]
        self._refuse_if_rewritten()
        return edited

    def has(self, name: str) -> bool:
        """Tell whether the record lists the file with this ending."""
        return self._ending(name) in self.record.files

    def path(self, name: str) -> Path:
        """Return where the file with this ending is."""
        return self.folder / (self.stem + self._ending(name))

    def adjacency(self, name: str) -> np.ndarray:
        """Read the adjacency matrix with this ending, with NaN for a dropped ROI."""
        with self._reading(name) as content:
            return parse_links(content, self.record.n_rois)

    def rows(self, name: str, kind: Any) -> list[dict[str, Any]]:
        """Read those columns of a table that are fields of the dataclass `kind`, in their types."""
        types = {field.name: field.type for field in fields(kind)}
        blank = MISSING if name.endswith(".tsv") else ""
        with self._reading(name) as content:
            return [
                {key: _value(row[key], types[key], blank) for key in row.keys() & types.keys()}
                for row in _cells(name, content)
            ]

    def column(self, name: str, column: str, n_rows: int) -> np.ndarray:
        """Read one column of numbers from the table with this ending."""
        with self._reading(name) as content:
            cells = [row[column].replace(MISSING, "nan") for row in _cells(name, content)]
            return np.array(cells, float).reshape(n_rows)

    def damaged(self, name: str) -> FabisearchError:
        """Return the error for a file that cannot be what the record says."""
        return FabisearchError(
            f"it is missing, or no longer holds what {self.command} wrote; move it away, and run "
            f"{self.command} again",
            self.path(name),
        )

    def _ending(self, name: str) -> str:
        is_marked = name not in self.record.files and names.OWN_MARK + name in self.record.files
        return names.OWN_MARK * is_marked + name

    def _all_volumes(self) -> np.ndarray:
        shape = self.record.n_volumes, self.record.n_rois
        with self._reading(names.TIMESERIES) as content:
            return parse_numbers(content, "\t", shape, has_row_names=False)

    @contextmanager
    def _reading(self, name: str) -> Iterator[bytes]:
        """Yield a file's content, and blame the file if that cannot be read or parsed."""
        try:
            yield self.path(name).read_bytes()
        except PermissionError:
            raise
        except (OSError, KeyError, ValueError, csv.Error):
            raise self.damaged(name) from None
        finally:
            self._refuse_if_rewritten()

    def _refuse_if_rewritten(self) -> None:
        """A writer removes the record first, so what was read while it stayed belongs to it."""
        path = self.folder / (self.stem + names.RECORDS[self.command])
        if _stamp(path) == self.stamp:
            return
        if (read_record(path, ("files",)) or {}).get("files") != self.record.files:
            raise FabisearchError(
                "another command has rewritten this run while it was being read; wait until that "
                "has finished, then try again",
                self.folder / self.stem,
            )


def _stamp(path: Path) -> Hashable:
    with suppress(OSError):
        status = path.stat()
        return status.st_ino, status.st_mtime_ns, status.st_size
    return None


def _cells(name: str, content: bytes) -> Iterator[dict[str, str]]:
    text = io.StringIO(content.decode("utf-8-sig"), newline="")
    return csv.DictReader(text, restval="", delimiter="\t" if name.endswith(".tsv") else ",")


def _value(cell: str, annotation: Any, blank: str) -> Any:
    kind, *others = get_args(annotation) or [annotation]
    if NoneType in others and cell in ("", blank):
        return None
    if kind is bool:
        return _TRUTHS[cell.lower()]
    return np.nan if kind is float and cell == MISSING else kind(from_spreadsheet_text(cell))


@dataclass(frozen=True)
class _KnownByContent:
    """A file that is equal to any other with its bytes."""

    path: Path = field(compare=False)
    content: bytes


@lru_cache(maxsize=16)
def _described_rois(table: _KnownByContent) -> Rois:
    return read_labels(table.path, Remarks()).rois
