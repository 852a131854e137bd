"""Turn a study's runs into the pooled test's input: one set of ROIs, and no jumps in time."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.run import Run
from fabisearch_cli.intersubject.cohort import Run as Recording
from fabisearch_cli.intersubject.scores import FEWEST_VOLUMES
from fabisearch_cli.wording import counted, some_of

Names = tuple[str, ...]

_FEWEST_ROWS = 3 * FEWEST_VOLUMES


def usual_rois(runs: Sequence[Run]) -> Names:
    """Return the names of the commonest set of ROIs, or of the largest of several such."""
    counts = Counter(run.rois.names for run in runs)
    return max(counts, key=lambda names: (counts[names], len(names)), default=())


def usable(runs: Sequence[Run], names: Names, analysis: str, remarks: Remarks) -> list[Run]:
    """Keep the runs that are long enough and have these ROIs, or most of them by name."""
    left_out: dict[str, list[Run]] = {}
    kept = []
    for run in runs:
        if run.rois.names != names and not _matches_by_name(run.rois.names, names):
            reason = "their ROIs are not those of the others; use one atlas"
        elif not any(_stretches(run)):
            reason = "they have too few usable volumes"
        else:
            kept.append(run)
            continue
        left_out.setdefault(reason, []).append(run)
    for reason, own in left_out.items():
        remarks.warnings.append(f"The pooled test of {analysis} leaves out {_some(own)}: {reason}.")
    if matched := [run for run in kept if run.rois.names != names]:
        remarks.warnings.append(
            f"The pooled test of {analysis} uses {len(names)} ROIs. It matches those of "
            f"{_some(matched)} by name, as they lack some or have others."
        )
    return kept


def _some(runs: Sequence[Run]) -> str:
    return f"{counted(len(runs), 'run')} ({some_of([run.name for run in runs])})"


def _matches_by_name(own: Names, names: Names) -> bool:
    # Names that merely count the columns do not say which ROI is missing.
    parts = [re.fullmatch(r"(\D*)(\d+)", name) for name in own]
    starts = {part and (part[1], int(part[2]) - position) for position, part in enumerate(parts)}
    only_count = len(starts) == 1 and None not in starts
    return not only_count and 2 * len(set(own) & set(names)) > max(len(own), len(names))


def _values(run: Run, names: Names, rows: slice) -> np.ndarray:
    """Read kept volumes × the named ROIs, with NaN for an ROI that the run lacks."""
    values = run.values()[rows]
    if run.rois.names == names:
        return values
    columns = {name: column for column, name in enumerate(run.rois.names)}
    padded = np.column_stack([values, np.full(len(values), np.nan)])
    return padded[:, [columns.get(name, -1) for name in names]]


def _stretches(run: Run) -> Iterator[tuple[int, int, slice]]:
    timeline = run.timeline
    for part in timeline.segments(()):
        if part.n_volumes >= _FEWEST_ROWS:
            rows = slice(timeline.split(part.start), timeline.split(part.stop))
            yield part.start, part.stop, rows


def recordings_of(
    run: Run, names: Names, subject: int, tr: float | None, subtracted: bool
) -> Iterator[Recording]:
    """Cut a run at its joins, since every subject's signal jumps where recordings meet."""
    own_tr = (tr and run.timeline.tr) or 1.0
    for start, stop, rows in _stretches(run):
        displacement = None
        if run.displacement is not None:
            displacement = np.full(stop, np.nan)
            displacement[start:] = run.displacement[start:stop]
        load = partial(_values, run, names, rows)
        yield Recording(subject, load, run.timeline.kept[rows], own_tr, displacement, subtracted)
