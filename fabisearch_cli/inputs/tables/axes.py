"""Which columns only count time."""

import re
from dataclasses import replace

import numpy as np

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.tables.cells import is_date_or_time
from fabisearch_cli.inputs.tables.layout import Table

_INDEX_NAME = re.compile(
    r"|#|unnamed: ?\d+|\.\.\.\d|x|n|t|tr|id|idx|index|row|vol|volume|frame|scan|sample|onset|roi|"
    r"year|day|date|datetime|seconds?|secs?|time(stamp|point)?([\W_].*)?",
    re.I,
)
_GENERIC_NAME = re.compile(r"(?:v|x|var|col|column|mean|nzmean)?[ _]?(\d+)(?:\.0)?", re.I)
# By chance, this many rows would rise throughout once in 10^18 tables.
_TOO_LONG_FOR_CHANCE = 20


def numbers_in(names: list[str] | None) -> list[int] | None:
    """The numbers of a header that only numbers its columns, such as V1, V2 or #1, #2."""
    matches = [_GENERIC_NAME.fullmatch(name) for name in names or []]
    return [int(match[1]) for match in matches if match] if matches and all(matches) else None


def without_index(table: Table, index: bool | None) -> Table:
    """Move columns of row numbers or times from the values to the labels."""
    if index is False:
        return table
    found: list[int] = [0] if index and table.labels is None else []
    for column in range(len(found), table.values.shape[1]):
        if _is_index(table, column, leading=column == len(found) and not index):
            found.append(column)
    if not found:
        return table
    dated = table.labels is not None and is_date_or_time(table.labels[-1])
    labels = table.labels if dated else [f"{value:.15g}" for value in table.values[:, found[-1]]]
    if table.labels is not None and not dated and len(set(table.labels)) == len(table.labels):
        labels = table.labels
    kept = [column for column in range(table.values.shape[1]) if column not in found]
    return replace(table.keep_columns(kept), labels=labels)


def _is_index(table: Table, column: int, leading: bool) -> bool:
    name = table.names[column] if table.names else None
    named = name is not None and bool(_INDEX_NAME.fullmatch(name))
    if not (leading or named):
        return False
    values = table.values[:, column]
    steps = np.diff(values[np.isfinite(values)])
    if leading and name == "":
        return True
    if len(steps) < 3 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    if named or np.allclose(steps, steps[0], rtol=1e-3):
        return True
    if len(steps) < _TOO_LONG_FOR_CHANCE:
        return False
    if not np.nan_to_num(values % 1).any():
        return True
    raise FabisearchError(
        f"the first column{f' ({name})' if name else ''} never turns back, so it could be time or "
        "an ROI; give --index or --no-index"
    )
