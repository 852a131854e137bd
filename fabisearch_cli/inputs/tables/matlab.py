"""MATLAB files of any version: a matrix, also from inside cells and structs."""

import io
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import read_bytes, reading
from fabisearch_cli.inputs.limits import check_either_way
from fabisearch_cli.inputs.pipelines import conn
from fabisearch_cli.inputs.tables.binary import choose, from_array, parsing
from fabisearch_cli.inputs.tables.layout import Table
from fabisearch_cli.settings import Settings
from fabisearch_cli.wording import some_of

_VERSION_7_3 = b"MATLAB 7.3"


@dataclass(frozen=True)
class _Value:
    name: str  # as MATLAB addresses it: runs{2,1}.ts
    short_name: str  # with one index for each cell: runs{2}.ts
    shape: tuple[int, ...]  # empty for text
    read: Callable[[], Any]

    @property
    def sizes(self) -> list[int]:
        return [n for n in self.shape if n != 1]


def read(path: Path, settings: Settings, remarks: Remarks) -> Table:
    with reading(path), path.open("rb") as file:
        is_hdf5 = file.read(len(_VERSION_7_3)) == _VERSION_7_3
    with parsing("MATLAB file", "copy or save it again"), ExitStack() as stack:
        values = list(_hdf5_file(path, stack) if is_hdf5 else _classic_file(path))
        variables = {value.short_name: value.read for value in values}
        if settings.sheet is None and conn.is_roi_file(variables):
            return conn.read_rois(variables, remarks)
        matrix = _chosen(values, settings.sheet)
        check_either_way(*matrix.sizes)
        return from_array(matrix.read())


def _chosen(values: list[_Value], wanted: str | None) -> _Value:
    matrices = {value.name: value for value in values if len(value.sizes) == 2 and all(value.shape)}
    if not matrices and (stacks := [value for value in values if len(value.sizes) > 2]):
        found = some_of([f"{v.name} is {' × '.join(map(str, v.shape))}" for v in stacks])
        raise FabisearchError(f"it holds no numeric matrix ({found}); save each run as its own")
    if wanted is None:
        # Small matrices in cells and structs, beside a plain one, are only its settings.
        largest = max(matrices.values(), key=lambda value: math.prod(value.shape), default=None)
        if largest and largest.name.isidentifier():
            matrices = {name: value for name, value in matrices.items() if name.isidentifier()}
    else:
        wanted = wanted.replace(" ", "")
        wanted = next((v.name for v in matrices.values() if v.short_name == wanted), wanted)
    return matrices[choose(list(matrices), wanted, "numeric matrix")]


def _entries(
    array: np.ndarray, names: tuple[str, str], brackets: str
) -> Iterator[tuple[tuple[str, str], Any]]:
    """Those of a cell or struct array, in MATLAB's order, under their two names."""
    left, right = brackets[0], brackets[1]
    for number, item in enumerate(array.ravel(order="F")):
        place = ",".join(str(n + 1) for n in np.unravel_index(number, array.shape, order="F"))
        indexed = f"{names[0]}{left}{place}{right}", f"{names[1]}{left}{number + 1}{right}"
        yield names if array.size == 1 and left == "(" else indexed, item


def _field(names: tuple[str, str], field: str) -> tuple[str, str]:
    return f"{names[0]}.{field}", f"{names[1]}.{field}"


def _classic_file(path: Path) -> Iterator[_Value]:
    from scipy.io import loadmat, whosmat

    content = read_bytes(path)
    for name, shape, kind in whosmat(io.BytesIO(content)):

        @cache
        def load(name: str = name) -> Any:
            return loadmat(io.BytesIO(content), variable_names=[name])[name]

        if kind in ("cell", "struct"):
            yield from _classic_values((name, name), load())
        elif kind not in ("char", "sparse"):
            yield _Value(name, name, shape, load)


def _classic_values(names: tuple[str, str], item: Any) -> Iterator[_Value]:
    if not isinstance(item, np.ndarray):
        return
    if item.dtype.names:
        for inner, struct in _entries(item, names, "()"):
            for field in item.dtype.names:
                yield from _classic_values(_field(inner, field), struct[field])
    elif item.dtype == object:
        for inner, cell in _entries(item, names, "{}"):
            yield from _classic_values(inner, cell)
    elif item.dtype.kind == "U":
        yield _Value(*names, (), lambda: "".join(item.ravel()))
    else:
        yield _Value(*names, item.shape, lambda: item)


def _hdf5_file(path: Path, stack: ExitStack) -> Iterator[_Value]:
    try:
        import h5py
    except ImportError:
        raise FabisearchError(
            "MATLAB 7.3 files need h5py; install it with `pip install h5py` (the extra 'matlab')"
        ) from None
    for name, item in stack.enter_context(h5py.File(path, "r")).items():
        # What cells refer to is kept under #refs#.
        if not name.startswith("#"):
            yield from _hdf5_values((name, name), item)


def _holds_references(item: Any) -> bool:
    return hasattr(item, "dtype") and item.dtype.kind == "O"


def _hdf5_values(names: tuple[str, str], item: Any) -> Iterator[_Value]:
    """HDF5 has the axes in reverse."""
    if "MATLAB_sparse" in item.attrs or "MATLAB_empty" in item.attrs:
        return
    if not hasattr(item, "dtype"):
        for field, content in item.items():
            # A struct array keeps each field as references that have no class.
            if _holds_references(content) and "MATLAB_class" not in content.attrs:
                for inner, reference in _entries(content[()].T, names, "()"):
                    yield from _hdf5_values(_field(inner, field), item.file[reference])
            else:
                yield from _hdf5_values(_field(names, field), content)
    elif _holds_references(item):
        for inner, reference in _entries(item[()].T, names, "{}"):
            yield from _hdf5_values(inner, item.file[reference])
    elif item.attrs.get("MATLAB_class") in (b"char", "char"):
        yield _Value(*names, (), lambda: "".join(map(chr, item[()].ravel())))
    else:
        yield _Value(*names, item.shape[::-1], lambda: item[()].T)
