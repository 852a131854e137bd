"""Recognise the files of release 1 that have no checksum, by their form."""

import csv
import io
import re
from pathlib import Path

import yaml

from fabisearch_cli.results import names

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


def looks_written(folder: Path, name: str) -> bool:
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
