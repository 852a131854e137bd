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
from fabisearch_cli.inputs.tables.grid import Grid, read_grid
from fabisearch_cli.wording import some_of

BACKGROUND = ("background", "unknown", "???")
_AT_ZERO = (*BACKGROUND, "null", "none", "clear label", "n/a")
# Tools put anything before Schaefer's own 7Networks_LH_Vis_1, or take its start away.
_SCHAEFER_NAME = re.compile(r"(?i:.*(?:networks|schaefer).*?)?[LR]H[\W_]([A-Za-z]+)[\W_].*")
_SIDE = re.compile(r"(?:^|[\W_])(l|r|lh|rh|left|right)(?:[\W_]|$)", re.I)
_Columns = dict[str, list[str]]

# The best first. Beside a key value, an index only counts the rows.
_HEADINGS = {
    "index": (
        *("keyvalue", "key_value", "index", "id", "roi_label", "label_id", "parcelid"),
        *("parcel_id", "value", "no", "key", "component"),
    ),
    "name": (
        *("name", "label", "roi_name", "label_name", "region", "roi", "roi_id", "parcel"),
        *("names", "labels", "region_name", "difumo_names"),
    ),
    "community": (
        *("community", "network", "network_label", "system", "module"),
        *("net_name", "yeo_networks7"),
    ),
    "hemisphere": ("hemisphere", "hemi", "hem"),
    "x": ("x", "x_mni", "mni_x", "r"),
    "y": ("y", "y_mni", "mni_y", "a"),
    "z": ("z", "z_mni", "mni_z", "s"),
}
_MOST_TITLE_ROWS = 6
_KEY_AND_COLOUR = re.compile(r"(\d+)(\s+\d+){4}")


@dataclass(frozen=True)
class Labels:
    """An atlas's ROIs, with the value that marks each in its image."""

    rois: Rois
    indices: tuple[int, ...]  # each ROI's value in the label image
    indexed: bool = True  # False where the file only lists the ROIs in order
    named: bool = True
    without_zero: "Labels | None" = None  # the other reading of a table that counts from 0


def numbered_labels(present: Sequence[int]) -> Labels:
    """Return labels that name each ROI by its value in the image."""
    return Labels(Rois(tuple(map(str, present))), tuple(present), named=False)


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
        columns = _label_columns(read_grid(path, remarks, encoding))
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


def _labels(columns: _Columns, indices: list[int], indexed: bool) -> Labels:
    """Sorted by index, and without index 0."""
    rows = sorted((n for n, index in enumerate(indices) if index), key=indices.__getitem__)
    if not rows:
        raise FabisearchError("it lists no ROI; give one row for each")
    columns = {key: [column[n] for n in rows] for key, column in columns.items()}
    indices = [indices[n] for n in rows]
    return Labels(_rois(columns, indices), tuple(indices), indexed, "name" in columns)


def _rois(columns: _Columns, indices: list[int]) -> Rois:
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


def _label_columns(grid: Grid) -> _Columns:
    """Return whichever of index, name, community, hemisphere, x, y and z a label file gives."""
    for layout in (_workbench_list, _headed_table, _coordinates, _numbered_names):
        if columns := layout(grid):
            return columns
    if len(grid.rows) == 1:
        return {"name": grid.rows[0]}
    return {"name": _whole_lines(grid)}


def known_headings(header: list[str]) -> dict[str, int]:
    """Return the position in a header of each column that `_label_columns` can give."""
    headings = list(map(cells.as_key, header))
    found = {
        key: headings.index(spelling)
        for key, spellings in _HEADINGS.items()
        for spelling in reversed(spellings)
        if spelling in headings
    }
    # R, A and S are axes only together.
    has_axes = found.keys() >= set("xyz")
    return {key: n for key, n in found.items() if has_axes or headings[n] not in ("r", "a", "s")}


def _whole_lines(grid: Grid) -> list[str]:
    lines = (grid.text[line - 1].strip(f" \t{grid.delimiter}") for line in grid.lines)
    return [
        next(filter(None, row)) if sum(map(bool, row)) == 1 else line
        for row, line in zip(grid.rows, lines, strict=True)
    ]


