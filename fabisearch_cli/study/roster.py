"""The runs of a study, each with its subject, session and condition."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from fabisearch_cli.core.identity import Condition, Identity, natural_order
from fabisearch_cli.core.run import Run
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.results.stored_run import StoredRun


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


def placed_in_study(given: Iterable[Run]) -> list[Run]:
    """Give each run its subject, condition, offset and ROI order, and sort them by subject."""
    runs = list(given)
    identities = [run.identity for run in runs]
    conditions = _conditions(identities)
    lengths: dict[Condition, int] = defaultdict(int)
    for condition, run in zip(conditions, runs, strict=True):
        lengths[condition] = max(lengths[condition], run.n_volumes)
    offsets, total = {}, 0
    for condition in sorted(lengths, key=lambda c: natural_order(tuple(c))):
        offsets[condition], total = total, total + lengths[condition]
    subjects = _subjects([run.name for run in runs], identities, conditions)
    placed = [
        replace(run, subject=who, condition=condition, offset=offsets[condition], roi_order=order)
        for run, who, condition, order in zip(
            runs, subjects, conditions, _roi_orders(runs), strict=True
        )
    ]
    return sorted(placed, key=lambda run: [natural_order(part) for part in run.who])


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
        return run.data.rois.names
    except FabisearchError:
        # The change points alone are of use; an analysis that needs the ROIs says what is missing.
        return ()
