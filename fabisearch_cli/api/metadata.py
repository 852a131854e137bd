"""Read the data frame that gives each run in memory its subject, session, task and run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from fabisearch_cli.core.identity import Identity
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.study.comparison.participants import (
    Participants,
    heading_key,
    read_participants,
)
from fabisearch_cli.wording import counted, listed

# The headings of each BIDS entity, as `heading_key` reduces them.
_HEADINGS = {
    "sub": ("subject", "participantid", "participant", "sub", "subjectid"),
    "ses": ("session", "ses", "sessionid"),
    "task": ("task",),
    "acq": ("acquisition", "acq"),
    "dir": ("direction", "dir"),
    "run": ("run",),
}


def read_metadata(
    metadata: Any, n_runs: int, wanted: Sequence[str], remarks: Remarks
) -> tuple[list[Identity], Participants | None]:
    """Return each run's identity, and the frame as a participants table.

    `wanted` names the compared column and the covariates; without any, the table is None.
    """
    if not isinstance(metadata, pd.DataFrame):
        raise FabisearchError(
            "metadata must be a data frame with a row for each run, such as "
            "pandas.DataFrame({'subject': […], 'task': […]})"
        )
    if len(metadata) != n_runs:
        raise FabisearchError(
            f"metadata has {counted(len(metadata), 'row')} for {counted(n_runs, 'run')}; give a "
            "row for each run, in their order, and a table of subjects as participants="
        )
    is_named = any(name is not None and name not in metadata for name in metadata.index.names)
    frame = metadata.reset_index(drop=not is_named, allow_duplicates=True)
    keys = pd.Index([heading_key(str(heading)) for heading in frame.columns])
    labels = {
        entity: _labels(frame.loc[:, keys.isin(headings)], entity)
        for entity, headings in _HEADINGS.items()
        if keys.isin(headings).any()
    }
    if "sub" not in labels:
        raise FabisearchError("metadata has no column 'subject' or 'participant_id'; add one")
    if "" in labels["sub"]:
        raise FabisearchError(f"metadata has no subject in row {labels['sub'].index('')}; add it")
    identities = [
        Identity({entity: column[row] for entity, column in labels.items() if column[row]})
        for row in range(n_runs)
    ]

    is_other = ~keys.isin([heading for headings in _HEADINGS.values() for heading in headings])
    if not (wanted and is_other.any()):
        return identities, None
    named = {"participant_id" if key == "sub" else key: own for key, own in labels.items()}
    table = pd.concat([pd.DataFrame(named), frame.loc[:, is_other]], axis=1)
    for name, column in frame.loc[:, is_other & keys.isin(map(heading_key, wanted))].items():
        is_varying = column.groupby([table[key] for key in named]).transform("nunique") > 1
        if is_varying.any():
            raise FabisearchError(
                f"runs of subject {labels['sub'][is_varying.argmax()]} differ in metadata's column "
                f"'{name}', but not in task, session or run; rename it to task, or add one of these"
            )
    return identities, replace(read_participants(table, remarks), source="metadata")


def _labels(columns: pd.DataFrame, entity: str) -> tuple[str, ...]:
    """Return the labels in the columns that name one entity."""
    versions = {tuple(_label(cell, entity) for cell in column) for _, column in columns.items()}
    if len(versions) > 1:
        raise FabisearchError(f"metadata's columns {listed(list(columns))} disagree; keep one")
    return versions.pop()


def _label(cell: Any, entity: str) -> str:
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    # A column of whole numbers with a gap in it holds 1.0 and 2.0.
    text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()
    return "" if text == "n/a" else text.removeprefix(f"{entity}-")
