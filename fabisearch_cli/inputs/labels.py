"""Tables that name an atlas's ROIs, and may give their communities and coordinates."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fabisearch_cli.errors import FabisearchError, about
from fabisearch_cli.inputs.series import Remarks, Rois, some_of
from fabisearch_cli.inputs.tables import cells
from fabisearch_cli.inputs.tables.grid import Grid, read_grid

_HEADINGS = {
    "index": ("index", "id", "roi_label", "label_id", "parcelid", "parcel_id", "value", "no"),
    "name": ("name", "label", "roi_name", "label_name", "region", "roi", "roi_id", "parcel"),
    "community": ("community", "network", "network_label", "system", "module"),
    "hemisphere": ("hemisphere", "hemi", "hem"),
    "x": ("x", "x_mni", "mni_x", "r"),
    "y": ("y", "y_mni", "mni_y", "a"),
    "z": ("z", "z_mni", "mni_z", "s"),
}
_BACKGROUND = ("background", "unknown", "???")
_SCHAEFER_NAME = re.compile(r"(?:\d+Networks_)?[LR]H_([A-Za-z]+)_.*")
_SIDE = re.compile(r"(?:^|[\W_])(l|r|lh|rh|left|right)(?:[\W_]|$)", re.I)


@dataclass(frozen=True)
class Labels:
    rois: Rois
    indices: tuple[int, ...]  # each ROI's value in the label image
    indexed: bool = True  # False where the file only lists the ROIs in order
    named: bool = True


def rois_from_names(names: Sequence[str]) -> Rois:
    """With the hemispheres and communities that the names themselves give away."""
    networks = [match[1] if (match := _SCHAEFER_NAME.fullmatch(name)) else "" for name in names]
    sides = [match[1][0].upper() if (match := _SIDE.search(name)) else "" for name in names]
    half = len(names) / 2
    return Rois(
        tuple(names),
        tuple(n or "Other" for n in networks) if sum(map(bool, networks)) > half else None,
        tuple(sides) if sum(map(bool, sides)) > half else None,
    )


def placed(rois: Rois, coordinates: np.ndarray) -> Rois:
    sides = tuple("L" if x < 0 else "R" if x > 0 else "" for x in coordinates[:, 0])
    return replace(rois, coordinates=coordinates, hemispheres=rois.hemispheres or sides)


def distinct(names: Sequence[str], indices: Sequence[int]) -> list[str]:
    """Some atlases give both hemispheres' parcels one name."""
    counts = Counter(names)
    pairs = zip(names, indices, strict=True)
    return [name if name and counts[name] == 1 else f"{name}_{n}".lstrip("_") for name, n in pairs]


def read_labels(path: Path, remarks: Remarks) -> Labels:
    with about(path):
        columns = _columns(read_grid(path, remarks))
        if "index" in columns:
            indices = [int(_number(cell, "index")) for cell in columns["index"]]
            if repeated := [index for index, count in Counter(indices).items() if count > 1]:
                raise FabisearchError(f"index {some_of(repeated)} is listed twice; keep one row")
            # A table that counts from 0 without calling it background only gives an order.
            zero_is_roi = 0 in indices and not _is_background(columns, indices.index(0))
            indices = [index + zero_is_roi for index in indices]
            rows = sorted((n for n, index in enumerate(indices) if index), key=indices.__getitem__)
            indexed = not zero_is_roi
        else:
            n_rows = len(next(iter(columns.values())))
            skipped = int(_is_background(columns, 0))
            indices = list(range(1 - skipped, n_rows + 1))
            rows, indexed = list(range(skipped, n_rows)), False
        if not rows:
            raise FabisearchError("it lists no ROI; give one row for each")
        columns = {key: [column[n] for n in rows] for key, column in columns.items()}
        indices = [indices[n] for n in rows]
        return Labels(_rois(columns, indices), tuple(indices), indexed, "name" in columns)


def _is_background(columns: dict[str, list[str]], row: int) -> bool:
    return "name" in columns and columns["name"][row].lower() in _BACKGROUND


def _rois(columns: dict[str, list[str]], indices: list[int]) -> Rois:
    names = [cells.from_spreadsheet_text(name) for name in columns.get("name", [""] * len(indices))]
    rois = rois_from_names(distinct(names, indices))
    # "None" is one of Gordon's communities, so only these spellings mean that there is none.
    communities = [c if c not in ("", "NA", "n/a") else "" for c in columns.get("community", [])]
    if any(communities):
        rois = replace(
            rois, communities=tuple(cells.from_spreadsheet_text(c) or "Other" for c in communities)
        )
    sides = [
        side[:1].upper() if side[:1].upper() in ("L", "R") else ""
        for side in columns.get("hemisphere", [])
    ]
    if any(sides):
        rois = replace(rois, hemispheres=tuple(sides))
    if all(axis in columns for axis in "xyz"):
        points = [[_number(cell, axis) for cell in columns[axis]] for axis in "xyz"]
        if np.isfinite(points).any():
            rois = placed(rois, np.array(points).T)
    return rois


def _number(cell: str, heading: str) -> float:
    value = cells.to_number(cell, "comma" if "," in cell else "point")
    if value is None or (heading == "index" and (value % 1 != 0 or value < 0)):
        raise FabisearchError(f"'{cell}' is not a valid {heading}; correct that row")
    return value


def _columns(grid: Grid) -> dict[str, list[str]]:
    top = [re.sub(r"\W+", "_", cell.lower()).strip("_") for cell in grid.rows[0]]
    body = grid.rows[1:]
    top = [""] * (len(top) == grid.width - 1) + top
    found = {
        key: top.index(heading)
        for key, headings in _HEADINGS.items()
        for heading in reversed(headings)
        if heading in top
    }
    if found.keys() & {"index", "name", "community", "x"} and body:
        for line, row in zip(grid.lines[1:], body, strict=True):
            if len(row) <= max(found.values()):
                raise FabisearchError(f"row {line} has too few cells; fill it in")
        columns = {key: [row[column] for row in body] for key, column in found.items()}
        if "index" not in columns and all(name.isdigit() for name in columns.get("name", "-")):
            columns["index"] = columns.pop("name")
        return columns

    rows = grid.rows
    if all(len(row) == 3 and all(map(cells.is_number, row)) for row in rows):
        return {axis: [row[n] for row in rows] for n, axis in enumerate("xyz")}
    if all(len(row) > 1 and row[0].isdigit() for row in rows):
        # After the name, AAL has a code and FreeSurfer a colour.
        names = [" ".join(cell for cell in row[1:] if not cells.is_number(cell)) for row in rows]
        return {"index": [row[0] for row in rows], "name": names}
    if len(rows) == 1:
        return {"name": rows[0]}
    return {"name": [grid.delimiter.join(row) for row in rows]}
