"""Decide where recordings that were put end to end are joined, and tell the user."""

from itertools import accumulate
from pathlib import Path

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.companions import Companions
from fabisearch_cli.inputs.files import extension, read_text
from fabisearch_cli.inputs.recording import Joins, Recording
from fabisearch_cli.inputs.timing import Sidecar
from fabisearch_cli.wording import some_of


def find_joins(
    asked: str,
    recording: Recording,
    held: np.ndarray,
    companions: Companions,
    sidecar: Sidecar,
    remarks: Remarks,
) -> tuple[int, ...]:
    """Return the first volume of each later recording. `held` marks the file's volumes."""
    if asked == "none":
        return ()
    if asked != "auto":
        joins = Joins(tuple(sorted({int(n) for n in asked.split(",")} - {0})), "--joins")
    elif recording.joins.starts:
        volumes = np.flatnonzero(held)[list(recording.joins.starts)]
        joins = Joins(tuple(volumes.tolist()), recording.joins.cause)
    elif stated := sidecar.volumes("Joins"):
        joins = Joins(stated, "its sidecar")
    else:
        joins = _by_single_runs(companions.parts, len(held), remarks)
    if not joins.starts:
        return ()
    if joins.starts[-1] >= len(held):
        raise FabisearchError(
            f"{joins.cause} puts a join at volume {joins.starts[-1]}, but the run has {len(held)} "
            "volumes; give --joins the first volume of each later recording, counted from 0"
        )
    (remarks.warnings if asked == "auto" else remarks.notes).append(
        f"According to {joins.cause}, {len(joins.starts) + 1} recordings are joined end to end, at "
        f"volume {some_of(joins.starts)}. Each was cleaned alone, and a join is never a change "
        f"point{' (--joins none treats them as one)' if asked == 'auto' else ''}."
    )
    return joins.starts


def _by_single_runs(parts: tuple[Path, ...], n_volumes: int, remarks: Remarks) -> Joins:
    lengths = [_n_rows(part) for part in parts]
    if parts and (not all(lengths) or sum(lengths) != n_volumes):
        remarks.warnings.append(
            "By its name this is a concatenation of runs, but the single runs' files do not show "
            "where they are joined. A join can pass for a change point; give --joins, or analyse "
            "the single runs."
        )
        return Joins()
    return Joins(tuple(accumulate(lengths[:-1])), "the single runs' files beside it")


def _n_rows(path: Path) -> int:
    """XCP-D's tables have a header, and AFNI's have none."""
    if extension(path) not in (".tsv", ".1d"):
        return 0
    lines = read_text(path, Remarks()).strip().split("\n")
    return sum(not line.startswith("#") for line in lines) - (extension(path) == ".tsv")
