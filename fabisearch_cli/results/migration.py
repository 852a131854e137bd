"""Bring what earlier releases stored up to today's form. Nothing else knows their differences."""

import csv
import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from fabisearch_cli.results import names

# By release, the values at which today's code works as it did, for options that it left unset.
_IMPLIED: dict[int, dict[str, Any]] = {3: {"stepping": "exact", "damping": 2.0}}
_IMPLIED[2] = _IMPLIED[3] | {"joins": "none", "exclude_columns": "none", "count_removed": False}
_IMPLIED[2] |= {"events": "none", "bootstrap_blocks": "sqrt", "thin": 1}
_IMPLIED[1] = _IMPLIED[2] | {"refine": False, "rank_search": "full", "network_method": "published"}
# Likewise for the group step, whose options a run's record does not hold.
_IMPLIED_FOR_GROUP = {release: {"state_method": "networks"} for release in (1, 2)}
# A resolved_settings.yaml states every option of its release, so the newest one gives that away.
_FIRST_STATED_BY = {4: "stepping", 3: "name_pattern", 2: "refine", 1: "shortcuts"}
_ALWAYS_STATED = {"format_version", "out", "min_coverage", "stationary_check", "shift", "n_reps"}

# The files of release 1 that have no checksum are known by their form.
_WHO = "subject,session,task,run,stem"
_HEADERS = {
    "changepoints.csv": f"{_WHO},change_point,time_s,p_value,p_adjusted,p_stationary,ci_low,"
    "ci_high,evidence_peak,label,fd_near,fd_before,fd_after,end_to_end",
    "comparison.csv": "simulation,method,n,measure,change,value,ci_low,ci_high,published",
    "runs.csv": f"{_WHO},n_volumes,offset,rank,n_change_points",
    "density.csv": "task,run,volume,count,density,null_mean,null_high",
    "peaks.csv": "task,run,volume,time_s,density,p_value,event,seconds_after_event",
    "retest.csv": "task,run,session_a,session_b,n_subjects,f1_same_person,f1_different_people,"
    "p_value",
    "rois.tsv": "name,community,hemisphere,x,y,z",
    "aggregate_edges.csv": "roi_a,roi_b,n_segments",
    "hubs.csv": "roi,community,hemisphere,degree,mean_segment_degree",
    "hemispheres.csv": "network,degree_above,n_left,n_right,right_share",
    "degrees.csv": f"{_WHO},segment,start,stop,degree,n_rois",
    "motifs.csv": f"{_WHO},segment,start,stop,state,within_stem,within_segment,within_similarity,"
    "across_stem,across_segment,across_similarity",
    "states.csv": "state,n_segments,n_subjects,n_shared_edges",
}
_PATTERNS = {
    "report.html": r"<!DOCTYPE html>.*<footer>fabisearch 1\..*</html>",
    "comparison.md": r"\| Data \| Method \| N \|.*\|\n",
    "comparison.png": r".PNG.{37}Software\0Matplotlib.*",
}
# Files that no record lists were only ever written together with another.
_WRITTEN_WITH = {
    names.ALL_CHANGE_POINTS: names.RESOLVED_SETTINGS,
    "comparison.md": "comparison.csv",
    "comparison.png": "comparison.csv",
}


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


def written_by_release_1(folder: Path, name: str) -> bool:
    """Tell whether the file of this exact name has the form in which release 1 wrote it."""
    if name in _WRITTEN_WITH and not (folder / _WRITTEN_WITH[name]).exists():
        return False
    path = folder / name
    try:
        return path.is_file() and _has_form(path.name, path.read_bytes().decode(errors="replace"))
    except (OSError, ValueError, csv.Error, yaml.YAMLError):
        return False


def _has_form(name: str, text: str) -> bool:
    if name in _PATTERNS:
        return re.fullmatch(_PATTERNS[name], text, re.S) is not None
    if name == names.RESOLVED_SETTINGS:
        stated = yaml.safe_load(text)
        again = yaml.safe_dump(stated, sort_keys=False, allow_unicode=True, width=10**6)
        return text.startswith("format_version: 1\n") and "\nout: .\n" in text and text == again
    header, *rows = csv.reader(io.StringIO(text), delimiter="\t" if name.endswith("tsv") else ",")
    is_matrix = name.endswith("_adjacency.csv") and header == ["roi", *(r[0] for r in rows if r)]
    is_known = is_matrix or ",".join(header) == _HEADERS.get(name)
    return is_known and all(len(row) == len(header) for row in rows)
