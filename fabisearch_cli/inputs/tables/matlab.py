"""Read MATLAB files of any version: matrices, also in cells and structs, and CONN's ROI files."""

import io
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import (
    check_size,
    parsing,
    read_bytes,
    reading,
    remembered,
)
from fabisearch_cli.inputs.labels import distinct
from fabisearch_cli.inputs.tables.binary import choose, from_array
from fabisearch_cli.inputs.tables.layout import ParsedTable
from fabisearch_cli.inputs.tables.stacks import StoredArray, read_single_run, selected_runs
from fabisearch_cli.settings import Settings
from fabisearch_cli.wording import some_of

_VERSION_7_3 = b"MATLAB 7.3"
_UNREADABLE = ("MATLAB file", "copy or save it again")
_TISSUES = ("grey matter", "gray matter", "white matter", "csf")

# A MATLAB file's arrays and texts, each read when called: data{3}, names{3}.
Variables = Mapping[str, Callable[[], Any]]


def read(path: Path, settings: Settings, remarks: Remarks) -> ParsedTable:
    """Read the matrix that `--sheet` addresses, or else the only run in the file."""
    with parsing(*_UNREADABLE):
        arrays = _arrays(path)
        if settings.sheet is None and (variables := _conn_variables(arrays)):
            return _conn_rois(variables, remarks)
        if not (runs := selected_runs(arrays, settings.sheet, remarks)):
            names = [array.name for array in arrays if len(array.shape) > 1 and all(array.shape)]
            choose(names, settings.sheet, "numeric matrix")
        return from_array(read_single_run(runs))


def runs(path: Path, settings: Settings, remarks: Remarks) -> list[StoredArray]:
    """List the runs that the file holds, or those of them that `--sheet` addresses."""
    with parsing(*_UNREADABLE):
        arrays = _arrays(path)
        is_conn = settings.sheet is None and _conn_variables(arrays)
        return [] if is_conn else selected_runs(arrays, settings.sheet, remarks)


@remembered(1)
def _arrays(path: Path) -> list[StoredArray]:
    """Each run of a stack asks for these, and a classic file can only be unpacked whole."""
    with reading(path), path.open("rb") as file:
        is_hdf5 = file.read(len(_VERSION_7_3)) == _VERSION_7_3
    return list(_hdf5_file(path) if is_hdf5 else _classic_file(path))


def _entries(
    array: np.ndarray, names: tuple[str, str], brackets: str
) -> Iterator[tuple[tuple[str, str], Any]]:
    """Those of a cell or struct array, in MATLAB's order, under their name and its alias."""
    left, right = brackets[0], brackets[1]
    for number, item in enumerate(array.ravel(order="F")):
        place = ",".join(str(n + 1) for n in np.unravel_index(number, array.shape, order="F"))
        usual, other = (number + 1, place) if array.size in array.shape else (place, number + 1)
        indexed = f"{names[0]}{left}{usual}{right}", f"{names[1]}{left}{other}{right}"
        yield names if array.size == 1 and left == "(" else indexed, item


def _field(names: tuple[str, str], field: str) -> tuple[str, str]:
    return f"{names[0]}.{field}", f"{names[1]}.{field}"


def _classic_file(path: Path) -> Iterator[StoredArray]:
    from scipy.io import loadmat, whosmat

    content = read_bytes(path)

    @cache
    def load(name: str) -> Any:
        return loadmat(io.BytesIO(content), variable_names=[name])[name]

    def read(name: str, index: Any) -> Any:
        return load(name)[index]

    for name, shape, kind in whosmat(io.BytesIO(content)):
        if kind in ("cell", "struct"):
            yield from _classic_values((name, name), load(name))
        elif kind not in ("char", "sparse"):
            yield StoredArray(name, shape, partial(read, name))


def _classic_values(names: tuple[str, str], item: Any) -> Iterator[StoredArray]:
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
        yield StoredArray(names[0], (), lambda _: "".join(item.ravel()), names[1])
    else:
        yield StoredArray(names[0], item.shape, item.__getitem__, names[1])


