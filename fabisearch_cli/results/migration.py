"""Bring what earlier releases stored up to today's form. Nothing else knows their differences."""

from collections.abc import Mapping
from typing import Any

# By release, the values at which today's code works as it did, for options that it left unset.
_IMPLIED: dict[int, dict[str, Any]] = {3: {"stepping": "exact"}}
_IMPLIED[2] = _IMPLIED[3] | {"joins": "none", "exclude_columns": "none", "count_removed": False}
_IMPLIED[2] |= {"events": "none", "bootstrap_blocks": "sqrt", "thin": 1}
_IMPLIED[1] = _IMPLIED[2] | {"refine": False, "rank_search": "full", "network_method": "published"}
# Likewise for the group step, whose options a run's record does not hold.
_IMPLIED_FOR_GROUP = {release: {"state_method": "networks"} for release in (1, 2)}
# A resolved_settings.yaml states every option of its release, so the newest one gives that away.
_FIRST_STATED_BY = {4: "stepping", 3: "name_pattern", 2: "refine", 1: "shortcuts"}
_ALWAYS_STATED = {"format_version", "out", "min_coverage", "stationary_check", "shift", "n_reps"}


def migrated(record: dict[str, Any]) -> dict[str, Any]:
    """Return a stored record with the keys that its format lacked; `format_version` stays."""
    # Release 1 stated no format and no version for a simulation's data sets.
    record = {"versions": {"fabisearch": "1.0.0"}} | record if "candidates" in record else record
    if isinstance(record.get("files"), list):
        # Release 1 listed a group's files without their checksums.
        record = record | {"files": dict.fromkeys(map(str, record["files"]))}
    settings = record.get("settings")
    if record.get("format_version") not in _IMPLIED or not isinstance(settings, dict):
        return record
    if "method" in settings:
        record = record | {"settings": _IMPLIED[record["format_version"]] | settings}
    if record["format_version"] > 2:
        return record
    if isinstance(record.get("input"), dict) and settings.get("sheet"):
        record = record | {"input": record["input"] | {"sheet": settings["sheet"]}}
    if "n_volumes_kept" in record and record["n_volumes_kept"] == record.get("n_volumes"):
        record = record | {"kept_volumes": [[0, record["n_volumes"]]]}
    return record


def implied_by_release(stated: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that keep the meaning of an earlier release's resolved_settings.yaml."""
    if not stated.keys() >= _ALWAYS_STATED:
        return {}
    release = next((number for number, key in _FIRST_STATED_BY.items() if key in stated), 0)
    implied = _IMPLIED.get(release, {}) | _IMPLIED_FOR_GROUP.get(release, {})
    return {key: value for key, value in implied.items() if stated.get(key) is None}
