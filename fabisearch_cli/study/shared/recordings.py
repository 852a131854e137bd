"""Turn a study's runs into the pooled test's input: one set of ROIs, and no jumps in time."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.intersubject.cohort import Run
from fabisearch_cli.intersubject.scores import FEWEST_VOLUMES
from fabisearch_cli.study.members import Member
from fabisearch_cli.wording import counted, some_of

Names = tuple[str, ...]

_FEWEST_ROWS = 3 * FEWEST_VOLUMES


def usual_rois(members: Sequence[Member]) -> Names:
    """Return the names of the commonest set of ROIs, or of the largest of several such."""
    counts = Counter(member.rois.names for member in members)
    return max(counts, key=lambda names: (counts[names], len(names)), default=())


def usable(
    members: Sequence[Member], names: Names, analysis: str, remarks: Remarks
) -> list[Member]:
    """Keep the runs that are long enough and have these ROIs, or most of them by name."""
    left_out: dict[str, list[Member]] = {}
    kept = []
    for member in members:
        if member.rois.names != names and not _matches_by_name(member.rois.names, names):
            reason = "their ROIs are not those of the others; use one atlas"
        elif not any(_stretches(member)):
            reason = "they have too few usable volumes"
        else:
            kept.append(member)
            continue
        left_out.setdefault(reason, []).append(member)
    for reason, own in left_out.items():
        remarks.warnings.append(f"The pooled test of {analysis} leaves out {_some(own)}: {reason}.")
    if matched := [member for member in kept if member.rois.names != names]:
        remarks.warnings.append(
            f"The pooled test of {analysis} uses {len(names)} ROIs. It matches those of "
            f"{_some(matched)} by name, as they lack some or have others."
        )
    return kept


def _some(members: Sequence[Member]) -> str:
    return f"{counted(len(members), 'run')} ({some_of([member.name for member in members])})"


def _matches_by_name(own: Names, names: Names) -> bool:
    # Names that merely count the columns do not say which ROI is missing.
    parts = [re.fullmatch(r"(\D*)(\d+)", name) for name in own]
    starts = {part and (part[1], int(part[2]) - position) for position, part in enumerate(parts)}
    only_count = len(starts) == 1 and None not in starts
    return not only_count and 2 * len(set(own) & set(names)) > max(len(own), len(names))


def _values(member: Member, names: Names, rows: slice) -> np.ndarray:
    """Read kept volumes × the named ROIs, with NaN for an ROI that the run lacks."""
    values = member.values()[rows]
    if member.rois.names == names:
        return values
    columns = {name: column for column, name in enumerate(member.rois.names)}
    padded = np.column_stack([values, np.full(len(values), np.nan)])
    return padded[:, [columns.get(name, -1) for name in names]]


def _stretches(member: Member) -> Iterator[tuple[int, int, slice]]:
    timeline = member.timeline
    for part in timeline.segments(()):
        if part.n_volumes >= _FEWEST_ROWS:
            rows = slice(timeline.split(part.start), timeline.split(part.stop))
            yield part.start, part.stop, rows


def recordings_of(
    member: Member, names: Names, subject: int, tr: float | None, subtracted: bool
) -> Iterator[Run]:
    """Cut a run at its joins, since every subject's signal jumps where recordings meet."""
    own_tr = (tr and member.timeline.tr) or 1.0
    for start, stop, rows in _stretches(member):
        displacement = None
        if member.displacement is not None:
            displacement = np.full(stop, np.nan)
            displacement[start:] = member.displacement[start:stop]
        load = partial(_values, member, names, rows)
        yield Run(subject, load, member.timeline.kept[rows], own_tr, displacement, subtracted)
