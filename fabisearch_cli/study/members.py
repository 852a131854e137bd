"""The runs of a study, each with its subject, session and condition."""

import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fabisearch_cli.core.identity import Condition, Identity, natural_order
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.run import Run
from fabisearch_cli.core.timeline import Event, Segment, Timeline
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.results.stored_run import StoredRun

WHO_COLUMNS = ("subject", "session", "task", "run", "stem")


@dataclass(frozen=True, eq=False)
class Member:
    """A run in a study. ROIs come in the study's order, whatever order the run's own files have."""

    run: Run
    name: str  # no other member's
    subject: str
    condition: Condition
    offset: int  # volumes in the earlier conditions, when all are laid end to end
    roi_order: tuple[int, ...] | None = None  # the run's columns, if not in the study's order
    given_events: tuple[Event, ...] | None = None  # in place of the run's own

    @property
    def session(self) -> str:
        return self.run.identity.session

    @property
    def who(self) -> tuple[str, ...]:
        """The cells of `WHO_COLUMNS`."""
        identity = self.run.identity
        return self.subject, self.session, identity.task, identity.run, self.name

    @property
    def timeline(self) -> Timeline:
        return self.run.timeline

    @property
    def n_volumes(self) -> int:
        return self.timeline.n_volumes

    @cached_property
    def rois(self) -> Rois:
        return self.run.rois.take(self.roi_order) if self.roi_order else self.run.rois

    @property
    def events(self) -> tuple[Event, ...]:
        return self.run.events if self.given_events is None else self.given_events

    @property
    def displacement(self) -> np.ndarray | None:
        return self.run.displacement

    @property
    def change_points(self) -> list[int] | None:
        """None for a run that was only extracted."""
        return self.run.change_points

    @property
    def segments(self) -> list[Segment]:
        return self.timeline.segments(self.change_points or ())

    def values(self) -> np.ndarray:
        """Read the cleaned series, kept volumes × ROIs; a dropped ROI's column is NaN."""
        values = self.run.values()
        return values[:, self.roi_order] if self.roi_order else values

    def in_study_order(self, by_roi: np.ndarray) -> np.ndarray:
        """Reorder a vector or a matrix whose axes are all the run's ROIs."""
        return by_roi[np.ix_(*[self.roi_order] * by_roi.ndim)] if self.roi_order else by_roi


def named(runs: Sequence[StoredRun]) -> dict[str, StoredRun]:
    """Name the runs by their stems, with the folder in front where several have the same."""
    counts = Counter(run.stem for run in runs)
    root = os.path.commonpath([run.folder for run in runs]) if runs else ""
    return {
        run.stem
        if counts[run.stem] == 1
        else (run.folder / run.stem).relative_to(root).as_posix(): run
        for run in runs
    }


def members_of(runs: Mapping[str, Run]) -> list[Member]:
    """Place named runs in a study, sorted by subject. A run without one is a subject of its own."""
    identities = [run.identity for run in runs.values()]
    conditions = _conditions(identities)
    lengths: dict[Condition, int] = defaultdict(int)
    for condition, run in zip(conditions, runs.values(), strict=True):
        lengths[condition] = max(lengths[condition], run.timeline.n_volumes)
    offsets, total = {}, 0
    for condition in sorted(lengths, key=lambda c: natural_order(tuple(c))):
        offsets[condition], total = total, total + lengths[condition]
    subjects = _subjects(list(runs), identities, conditions)
    members = [
        Member(run, name, subject, condition, offsets[condition], order)
        for (name, run), subject, condition, order in zip(
            runs.items(), subjects, conditions, _roi_orders(list(runs.values())), strict=True
        )
    ]
    return sorted(members, key=lambda member: [natural_order(part) for part in member.who])


def by_condition(members: Sequence[Member]) -> dict[Condition, list[Member]]:
    """Group the members by condition, in the conditions' order."""
    grouped = defaultdict(list)
    for member in sorted(members, key=lambda member: member.offset):
        grouped[member.condition].append(member)
    return dict(grouped)


def _conditions(identities: Sequence[Identity]) -> list[Condition]:
    # run-1 and run-01 are one condition, under the spelling that comes first.
    spelled: dict[tuple[str, str], Condition] = {}
    plain = [
        spelled.setdefault(
            (one.task, one.run.lstrip("0") or one.run[:1]), Condition(one.task, one.run)
        )
        for one in identities
    ]
    acquisitions = defaultdict(set)
    for condition, one in zip(plain, identities, strict=True):
        acquisitions[condition].add(one.acquisition)
    return [
        Condition(condition.task, "_".join(filter(None, [condition.run, one.acquisition])))
        if len(acquisitions[condition]) > 1
        else condition
        for condition, one in zip(plain, identities, strict=True)
    ]


def _subjects(
    names: Sequence[str], identities: Sequence[Identity], conditions: Sequence[Condition]
) -> list[str]:
    """A run's number in a stack stands for its subject, unless two stacks could be confused."""
    numbers = [
        (one.entities.get("stack"), one.session, condition)
        for one, condition in zip(identities, conditions, strict=True)
        if not one.subject and "stack" in one.entities
    ]
    is_unique = len(set(numbers)) == len(numbers)
    return [
        one.subject or (one.entities.get("stack", name) if is_unique else name)
        for name, one in zip(names, identities, strict=True)
    ]


def _roi_orders(runs: Sequence[Run]) -> list[tuple[int, ...] | None]:
    """Runs that have the same ROIs get them in the commonest order."""
    own = [_roi_names(run) for run in runs]
    usual: dict[frozenset[str], tuple[str, ...]] = {}
    for names, _ in Counter(own).most_common():
        usual.setdefault(frozenset(names), names)
    orders = {
        names: None
        if (wanted := usual[frozenset(names)]) == names
        else tuple(map(names.index, wanted))
        for names in set(own)
    }
    return [orders[names] for names in own]


def _roi_names(run: Run) -> tuple[str, ...]:
    try:
        return run.rois.names
    except FabisearchError:
        # The change points alone are of use; an analysis that needs the ROIs says what is missing.
        return ()
