"""The JSON files that mark results as finished: reading and writing them as plain mappings."""

import json
import platform
from collections.abc import Collection, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.results.migration import migrated
from fabisearch_cli.results.names import FORMAT_VERSION
from fabisearch_cli.settings import Settings, keys_of
from fabisearch_cli.version import __version__

Record = dict[str, Any]


@cache
def versions() -> dict[str, str]:
    """Return the versions of fabisearch, Python and the numerical libraries."""
    libraries = ("numpy", "scipy", "numba", "nibabel", "nilearn", "scikit-learn")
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
