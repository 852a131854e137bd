"""Read CONN's ROI_Subject*.mat, whose cells data, names and xyz have an entry for each ROI."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.labels import distinct
from fabisearch_cli.inputs.limits import check_size
from fabisearch_cli.inputs.tables.layout import Table
from fabisearch_cli.wording import some_of

_TISSUES = ("grey matter", "gray matter", "white matter", "csf")

# A MATLAB file's arrays and texts, each read when called: data{3}, names{3}.
Variables = Mapping[str, Callable[[], Any]]


def is_roi_file(variables: Variables) -> bool:
    """Return whether a MATLAB file has the variables of CONN's ROI files."""
    return all(f"{name}{{1}}" in variables for name in ("data", "names", "xyz"))


def read_rois(variables: Variables, remarks: Remarks) -> Table:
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
    return Table(
        np.column_stack(columns).astype(np.float64),
        distinct([names[n] for n in rois], range(1, len(rois) + 1)),
        transpose=False,
        index=False,
        coordinates=points[rois] if np.isfinite(points[rois]).any() else None,
        text={"session": list(map(str, sessions))} if len(sessions) == n_volumes else {},
    )
