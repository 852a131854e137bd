"""Recognise XCP-D's files, the volumes that it removes, its filter, and its Gordon names."""

import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.errors import FabisearchError, error_context
from fabisearch_cli.inputs.bids import Sidecar, entities, is_halfpipe, read_json, sibling, suffix
from fabisearch_cli.inputs.files import base_name, extension
from fabisearch_cli.inputs.tables.grid import read_grid
from fabisearch_cli.settings import Settings

GORDON = "Gordon"
PARCELLATED = (".tsv", ".ptseries.nii")
# The best first: where it is written, denoising also has the short stretches between outliers.
OUTLIER_COLUMNS = ("denoising", "framewise_displacement")
WITHOUT_OUTLIERS = (
    "No _outliers.tsv lies beside it, so any volumes that XCP-D deleted are not counted."
)
WITHOUT_QUALITY = (
    "No _desc-linc_qc.tsv lies beside it, so any dummy scans that XCP-D removed are not counted."
)
# The best first. Early versions called the denoised run the residual.
DESCRIPTIONS = ("denoised", "residual", "interpolated", "denoisedSmoothed")
# What --combine-runs joins.
JOINED_OVER = ({"run"}, {"dir"}, {"run", "dir"})
_COMMUNITIES = {"CinguloParietal": "MedialParietal", "RetrosplenialTemporal": "ParietoOccip"}


def atlas_of(path: Path) -> str | None:
    """Return the atlas in a parcellated series' name. Some versions write seg- for atlas-."""
    named = entities(path)
    is_series = suffix(path) == "timeseries" or extension(path) == ".ptseries.nii"
    if is_series and "sub" in named and "desc" not in named:
        return named.get("atlas") or named.get("seg")
    return None


def wrote(path: Path) -> bool:
    """Return whether a file is named as one of XCP-D's parcellated or denoised runs."""
    denoised = suffix(path) == "bold" and entities(path).get("desc") in DESCRIPTIONS
    return (denoised or atlas_of(path) is not None) and not is_halfpipe(path)


def is_outliers(path: Path) -> bool:
    """Return whether a file is named as XCP-D's table of censored volumes."""
    return path.name.endswith("_outliers.tsv") and "sub" in entities(path)


def outliers_of(run: Path) -> Path | None:
    """Return the table of the volumes that XCP-D censored, which its default mode lacks."""
    return sibling(run, ("*_outliers.tsv",), ("hash",))


def motion_of(run: Path) -> Path | None:
    """Return the run's table of motion parameters and framewise displacement."""
    return sibling(run, ("*_motion.tsv",), ("hash",), any_will_do=True)


def quality_table_of(run: Path) -> Path | None:
    """Return the quality table, which says how many dummy scans were removed."""
    return sibling(run, ("*_desc-linc_qc.[tc]sv",), ("hash",), any_will_do=True)


def n_dummy_scans(quality: Path) -> int:
    """Return the number of volumes that XCP-D cut from the start of all the run's files."""
    with error_context(quality):
        rows = read_grid(quality, Remarks()).rows
    for name, cell in zip(rows[0], rows[-1], strict=False):
        if name.startswith("num_dummy_volumes") and re.fullmatch(r"\d{1,4}(\.0*)?", cell):
            return int(float(cell))
    return 0


def single_runs_of(run: Path, sidecars: Sequence[Path]) -> list[Path]:
    """Return, for a concatenation of runs, a file as long as each one, in their order."""
    if {"run", "dir"} & entities(run).keys():
        return []
    singles = [
        path
        for path in run.parent.glob(f"sub-{glob.escape(entities(run).get('sub', ''))}_*")
        if path.name != run.name and re.sub(r"_(run|dir)-[A-Za-z0-9]+", "", path.name) == run.name
    ]
    sources = str(read_json(sidecars[-1]).get("Sources")) if sidecars else ""

    def position(path: Path) -> tuple[int, str, str]:
        named = entities(path)
        return sources.find(path.name), named.get("run", "").zfill(9), named.get("dir", "")

    if not singles and len(set(re.findall(r"(?:_(?:run|dir)-[A-Za-z0-9]+)+", sources))) > 1:
        return [run, run]  # a concatenation all the same, whose lengths will not add up
    listed = bool(outliers_of(run) or motion_of(run))
    return [
        (listed and (outliers_of(path) or motion_of(path))) or path
        for path in sorted(singles, key=position)
    ]


def denoised_sidecar(run: Path, own: Sequence[Path]) -> list[Path]:
    """Return the sidecar of the denoised run behind `run`; only it has the TR and filter."""
    sources = read_json(own[-1]).get("Sources") if own else None
    for source in sources if isinstance(sources, list) else [sources]:
        named = Path(re.split(r"[:/\\]", str(source))[-1])
        sidecar = run.parent / f"{base_name(named)}.json"
        if entities(named).get("desc") in DESCRIPTIONS and os.path.lexists(sidecar):
            return [sidecar]
    if not wrote(run):
        return []
    patterns = ("*_desc-denoised_bold.json", "*_desc-residual_bold.json")
    found = sibling(run, patterns, ("space", "cohort", "hash"), any_will_do=True)
    return [found] if found and found not in own else []


def earlier_filter(sidecar: Sidecar) -> str | None:
    """Describe the temporal filter that the run has been through, if any."""
    filters = sidecar.get("SoftwareFilters")
    for name, details in filters.items() if isinstance(filters, dict) else ():
        if "pass" in name.lower() and isinstance(details, dict):
            cutoffs = [value for key, value in details.items() if "cutoff" in key.lower()]
            band = "–".join(sorted(map(str, filter(None, cutoffs))))
            return f"{name.lower()}, {band} Hz" if band else name.lower()
    return None


def held_volumes(outliers: np.ndarray, n_rows: int, path: Path, remarks: Remarks) -> np.ndarray:
    """Return for each volume whether the file holds it: linc mode deletes the outliers."""
    n_volumes, n_outliers = len(outliers), int(outliers.sum())
    if n_rows == n_volumes:
        return np.ones(n_volumes, dtype=bool)
    if n_rows != n_volumes - n_outliers:
        raise FabisearchError(
            f"it has {n_rows} volumes, but {path.name} lists {n_volumes}, {n_outliers} of them "
            "censored; give the files of one XCP-D run, or move that file away"
        )
    remarks.of_loss(n_outliers, n_volumes).append(
        f"XCP-D deleted {n_outliers} of {n_volumes} volumes ({path.name}); they are counted as "
        "censored."
    )
    return ~outliers


def kept_volumes(
    outliers: np.ndarray, held: np.ndarray, settings: Settings, remarks: Remarks
) -> np.ndarray:
    """Return for each volume whether to keep it.

    The abcd and hbcd modes interpolate the outliers, and such a stretch can pass for a change.
    """
    if settings.censor == "none":
        return held
    if n_interpolated := int((outliers & held).sum()):
        remarks.of_loss(n_interpolated, len(held)).append(
            f"XCP-D interpolated {n_interpolated} of {len(held)} volumes; they were censored "
            "(--censor none keeps them)."
        )
    return ~outliers


def gordon_names(rois: Rois) -> list[str]:
    """Return XCP-D's names of Gordon's parcels, which it numbers within each community."""
    seen: Counter[str] = Counter()
    names = []
    for side, community in zip(rois.hemispheres or (), rois.communities or (), strict=False):
        seen[community] += 1
        names.append(f"{side}_{_COMMUNITIES.get(community, community)}_{seen[community]}")
    return names
