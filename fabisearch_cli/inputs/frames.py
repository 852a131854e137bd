"""Read labels and events that a program holds as data frames, by way of the readers of files."""

import csv
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.labels import known_headings

_EXPECTED = {
    "labels": "a data frame with a column name, community, or x, y and z, a list of names",
    "events": "a data frame with onset, duration and trial_type",
}


@contextmanager
def frames_as_files(options: Mapping[str, Any]) -> Iterator[dict[str, Path]]:
    """Yield a temporary file for each of the options `labels` and `events` that is no path."""
    frames = {
        key: _as_frame(key, value)
        for key in _EXPECTED
        if not isinstance(value := options.get(key), str | os.PathLike | int | None)
    }
    if not frames:
        yield {}
        return
    with TemporaryDirectory() as folder:
        # Messages name a file, so it is called as the argument is.
        paths = {key: Path(folder, key) for key in frames}
        for key, frame in frames.items():
            frame.to_csv(paths[key], sep="\t", index=False, na_rep="n/a", quoting=csv.QUOTE_ALL)
        try:
            yield paths
        except FabisearchError as error:
            error.args = (str(error).replace(f"{folder}{os.sep}", ""),)
            raise


def _as_frame(key: str, value: Any) -> Any:
    import pandas as pd

    try:
        # A set has no order.
        frame = pd.DataFrame(None if isinstance(value, set | frozenset) else value)
    except (TypeError, ValueError):
        frame = pd.DataFrame()
    if key == "labels":
        frame = _with_label_headings(frame)
    # An index without a name only counts the rows.
    is_new = all(name and name not in frame for name in frame.index.names)
    frame = frame.reset_index(drop=not is_new)
    headings = [str(name).strip().lower() for name in frame]
    has_onsets = any(heading.startswith("onset") for heading in headings)
    if frame.empty or not (known_headings(headings) if key == "labels" else has_onsets):
        raise FabisearchError(f"{key} must be {_EXPECTED[key]}, or the path of a file")
    return frame


def _with_label_headings(frame: Any) -> Any:
    """An index of text, or else a lone column of it, names the ROIs."""
    if frame.index.inferred_type == "string":
        return frame.rename_axis(frame.index.name or "roi")
    is_text = frame.shape[1] == 1 and all(isinstance(cell, str) for cell in frame.iloc[:, 0])
    if is_text and not known_headings([str(name) for name in frame]):
        return frame.set_axis(["name"], axis=1)
    return frame.set_axis(list("xyz"), axis=1) if list(frame) == [0, 1, 2] else frame
