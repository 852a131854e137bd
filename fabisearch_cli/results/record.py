"""The JSON that describes a finished run."""

import hashlib
import json
import platform
from collections.abc import Collection
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from fabisearch_cli.analysis.findings import Analysis
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.results.format_1 import migrated
from fabisearch_cli.results.names import FORMAT_VERSION
from fabisearch_cli.results.network_files import describe_networks
from fabisearch_cli.settings import Settings, keys_of
from fabisearch_cli.version import __version__

Record = dict[str, Any]


@cache
def versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "numba", "nibabel", "nilearn", "scikit-learn")
    own = {"fabisearch": __version__, "python": platform.python_version()}
    return own | {library: version(library) for library in libraries}


def describe_series(series: RoiSeries) -> Record:
    timeline = series.timeline
    return {
        "format_version": FORMAT_VERSION,
        "tr": timeline.tr,
        "n_volumes": timeline.n_volumes,
        "n_volumes_kept": len(timeline.kept),
        "kept_volumes": _stretches(timeline.kept),
        "signature": _signature(series),
        "n_rois": len(series.rois),
        "n_rois_kept": int(series.usable.sum()),
        "regressors": list(series.regressors),
        "events": [asdict(event) for event in series.events],
        "settings": series.settings.model_dump(mode="json"),
        "versions": versions(),
        "notes": list(series.notes),
        "warnings": list(series.warnings),
    }


def _stretches(volumes: np.ndarray) -> list[list[int]]:
    """As starts and stops, the stop excluded."""
    parts = np.split(volumes, np.flatnonzero(np.diff(volumes) > 1) + 1)
    return [[int(part[0]), int(part[-1]) + 1] for part in parts]


def _signature(series: RoiSeries) -> str:
    """Where each ROI rises and falls: alike for one scan in any format, scale or precision."""
    rises = np.diff(series.values[:, series.usable], axis=0) > 0
    return hashlib.sha256(np.packbits(rises).tobytes()).hexdigest()


def describe_analysis(analysis: Analysis) -> Record:
    return describe_series(analysis.series) | {
        "rank": analysis.rank,
        "rank_losses": list(analysis.rank_estimate.losses),
        "rank_shuffled_losses": list(analysis.rank_estimate.shuffled_losses),
        "change_points": [segment.start for segment in analysis.segments[1:]],
        "significant_score": analysis.significant_score,
        **describe_networks(analysis),
        "warnings": list(analysis.warnings),
    }


def record_text(record: Record) -> str:
    return json.dumps(record, indent=2) + "\n"


def read_record(path: Path, marks: Collection[str]) -> Record | None:
    """None where there is no whole record with these keys, so that the work counts as undone."""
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
    if isinstance(record.get("files"), list):
        # Release 1 listed a group's files without their checksums.
        record["files"] = dict.fromkeys(map(str, record["files"]))
    is_whole = set(marks) <= record.keys() and isinstance(record.get("files", {}), dict)
    return migrated(record) if is_whole else None


def is_cut_off(path: Path) -> bool:
    """Whether this is the beginning of a record, such as a failed copy leaves."""
    opening = b'{\n  "format_version": '
    try:
        content = path.read_bytes() if path.is_file() else None
    except OSError:
        return False
    if content is None or b"\n}" in content:
        return False
    return opening.startswith(content[: len(opening)])


def setting_text(value: object) -> str:
    """A recorded setting, for a message."""
    if value is None or isinstance(value, bool) or value == []:
        return "on" if value else "off" if value is False else "none"
    return f"{value:g}" if isinstance(value, float) else str(value)


def upgrade_notice(earlier: Record | None, settings: Settings) -> list[str]:
    """Why results of another version are computed again."""
    if not earlier:
        return []
    # Only the data sets of release 1's studies state no version.
    theirs = earlier.get("versions", {}).get("fabisearch", "1.0.0")
    if theirs == __version__:
        return []
    then, now = earlier.get("settings", {}), settings.pick(*keys_of("detection", "networks"))
    changes = [
        f"{key} was {setting_text(then[key])} and is {setting_text(value)}"
        for key, value in now.items()
        if then.get(key, value) != value
    ]
    return [
        f"Replacing the results of fabisearch {theirs}, because version {__version__} may find "
        f"others{': ' if changes else ''}{', '.join(changes)}. To keep old results, give another "
        "--out."
    ]
