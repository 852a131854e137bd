"""Read tables that name an atlas's ROIs, and may give their communities and coordinates."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.errors import FabisearchError, error_context
from fabisearch_cli.inputs.tables import cells
from fabisearch_cli.inputs.tables.grid import read_grid
from fabisearch_cli.inputs.tables.label_layouts import label_columns
from fabisearch_cli.wording import some_of

BACKGROUND = ("background", "unknown", "???")
_AT_ZERO = (*BACKGROUND, "null", "none", "clear label", "n/a")
# Tools put anything before Schaefer's own 7Networks_LH_Vis_1, or take its start away.
_SCHAEFER_NAME = re.compile(r"(?i:.*(?:networks|schaefer).*?)?[LR]H[\W_]([A-Za-z]+)[\W_].*")
_SIDE = re.compile(r"(?:^|[\W_])(l|r|lh|rh|left|right)(?:[\W_]|$)", re.I)


@dataclass(frozen=True)
class Labels:
    """An atlas's ROIs, with the value that marks each in its image."""

    rois: Rois
    indices: tuple[int, ...]  # each ROI's value in the label image
    indexed: bool = True  # False where the file only lists the ROIs in order
    named: bool = True
    without_zero: "Labels | None" = None  # the other reading of a table that counts from 0


def rois_from_names(names: Sequence[str]) -> Rois:
    """Return ROIs with the hemispheres and communities that their names imply."""
    networks = [match[1] if (match := _SCHAEFER_NAME.fullmatch(name)) else "" for name in names]
    sides = [match[1][0].upper() if (match := _SIDE.search(name)) else "" for name in names]
    half = len(names) / 2
    return Rois(
        tuple(names),
        tuple(n or "Other" for n in networks) if sum(map(bool, networks)) > half else None,
        tuple(sides) if sum(map(bool, sides)) > half else None,
    )


def placed(rois: Rois, coordinates: np.ndarray) -> Rois:
    """Return the ROIs with `coordinates` (ROIs × 3, in mm), and hemispheres if they had none."""
    sides = tuple("L" if x < 0 else "R" if x > 0 else "" for x in coordinates[:, 0])
    return replace(rois, coordinates=coordinates, hemispheres=rois.hemispheres or sides)


def distinct(names: Sequence[str], indices: Sequence[int]) -> list[str]:
    """Append the index to names that repeat, as in atlases that name both hemispheres alike."""
    counts = Counter(names)
    pairs = zip(names, indices, strict=True)
    return [name if name and counts[name] == 1 else f"{name}_{n}".lstrip("_") for name, n in pairs]


def read_labels(path: Path, remarks: Remarks, encoding: str | None = None) -> Labels:
    """Read a label table in any of the layouts that atlases come with."""
    with error_context(path):
        columns = label_columns(read_grid(path, remarks, encoding))
        n_rows = len(next(iter(columns.values())))
        names = [name.lower() for name in columns.get("name", [""] * n_rows)]
        if "index" not in columns:
            first = int(names[0] not in BACKGROUND)
            return _labels(columns, list(range(first, first + n_rows)), indexed=False)
        indices = [int(_number(cell, "index")) for cell in columns["index"]]
        if repeated := [index for index, count in Counter(indices).items() if count > 1]:
            raise FabisearchError(f"index {some_of(repeated)} is listed twice; keep one row")
        by_index = _labels(columns, indices, indexed=True)
        if 0 not in indices or names[indices.index(0)] in _AT_ZERO:
            return by_index
        # A table that counts from 0 without calling it background may only give an order.
        in_order = _labels(columns, [index + 1 for index in indices], indexed=False)
        return replace(in_order, without_zero=by_index)


def _labels(columns: dict[str, list[str]], indices: list[int], indexed: bool) -> Labels:
    """Sorted by index, and without index 0."""
    rows = sorted((n for n, index in enumerate(indices) if index), key=indices.__getitem__)
    if not rows:
        raise FabisearchError("it lists no ROI; give one row for each")
    columns = {key: [column[n] for n in rows] for key, column in columns.items()}
    indices = [indices[n] for n in rows]
    return Labels(_rois(columns, indices), tuple(indices), indexed, "name" in columns)


def _rois(columns: dict[str, list[str]], indices: list[int]) -> Rois:
    names = [cells.from_spreadsheet_text(name) for name in columns.get("name", [""] * len(indices))]
    rois = rois_from_names(distinct(names, indices))
    # "None" is one of Gordon's communities, so only these spellings mean that there is none.
    communities = [c if c not in ("", "NA", "n/a") else "" for c in columns.get("community", [])]
    if any(communities):
        # "visual" is no other community than "Visual".
        spelling = {c.casefold(): c for c, _ in reversed(Counter(communities).most_common())}
        communities = [cells.from_spreadsheet_text(spelling[c.casefold()]) for c in communities]
        rois = replace(rois, communities=tuple(c or "Other" for c in communities))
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
