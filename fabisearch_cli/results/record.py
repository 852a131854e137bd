"""The JSON files that mark results as finished: as plain mappings, and typed for one run."""

import hashlib
import json
import platform
from collections.abc import Collection, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from fabisearch_cli.analysis.findings import Findings
from fabisearch_cli.core.identity import Identity
from fabisearch_cli.core.series import Kind, RoiSeries
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.results.migration import migrated
from fabisearch_cli.results.names import FORMAT_VERSION
from fabisearch_cli.settings import Settings, keys_of
from fabisearch_cli.version import __version__

Record = dict[str, Any]


@cache
def versions() -> dict[str, str]:
    """Return the versions of fabisearch, Python and the numerical libraries."""
    libraries = ("numpy", "scipy", "numba", "llvmlite", "nibabel", "nilearn", "scikit-learn")
    own = {"fabisearch": __version__, "python": platform.python_version()}
    return own | {library: version(library) for library in libraries}


def record_text(record: Record) -> str:
    """Return the record as it is written to its file."""
    return json.dumps(record, indent=2) + "\n"


def read_record(path: Path, marks: Collection[str]) -> Record | None:
    """Read a record of any released format, and migrate it to the current one.

    Returns None where there is no whole record with these keys, so that the work counts as undone.
    """
    try:
        record = json.loads(path.read_bytes()) if path.is_file() else None
    except (OSError, ValueError, RecursionError):
        return None
    if not isinstance(record, dict) or not isinstance(record.get("format_version", 1), int):
        return None
    if record.get("format_version", 1) > FORMAT_VERSION:
        raise FabisearchError(
            f"it is in format {record['format_version']}, and this fabisearch reads up to "
            f"{FORMAT_VERSION}; upgrade fabisearch, or use another --out",
            path,
        )
    if not set(marks) <= record.keys():
        return None
    record = migrated(record)
    return record if isinstance(record.get("files", {}), dict) else None


def is_cut_off(path: Path) -> bool:
    """Tell whether this is the beginning of a record, such as a failed copy leaves."""
    opening = b'{\n  "format_version": '
    try:
        content = path.read_bytes() if path.is_file() else None
    except OSError:
        return False
    if content is None or b"\n}" in content:
        return False
    return opening.startswith(content[: len(opening)])


def setting_text(value: object) -> str:
    """Spell a recorded setting for a message."""
    if value is None or isinstance(value, bool) or value == []:
        return "on" if value else "off" if value is False else "none"
    if isinstance(value, list):
        return ",".join(map(str, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def changed_settings(then: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """Name each setting that differs, with both of its values."""
    return ", ".join(
        f"{key} was {setting_text(then[key])} and is {setting_text(value)}"
        for key, value in now.items()
        if then.get(key, value) != value
    )


def upgrade_notice(earlier: Record | None, settings: Settings) -> list[str]:
    """Say why the results of another version are computed again, if they are of one."""
    if not earlier or (theirs := earlier["versions"]["fabisearch"]) == __version__:
        return []
    now = settings.pick(*keys_of("detection", "networks"))
    changes = changed_settings(earlier.get("settings", {}), now)
    return [
        f"Replacing the results of fabisearch {theirs}, because version {__version__} may find "
        f"others{': ' if changes else ''}{changes}. To keep old results, give another --out."
    ]


class RecordedInput(BaseModel):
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
    input: RecordedInput = RecordedInput()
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


def describe_analysis(analysis: Findings, **further: Any) -> RunRecord:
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
        **_describe_networks(analysis),
        **further,
    )


def _describe_networks(analysis: Findings) -> dict[str, Any]:
    """Return the record's entries on the networks and on what changed."""
    numbered = list(enumerate(analysis.networks, 1))
    return {
        "networks": [
            {
                "segment": number,
                "threshold": cut.threshold,
                "n_edges": cut.n_edges,
                "rank": network.rank,
                "n_clusters": network.n_clusters,
            }
            for number, network in numbered
            for cut in network.cuts
        ],
        "network_rank": max((network.rank or 0 for _, network in numbered), default=0) or None,
        "network_changes": [
            {
                "change_point": network.segment.start,
                "mean_correlation": list(change.mean_correlation),
                "n_rois_moved": len(change.moves),
                "n_couplings_changed": sum(c.beyond_spread for c in change.couplings),
            }
            for network in analysis.networks
            if (change := network.change)
        ],
    }


def signature(series: RoiSeries) -> str:
    """Hash where each ROI rises and falls, which is alike for one scan in any format or scale."""
    rises = np.diff(series.values[:, series.usable], axis=0) > 0
    return hashlib.sha256(np.packbits(rises).tobytes()).hexdigest()


def _stretches(volumes: np.ndarray) -> list[tuple[int, int]]:
    parts = np.split(volumes, np.flatnonzero(np.diff(volumes) > 1) + 1)
    return [(int(part[0]), int(part[-1]) + 1) for part in parts]
