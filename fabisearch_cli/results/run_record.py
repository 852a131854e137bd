"""The typed record of one run: what was read, how it was analysed, and what was found."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from fabisearch_cli.analysis.findings import Analysis
from fabisearch_cli.core.identity import Identity
from fabisearch_cli.core.series import Kind, RoiSeries
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.results.names import FORMAT_VERSION
from fabisearch_cli.results.network_files import describe_networks
from fabisearch_cli.results.record import Record, versions
from fabisearch_cli.settings import Settings


class Input(BaseModel):
    """The file that a run was read from, seen from the results' folder."""

    path: str = ""
    sha256: str = ""
    voxels_sha256: str | None = None  # of the second file, where the format has two
    sheet: str | None = None


class RunRecord(BaseModel):
    """The fields are the keys of the JSON file. Those that an older format lacks have defaults."""

    model_config = ConfigDict(extra="allow", defer_build=True)

    format_version: int = FORMAT_VERSION
    tr: float | None
    n_volumes: int
    n_volumes_kept: int
    kept_volumes: list[tuple[int, int]] | None = None  # starts and stops, the stop excluded
    signature: str | None = None
    n_rois: int
    n_rois_kept: int
    regressors: list[str]
    events: list[Event]
    settings: Settings
    versions: dict[str, str]
    notes: list[str]
    warnings: list[str]
    rank: int | None = None
    rank_losses: list[float] = []
    rank_shuffled_losses: list[float] = []
    change_points: list[int] | None = None
    significant_score: float | None = None
    networks: list[dict[str, Any]] = []
    summary: list[str] = []
    checksums: dict[str, str] = {}
    request: str = ""
    identity: Identity | None = None
    joins: list[int] = []
    kind: Kind | None = None
    min_dist_given: int | str | None = None  # `settings` has the volumes that it came to
    input: Input = Input()
    files: dict[str, str] = {}

    @staticmethod
    def parsed(record: Record, path: Path) -> "RunRecord":
        """Check a migrated record, which was read from `path`."""
        try:
            return RunRecord.model_validate(record)
        except ValidationError as error:
            key = ".".join(map(str, error.errors()[0]["loc"]))
            raise FabisearchError(
                f"it is damaged at '{key}'; move it away, and analyse the run again", path
            ) from None

    def as_stored(self) -> Record:
        """Return the mapping that is written, without the keys that the command does not have."""
        stored = self.model_dump(mode="json", exclude_unset=True)
        return (
            {"format_version": self.format_version}
            | stored
            | {"settings": self.settings.model_dump(mode="json")}
        )


def describe_series(series: RoiSeries, **further: Any) -> RunRecord:
    """Build the record of a cleaned run; `further` fields win."""
    timeline = series.timeline
    fields = {
        "tr": timeline.tr,
        "n_volumes": timeline.n_volumes,
        "n_volumes_kept": len(timeline.kept),
        "kept_volumes": _stretches(timeline.kept),
        "signature": signature(series),
        "n_rois": len(series.rois),
        "n_rois_kept": int(series.usable.sum()),
        "regressors": series.regressors,
        "events": series.events,
        "settings": series.settings,
        "versions": versions(),
        "notes": series.notes,
        "warnings": series.warnings,
        "joins": timeline.joins,
        "kind": series.kind,
    }
    return RunRecord.model_validate(fields | further)


def describe_analysis(analysis: Analysis, **further: Any) -> RunRecord:
    """Build the record of an analysed run; `further` fields win."""
    joins = analysis.series.timeline.joins
    return describe_series(
        analysis.series,
        rank=analysis.rank,
        rank_losses=analysis.rank_estimate.losses,
        rank_shuffled_losses=analysis.rank_estimate.shuffled_losses,
        change_points=[s.start for s in analysis.segments[1:] if s.start not in joins],
        significant_score=analysis.significant_score,
        warnings=analysis.warnings,
        **describe_networks(analysis),
        **further,
    )


def signature(series: RoiSeries) -> str:
    """Hash where each ROI rises and falls, which is alike for one scan in any format or scale."""
    rises = np.diff(series.values[:, series.usable], axis=0) > 0
    return hashlib.sha256(np.packbits(rises).tobytes()).hexdigest()


def _stretches(volumes: np.ndarray) -> list[tuple[int, int]]:
    parts = np.split(volumes, np.flatnonzero(np.diff(volumes) > 1) + 1)
    return [(int(part[0]), int(part[-1]) + 1) for part in parts]
