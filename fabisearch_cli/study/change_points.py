"""The table of all runs' change points."""

from collections.abc import Sequence

from fabisearch_cli.core.run import WHO_COLUMNS, Run
from fabisearch_cli.results.contents import CHANGE_POINT_COLUMNS
from fabisearch_cli.results.delimited import table_text

# Scripts may count columns, so newer ones follow this one.
_END_TO_END = CHANGE_POINT_COLUMNS.index("fd_after") + 1
_COLUMNS = (*CHANGE_POINT_COLUMNS[:_END_TO_END], "end_to_end", *CHANGE_POINT_COLUMNS[_END_TO_END:])


def change_point_table(runs: Sequence[Run]) -> str:
    """Return the text of changepoints.csv. A column that a run's format lacks stays empty."""
    rows = []
    for run in runs:
        for row in run.change_point_rows() if run.change_points is not None else ():
            cells = row | {"end_to_end": run.offset + int(row["change_point"])}
            rows.append([*run.who, *map(cells.get, _COLUMNS)])
    return table_text([*WHO_COLUMNS, *_COLUMNS], rows)
