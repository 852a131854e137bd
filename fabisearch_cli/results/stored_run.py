"""One run's results, read back from their folder."""

import csv
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from fabisearch_cli.core.identity import Identity
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.run import Run
from fabisearch_cli.core.series import Kind
from fabisearch_cli.core.timeline import Event, Timeline
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.formats import is_image
from fabisearch_cli.inputs.identify import identify
from fabisearch_cli.inputs.labels import read_labels
from fabisearch_cli.inputs.tables.cells import from_spreadsheet_text
from fabisearch_cli.results import names
from fabisearch_cli.results.delimited import MISSING
from fabisearch_cli.results.file_sets import of_run
from fabisearch_cli.results.number_tables import parse_numbers
from fabisearch_cli.results.paths import located
from fabisearch_cli.results.reading import read_links
from fabisearch_cli.results.record import read_record
from fabisearch_cli.results.run_record import RunRecord
from fabisearch_cli.settings import NOT_PATHS, PATH_KEYS, Settings


@dataclass(frozen=True, eq=False)
class StoredRun:
    """A run's record, and its files, which are read when they are asked for."""

    folder: Path
    stem: str
    record: RunRecord
    command: str = "detect"
    name_pattern: str | None = None  # one that is given afterwards wins over the record

    @staticmethod
    def at(path: Path, name_pattern: str | None = None) -> "StoredRun | None":
        """Open the run whose record is at `path`; None if that is no whole record."""
        for command, ending in names.RECORDS.items():
            stem = path.name.removesuffix(ending)
            if stem != path.name and (record := read_record(path, of_run(stem, command).marks)):
                parsed = RunRecord.parsed(record, path)
                return StoredRun(path.parent, stem, parsed, command, name_pattern)
        return None

    def as_run(self, name: str) -> Run:
        """Return the run of a study that reads these files."""
        record = self.record
        return Run(
            name,
            self.identity,
            self.timeline,
            self.settings,
            data=self,
            kind=self.kind,
            events=self.events,
            regressors=tuple(record.regressors),
            change_points=record.change_points,
            rank=record.rank,
            version=self.version,
            source=self.source,
            folder=self.folder,
        )

    @cached_property
    def source(self) -> Path:
        return located(self.folder / self.record.input.path)

    @cached_property
    def identity(self) -> Identity:
        if self.record.identity and not self.name_pattern:
            return self.record.identity
        return identify(self.source, self.name_pattern, self.record.input.sheet)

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
        path = self.path(names.COVERAGE)
        try:
            return _described_rois(_Content(path, path.read_bytes()))
        except OSError:
            raise self._damaged(names.COVERAGE) from None

    @property
    def kind(self) -> Kind:
        by_name: Kind = "volumes" if is_image(self.source) else "table"
        return self.record.kind or by_name

    @property
    def events(self) -> tuple[Event, ...]:
        return tuple(self.record.events)

    @cached_property
    def settings(self) -> Settings:
        stated = self.record.settings.pick(*PATH_KEYS)
        paths = {
            key: str(located(self.folder / path))
            for key, path in stated.items()
            if path not in (None, *NOT_PATHS.get(key, ()))
        }
        return self.record.settings.model_copy(update=paths)

    @cached_property
    def displacement(self) -> np.ndarray | None:
        for name in (names.DISPLACEMENT, names.SCORES):
            if self.has(name) and self.path(name).is_file():
                values = self.column(name, "framewise_displacement")
                return values if np.isfinite(values).any() else None
        return None

    @property
    def change_points(self) -> list[int] | None:
        return self.record.change_points

    @property
    def version(self) -> str:
        return self.record.versions["fabisearch"]

    @property
    def has_series(self) -> bool:
        return self.path(names.TIMESERIES).is_file() and self.path(names.COVERAGE).is_file()

    @property
    def has_networks(self) -> bool:
        return self.has(names.adjacency(1))

    def has(self, name: str) -> bool:
        """Tell whether the record lists the file with this ending."""
        return name in self.record.files or names.OWN_MARK + name in self.record.files

    def path(self, name: str) -> Path:
        """Return where the file with this ending is."""
        is_marked = name not in self.record.files and names.OWN_MARK + name in self.record.files
        return self.folder / (self.stem + names.OWN_MARK * is_marked + name)

    def values(self) -> np.ndarray:
        values = self._all_volumes()[self.timeline.kept]
        if np.isfinite(values).all(axis=0).sum() != self.record.n_rois_kept:
            raise self._damaged(names.TIMESERIES)
        return np.asarray(values)

    def rows(self, name: str) -> list[dict[str, str]]:
        """Read the table with this ending, as text by column."""
        try:
            with self.path(name).open(newline="", encoding="utf-8-sig") as file:
                delimiter = "\t" if name.endswith(".tsv") else ","
                rows = csv.DictReader(file, restval="", restkey="", delimiter=delimiter)
                return [{k: from_spreadsheet_text(str(v)) for k, v in row.items()} for row in rows]
        except (OSError, ValueError, csv.Error):
            raise self._damaged(name) from None

    def column(self, name: str, column: str) -> np.ndarray:
        """Read one column of numbers from the table with this ending."""
        try:
            return np.array([row[column].replace(MISSING, "nan") for row in self.rows(name)], float)
        except (KeyError, ValueError):
            raise self._damaged(name) from None

    def change_point_rows(self) -> list[dict[str, str]]:
        rows = self.rows(names.CHANGE_POINTS)
        if [row.get("change_point") for row in rows] != list(map(str, self.change_points or ())):
            raise FabisearchError(
                "it no longer holds the change points that detect found; move it away, and run "
                "detect again",
                self.path(names.CHANGE_POINTS),
            )
        return rows

    def edges(self, segment: int) -> tuple[np.ndarray, np.ndarray]:
        return read_links(self.path(names.adjacency(segment)), self.record.n_rois)

    def consensus(self, segment: int) -> np.ndarray:
        matrix = self._numbers(
            names.consensus(segment), ",", self.record.n_rois, has_row_names=True
        )
        if (matrix < 0).any() or (matrix > 1).any():
            raise self._damaged(names.consensus(segment))
        return np.fmax(matrix, 0, out=matrix)

    def _all_volumes(self) -> np.ndarray:
        return self._numbers(names.TIMESERIES, "\t", self.record.n_volumes, has_row_names=False)

    def _numbers(self, name: str, delimiter: str, n_rows: int, has_row_names: bool) -> np.ndarray:
        shape = n_rows, self.record.n_rois
        try:
            return parse_numbers(self.path(name).read_bytes(), delimiter, shape, has_row_names)
        except (OSError, ValueError, csv.Error):
            raise self._damaged(name) from None

    def _damaged(self, name: str) -> FabisearchError:
        return FabisearchError(
            f"it is missing or damaged; move it away, and run {self.command} again", self.path(name)
        )


@dataclass(frozen=True)
class _Content:
    """A file that is equal to any other with its bytes."""

    path: Path = field(compare=False)
    content: bytes


@lru_cache(maxsize=16)
def _described_rois(table: _Content) -> Rois:
    return read_labels(table.path, Remarks()).rois
