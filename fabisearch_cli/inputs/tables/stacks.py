"""Address the runs in a stack: a 3D array, or a cell or struct array of matrices.

One run is addressed as its language does it, and that address is a value of `--sheet`:
`signals(2,:,:)` and `runs{2}` count from 1 as in MATLAB, and `[1,:,:]` from 0 as in NumPy.
A `*` stands for each position in turn, and so says which axis the runs are on: `[*,:,:]`.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import check_either_way
from fabisearch_cli.wording import listed, some_of

_SUBSCRIPT = re.compile(r"(.*?)([(\[])((?:\d+|[:*])(?:,(?:\d+|[:*]))*)[)\]]")
_CELL_INDEX = re.compile(r"([{(])[\d,:]+([})])")
_SAMPLE, _PARTS = 200, 6
# An axis is not that of the runs if its slices depend this much more on each other.
_CLEAR_RATIO, _CLEAR_MARGIN, _HIDDEN = 1.5, 0.01, 0.25
_FEWEST_ROIS, _FEWEST_VOLUMES, _USUAL_VOLUMES = 3, 10, 30
# An array is taken unasked only if it is this many times as large as any other.
_DOMINANT = 4

Index = tuple[int | slice, ...]


@dataclass(frozen=True)
class StoredArray:
    """An array in a file, or a slice of one. Nothing is read until `read` is called."""

    name: str
    stored_shape: tuple[int, ...]  # empty for text
    reader: Callable[[Index], Any]
    alias: str = ""  # with one index for each cell, or with one for each of its axes
    fixed: tuple[int | None, ...] = ()  # the position on each axis, or None for all of it

    @property
    def positions(self) -> tuple[int | None, ...]:
        """Return the position on each stored axis, or None where the whole axis is taken."""
        return self.fixed or (None,) * len(self.stored_shape)

    @property
    def axes(self) -> list[int]:
        """Return the stored axes that are neither fixed nor of length 1."""
        pairs = enumerate(zip(self.stored_shape, self.positions, strict=True))
        return [axis for axis, (n, position) in pairs if n != 1 and position is None]

    @property
    def shape(self) -> list[int]:
        """Return the lengths of `axes`."""
        return [self.stored_shape[axis] for axis in self.axes]

    @property
    def address(self) -> str:
        """Return the value of `--sheet` that selects this array."""
        return self.address_of_each(None) if self.fixed else self.name

    def address_of_each(self, axis: int | None) -> str:
        """Return the value of `--sheet` that selects each slice on a stored `axis`."""
        first, (left, right) = (1, "()") if self.name else (0, "[]")
        subscripts = (
            "*" if other == axis else ":" if n is None else str(n + first)
            for other, n in enumerate(self.positions)
        )
        return f"{self.name}{left}{','.join(subscripts)}{right}"

    def at(self, positions: Sequence[int | None]) -> "StoredArray":
        """Return the slice with these positions on the stored axes."""
        return StoredArray(self.name, self.stored_shape, self.reader, self.alias, tuple(positions))

    def read(self, most: int | None = None) -> Any:
        """Return the values, up to `most` along each axis."""
        return self.reader(tuple(slice(most) if n is None else n for n in self.positions))

    def __str__(self) -> str:
        return f"{self.address or 'the array'} is {' × '.join(map(str, self.shape))}"


def selected_runs(
    arrays: Sequence[StoredArray], wanted: str | None, remarks: Remarks
) -> list[StoredArray]:
    """Return the matrices that `wanted` addresses, or else those that are plainly the series.

    The list is empty if `wanted` addresses nothing, or the file holds no matrix.
    """
    arrays = [array for array in arrays if array.name == wanted] or arrays
    arrays = [array for array in arrays if len(array.shape) > 1 and all(array.stored_shape)]
    chosen = _likeliest(arrays) if wanted is None else _addressed(arrays, wanted.replace(" ", ""))
    return [run for array in chosen for run in _unstacked(array, remarks)]


def read_single_run(runs: Sequence[StoredArray]) -> Any:
    """Return the values of the one run, and refuse a stack of several."""
    if len(runs) > 1:
        raise FabisearchError(
            f"it holds {len(runs)} runs ({some_of([run.address for run in runs], 3)}); pick one "
            f"with --sheet, or in Python with sheet='{runs[0].address}'"
        )
    check_either_way(*runs[0].shape)
    return runs[0].read()


def _addressed(arrays: Sequence[StoredArray], wanted: str) -> list[StoredArray]:
    pattern = re.escape(wanted).replace(":", r"\d+").replace(r"\*", r"\d+")
    if found := [
        array
        for array in arrays
        if any(re.fullmatch(pattern, name) for name in (array.name, array.alias) if name)
    ]:
        return found
    if found := [array for array in arrays if _CELL_INDEX.sub("", array.name) == wanted]:
        return found
    if not (match := _SUBSCRIPT.fullmatch(wanted)):
        return []
    first = int(match[2] == "(")
    parts = match[3].split(",")
    positions = [int(part) - first if part.isdigit() else None for part in parts]
    slices: list[StoredArray] = []
    for array in _addressed(arrays, match[1]):
        shape = array.stored_shape
        fits = len(positions) == len(shape) and all(
            position is None or 0 <= position < n
            for position, n in zip(positions, shape, strict=True)
        )
        if not fits or len(array.at(positions).shape) < 2 + parts.count("*"):
            raise FabisearchError(
                f"{array}, so --sheet {wanted} selects no run of it; give a number or ':' for "
                f"each of its {len(shape)} axes, counting from {first}"
            )
        choices = (
            range(n) if part == "*" else [position]
            for part, position, n in zip(parts, positions, shape, strict=True)
        )
        slices += map(array.at, product(*choices))
    return slices


def _likeliest(arrays: Sequence[StoredArray]) -> list[StoredArray]:
    """Coordinates, motion and connectivity are often saved beside the series."""
    groups = _by_variable(arrays)
    if len(groups) > 1 and any(map(_is_stack, groups)):
        groups = [group for group in groups if not _is_symmetric(group[0])] or groups
    if len(groups) > 1:
        most = max(map(_size_of_a_run, groups))
        plain = [group for group in groups if not _is_stack(group) and group[0].name.isidentifier()]
        large = [group for group in groups if _DOMINANT * _size_of_a_run(group) > most]
        if stacks := list(filter(_is_stack, large)):
            groups = [
                group for group in large if _DOMINANT * _size(group) > max(map(_size, stacks))
            ]
        elif most in map(_size_of_a_run, plain):
            # Matrices in cells and structs, beside a larger plain one, are only its settings.
            groups = plain
    if len(groups) > 1:
        names = [_CELL_INDEX.sub("", g[0].name) if len(g) > 1 else g[0].name for g in groups]
        raise FabisearchError(
            f"it holds more than one numeric matrix ({some_of(names, 12)}); pick with --sheet"
        )
    return groups[0] if groups else []


def _by_variable(arrays: Sequence[StoredArray]) -> list[list[StoredArray]]:
    """The cells of one variable are a group if they could be runs with the same ROIs."""
    variables: dict[str, list[StoredArray]] = {}
    for array in arrays:
        variables.setdefault(_CELL_INDEX.sub(r"\1\2", array.name), []).append(array)
    groups = []
    for cells in variables.values():
        shared = set.intersection(*(set(cell.shape) for cell in cells))
        sizes = [math.prod(cell.shape) for cell in cells]
        alike = shared and min(sizes) >= min(max(sizes), _FEWEST_VOLUMES * max(shared))
        groups += [cells] if alike else [[cell] for cell in cells]
    return groups


def _is_stack(group: Sequence[StoredArray]) -> bool:
    return len(group) > 1 or len(group[0].shape) > 2


def _size(group: Sequence[StoredArray]) -> int:
    return sum(math.prod(array.shape) for array in group)


def _size_of_a_run(group: Sequence[StoredArray]) -> int:
    return max(math.prod(sorted(array.shape)[-2:]) for array in group)


def _is_symmetric(array: StoredArray) -> bool:
    shape = array.shape
    pairs = [(a, b) for b in range(len(shape)) for a in range(b) if shape[a] == shape[b]]
    sample = _sample(array) if pairs else np.empty(0)
    return any(np.allclose(sample, sample.swapaxes(a, b)) for a, b in pairs)


def _sample(array: StoredArray) -> np.ndarray:
    values = np.asarray(array.read(_SAMPLE)).real.astype(float).squeeze()
    return np.nan_to_num(values, posinf=0, neginf=0)


def _unstacked(array: StoredArray, remarks: Remarks) -> list[StoredArray]:
    shape = array.shape
    if len(shape) == 2:
        return [array]
    if len(shape) > 3:
        kept = sorted(array.axes, key=array.stored_shape.__getitem__)[-3:]
        example = array.at([None if axis in kept else 0 for axis in range(len(array.positions))])
        raise FabisearchError(
            f"{array}, which is neither a run nor a stack of runs; if it holds runs, fix all but "
            f"three axes, as in --sheet '{example.address}'"
        )
    if _is_symmetric(array):
        raise FabisearchError(
            f"{array} and symmetric, so it holds connectivity matrices; give the time series that "
            "they were computed from"
        )
    axis = _run_axis(array, remarks)
    before, after = array.positions[:axis], array.positions[axis + 1 :]
    return [array.at([*before, n, *after]) for n in range(array.stored_shape[axis])]


def _run_axis(array: StoredArray, remarks: Remarks) -> int:
    """A volume resembles the next and an ROI its community, while runs are exchangeable.

    Where the values do not tell, the runs are on the shortest axis.
    """
    sample, lengths = _sample(array), dict(zip(array.axes, array.shape, strict=True))
    rest = {axis: [n for other, n in lengths.items() if other != axis] for axis in lengths}
    fewest = _USUAL_VOLUMES if max(array.shape) >= _USUAL_VOLUMES else _FEWEST_VOLUMES
    dependence = {
        axis: min(_dependence(np.moveaxis(sample, n, 0), across) for across in (1, 2))
        for n, axis in enumerate(lengths)
        if min(rest[axis]) >= _FEWEST_ROIS and max(rest[axis]) >= fewest
    }
    if not dependence:
        raise FabisearchError(f"{array}, which is too small for runs of volumes × ROIs")
    # Among a few slices, much dependence can hide, or show by chance.
    margins = {a: _CLEAR_MARGIN + _HIDDEN / lengths[a] for a in dependence}
    limit = min(_CLEAR_RATIO * dependence[a] + margins[a] for a in dependence)
    possible = [a for a in dependence if dependence[a] < max(limit, margins[a])]
    axis, *rivals = sorted(possible, key=lengths.__getitem__)
    if rivals:
        axes = listed([n + 1 for n in (axis, *rivals)], "or")
        doubt = f"{array}, and the runs could be on axis {axes}"
        fix = f"say which with a *, as in --sheet '{array.address_of_each(axis)}'"
        if lengths[rivals[0]] == lengths[axis]:
            raise FabisearchError(f"{doubt}; {fix}")
        remarks.warnings.append(f"In a stack, {doubt}. The shortest was taken; {fix}.")
    return axis


def _dependence(slices: np.ndarray, across: int) -> float:
    """How far the correlations between the slices of a 3D array are from being all alike.

    Centring on each axis removes baselines, the global signal and a response that everyone shares.
    Only what two halves, cut `across` an axis, agree on beyond chance counts. Halves of the ROIs
    share their noise, so both cuts must be tried; halves are interleaved, as networks may change.
    """
    if len(slices) < 4:
        return 0.0
    if slices.shape[across] < 4:
        return math.inf
    estimates, parts = [], np.array_split(slices, _PARTS, axis=across)
    for half in (np.concatenate(parts[first::2], axis=across) for first in (0, 1)):
        for axis in (1, 2, 0):
            half = half - half.mean(axis=axis, keepdims=True)
            if axis != 1:
                half /= np.linalg.norm(half, axis=(1, 2), keepdims=True).clip(min=1e-150)
        rows = half.reshape(len(half), -1)
        estimates.append(rows @ rows.T + 1 / (len(rows) - 1))
    first, second = (one[np.triu_indices(len(slices), 1)] for one in estimates)
    # Each is lowered by three standard errors.
    noise = np.mean((first - second) ** 2) / 2
    variance = np.mean(first * second) - 3 * noise / math.sqrt(len(first))
    neighbours = np.mean([one.diagonal(1) for one in estimates]) - 3 * math.sqrt(
        noise / (2 * len(rows))
    )
    return float(max(math.sqrt(max(variance, 0)), neighbours))