def _hdf5_file(path: Path) -> Iterator[StoredArray]:
    try:
        import h5py
    except ImportError:
        raise FabisearchError(
            "MATLAB 7.3 files need h5py; install it with `pip install h5py` (the extra 'matlab')"
        ) from None

    def read(reference: Any, index: Any) -> Any:
        # A file that stayed open would stay locked.
        with h5py.File(path, "r") as file:
            return file[reference][index[::-1]].T

    with h5py.File(path, "r") as file:
        # What cells refer to is kept under #refs#.
        for name in (name for name in file if not name.startswith("#")):
            yield from _hdf5_values((name, name), file[name], read)


def _holds_references(item: Any) -> bool:
    return hasattr(item, "dtype") and item.dtype.kind == "O"


def _hdf5_values(
    names: tuple[str, str], item: Any, read: Callable[..., Any]
) -> Iterator[StoredArray]:
    """HDF5 has the axes in reverse."""
    if "MATLAB_sparse" in item.attrs or "MATLAB_empty" in item.attrs:
        return
    if not hasattr(item, "dtype"):
        for field, content in item.items():
            # A struct array keeps each field as references that have no class.
            if _holds_references(content) and "MATLAB_class" not in content.attrs:
                for inner, reference in _entries(content[()].T, names, "()"):
                    yield from _hdf5_values(_field(inner, field), item.file[reference], read)
            else:
                yield from _hdf5_values(_field(names, field), content, read)
    elif _holds_references(item):
        for inner, reference in _entries(item[()].T, names, "{}"):
            yield from _hdf5_values(inner, item.file[reference], read)
    elif item.attrs.get("MATLAB_class") in (b"char", "char"):
        text = "".join(map(chr, item[()].ravel()))
        yield StoredArray(names[0], (), lambda _: text, names[1])
    else:
        yield StoredArray(names[0], item.shape[::-1], partial(read, item.ref), names[1])


def _conn_variables(arrays: list[StoredArray]) -> Variables | None:
    """Those of one of CONN's ROI files, whose cells have an entry for each ROI."""
    variables = {name: array.read for array in arrays for name in (array.name, array.alias)}
    return variables if {"data{1}", "names{1}", "xyz{1}"} <= variables.keys() else None


def _conn_rois(variables: Variables, remarks: Remarks) -> ParsedTable:
    """Return each ROI's first component, without CONN's tissues and covariates."""

    def entry(name: str, number: int) -> Any:
        return variables.get(f"{name}{{{number}}}", lambda: np.empty((0, 0)))()

    names = [str(entry("names", 1))]
    while f"names{{{len(names) + 1}}}" in variables:
        names.append(str(entry("names", len(names) + 1)))
    places = [np.ravel(entry("xyz", n + 1)) for n in range(len(names))]
    points = np.array([xyz if len(xyz) == 3 else [np.nan] * 3 for xyz in places], dtype=float)
    rois = [n for n, name in enumerate(names) if name.lower() not in _TISSUES]
    # Covariates follow the ROIs, and have no place.
    rois = [n for n in rois if np.isfinite(points[n]).all()] or rois
    if others := [name for n, name in enumerate(names) if n not in rois]:
        remarks.notes.append(f"CONN's tissues and covariates were left out: {some_of(others)}.")

    series = [np.atleast_2d(entry("data", n + 1)) for n in rois]
    if len({len(roi) for roi in series if roi.size}) != 1:
        raise FabisearchError("its ROIs are empty or differ in length; denoise again in CONN")
    n_volumes = max(map(len, series))
    check_size(n_volumes, len(series))
    if several := [names[n] for n, roi in zip(rois, series, strict=True) if roi.shape[1] > 1]:
        remarks.notes.append(f"Only the first component was taken of {some_of(several)}.")
    sessions = np.ravel(variables.get("data_sessions", list)())
    columns = [roi[:, 0] if roi.size else np.full(n_volumes, np.nan) for roi in series]
    return ParsedTable(
        np.column_stack(columns).astype(np.float64),
        distinct([names[n] for n in rois], range(1, len(rois) + 1)),
        transpose=False,
        index=False,
        coordinates=points[rois] if np.isfinite(points[rois]).any() else None,
        text={"session": list(map(str, sessions))} if len(sessions) == n_volumes else {},
    )