def _workbench_list(grid: Grid) -> _Columns | None:
    """A line with the name, then one with the key and four numbers of colour."""
    lines = _whole_lines(grid)
    names, keys = lines[::2], [_KEY_AND_COLOUR.fullmatch(line) for line in lines[1::2]]
    if len(names) != len(keys) or not all(keys) or any(map(_KEY_AND_COLOUR.fullmatch, names)):
        return None
    return {"index": [key[1] for key in keys if key], "name": names}


def _headed_table(grid: Grid) -> _Columns | None:
    for top, row in enumerate(grid.rows[:_MOST_TITLE_ROWS]):
        # R leaves out the cell above its row names, and quotes what it separates by spaces.
        is_bare = grid.delimiter == " " and '"' not in grid.text[grid.lines[-1] - 1]
        headings = [""] * (len(row) == grid.width - 1 and not is_bare) + row
        found = known_headings(headings)
        if _is_an_entry(row, found, grid, is_bare):
            continue
        # One such word may be part of a title, or an ROI's name.
        alone = len(headings) == grid.width or (is_bare and len(headings) == 1)
        alone &= (top == 0 or "name" in found) and top + 1 < len(grid.rows)
        if found.keys() & {"index", "name", "community", "x"} and (len(found) > 1 or alone):
            return _under_header(
                grid, top, found, is_bare and found.get("name") == len(headings) - 1
            )
    return None


def _is_an_entry(row: list[str], found: dict[str, int], grid: Grid, is_bare: bool) -> bool:
    """An ROI's name, split at its spaces, may hold the words of headings: 17 (R). Visual region."""
    last = grid.rows[-1]
    numeric = [n for key, n in found.items() if key in ("index", "x", "y", "z")]
    heads_numbers = any(n < len(last) and cells.is_number(last[n]) for n in numeric)
    is_name = is_bare and len(found) < len(row) and not heads_numbers
    return is_name or any(map(cells.is_number, row[: max(found.values(), default=0)]))


def _under_header(grid: Grid, top: int, found: dict[str, int], names_run_on: bool) -> _Columns:
    if not (body := grid.rows[top + 1 :]):
        raise FabisearchError("there is a header but it lists no ROI; give one row for each")
    for line, row in zip(grid.lines[top + 1 :], body, strict=True):
        if len(row) <= max(found.values()):
            raise FabisearchError(f"row {line} has too few cells; fill it in")
    columns = {key: [row[column] for row in body] for key, column in found.items()}
    if names_run_on:
        columns["name"] = [" ".join(row[found["name"] :]) for row in body]
    if "index" not in columns and all(name.isdigit() for name in columns.get("name", "-")):
        columns["index"] = columns.pop("name")
    return columns


def _coordinates(grid: Grid) -> _Columns | None:
    rows = _below_titles(
        grid, [len(row) == 3 and all(map(cells.is_number, row)) for row in grid.rows]
    )
    return {axis: [row[n] for row in rows] for n, axis in enumerate("xyz")} if rows else None


def _numbered_names(grid: Grid) -> _Columns | None:
    rows = _below_titles(grid, [len(row) > 1 and row[0].isdigit() for row in grid.rows])
    numbers = [row[0] for row in rows]
    # In a list such as CONN's "1 (L). Area" the number is part of the name, and comes twice.
    repeats = 4 * len(set(numbers)) < 3 * len(numbers)
    if not rows or (grid.delimiter == " " and (repeats or all(r[1][:1] == "(" for r in rows))):
        return None
    # After the name, AAL has a code and FreeSurfer a colour.
    names = [
        " ".join(cell for cell in row[1:] if cell and not cells.is_number(cell)) for row in rows
    ]
    return {"index": numbers, "name": names}


def _below_titles(grid: Grid, fitting: list[bool]) -> list[list[str]]:
    """The rows, if all fit but for a few at the top."""
    first = fitting.index(True) if any(fitting) else len(fitting)
    few = first <= _MOST_TITLE_ROWS and first < len(fitting) - first
    return grid.rows[first:] if few and all(fitting[first:]) else []
