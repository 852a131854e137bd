"""The JSON that describes a finished run."""

import json
import platform
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fabisearch_cli.analysis.findings import Analysis
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.series import RoiSeries
from fabisearch_cli.results.names import FORMAT_VERSION
from fabisearch_cli.results.network_files import describe_networks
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
        "n_rois": len(series.rois),
        "n_rois_kept": int(series.usable.sum()),
        "regressors": list(series.regressors),
        "events": [asdict(event) for event in series.events],
        "settings": series.settings.model_dump(mode="json"),
        "versions": versions(),
        "notes": list(series.notes),
        "warnings": list(series.warnings),
    }


def describe_analysis(analysis: Analysis) -> Record:
    return describe_series(analysis.series) | {
        "rank": analysis.rank,
        "rank_losses": list(analysis.rank_estimate.losses),
        "rank_shuffled_losses": list(analysis.rank_estimate.shuffled_losses),
        "change_points": [segment.start for segment in analysis.segments[1:]],
        **describe_networks(analysis),
        "warnings": list(analysis.warnings),
    }


def read_record(path: Path) -> Record | None:
    """None where there is no whole record, so that the run counts as unfinished."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    if not isinstance(record, dict) or not isinstance(record.get("format_version"), int):
        return None
    if record["format_version"] > FORMAT_VERSION:
        raise FabisearchError(
            f"it is in format {record['format_version']}, and this fabisearch reads up to "
            f"{FORMAT_VERSION}; upgrade fabisearch, or use another --out",
            path,
        )
    return record if {"input", "files"} <= record.keys() else None
