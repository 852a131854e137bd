"""Who is in a study: select its runs, count each scan once, and list who is in and who is out."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fabisearch_cli.core.identity import (
    VERSION_DESCRIPTIONS,
    Condition,
    Identity,
    natural_order,
    subject_labels,
)
from fabisearch_cli.core.remarks import WHOLE_STUDY, LeftOut, Remarks
from fabisearch_cli.core.run import WHO_COLUMNS, Run
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.results.contents import CHANGE_POINTS
from fabisearch_cli.results.paths import relative_to
from fabisearch_cli.results.tables import Filled, FilledTable, Table
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.study.mixtures import about_files, about_settings
from fabisearch_cli.version import __version__
from fabisearch_cli.wording import counted, some_of

Selectable = TypeVar("Selectable")

# Two scans of one film correlate at 0.1 to 0.3 on average; two denoisings of one scan far higher.
_SAME_SCAN_CORRELATION = 0.5
# Scripts may count columns, so newer ones follow end_to_end.
_END_TO_END = CHANGE_POINTS.columns.index("fd_after") + 1

RUNS = Table(
    "runs.csv",
    "Each run that counts.",
    (*WHO_COLUMNS, "n_volumes", "offset", "rank", "n_change_points", "tr", "source", "sheet"),
    notes={"source, sheet": "Its input, as seen from the results, and its place in that file"},
)
LEFT_OUT = Table(
    "left_out.csv",
    "Each run or failed input that does not count, and why.",
    (*WHO_COLUMNS, "source", "analysis", "reason"),
    notes={"analysis": "`all`, or the one analysis that does without a run that counts"},
)
ALL_CHANGE_POINTS = Table(
    "changepoints.csv",
    "All runs' change points.",
    (
        *WHO_COLUMNS,
        *CHANGE_POINTS.columns[:_END_TO_END],
        "end_to_end",
        *CHANGE_POINTS.columns[_END_TO_END:],
    ),
    notes={"end_to_end": "The position when the conditions are concatenated"},
)


def only(
    runs: list[Selectable],
    named: Callable[[Selectable], Mapping[str, str]],
    plan: Plan,
    source: object,
) -> list[Selectable]:
    """Keep the runs of the subjects, sessions and tasks that were asked for."""
    asked = {"sub": plan.participant_label, "ses": plan.session_label, "task": plan.task}
    for key, labels in asked.items():
        present = {label for run in runs if (label := named(run).get(key))}
        wanted = {word for label in labels for word in _labels_in(label, f"{key}-", present)}
        if missing := sorted(wanted - present):
            choices = some_of(sorted(present, key=natural_order), 10)
            advice = f"choose from {choices}" if present else "leave that option out"
            raise FabisearchError(f"it has no run of {key}-{missing[0]}; {advice}", source)
        runs = [run for run in runs if not wanted or named(run).get(key) in wanted]
    return runs


def _labels_in(text: str, prefix: str, present: set[str]) -> list[str]:
    """Split a list at commas and then at spaces, but never a label that the runs have."""
    label = text.strip().removeprefix(prefix)
    parts = text.split("," if "," in text else None)
    if label in present or len(parts) == 1:
        return [label] * bool(label)
    return [word for part in parts for word in _labels_in(part, prefix, present)]


def study_runs(given: Sequence[Run], remarks: Remarks) -> list[Run]:
    """Make a study of the runs: each scan once, with warnings where they are not alike."""
    runs = placed_in_study(_each_scan_once(given, remarks))
    remarks.warnings += about_settings(runs) + about_files(runs)
    reason = "its _timeseries.tsv or _coverage.tsv is gone"
    remarks.leave_out(
        [run.left_out(reason, "pooled tests") for run in runs if not run.has_series],
        f"from the pooled tests, as {reason}",
        "Analyse it again to include it.",
    )
    return runs


def placed_in_study(runs: Sequence[Run]) -> list[Run]:
    """Give each run its own name, subject, condition, offset and ROI order, and sort them."""
    runs = _named_apart(runs)
    identities = [run.identity for run in runs]
    conditions = _conditions(identities)
    lengths: dict[Condition, int] = defaultdict(int)
    for condition, run in zip(conditions, runs, strict=True):
        lengths[condition] = max(lengths[condition], run.n_volumes)
    offsets, total = {}, 0
    for condition in sorted(lengths, key=lambda c: natural_order(tuple(c))):
        offsets[condition], total = total, total + lengths[condition]
    subjects = subject_labels(identities, [run.source for run in runs], [run.name for run in runs])
    placed = [
        replace(run, subject=who, condition=condition, offset=offsets[condition], roi_order=order)
        for run, who, condition, order in zip(
            runs, subjects, conditions, _roi_orders(runs), strict=True
        )
    ]
    return sorted(placed, key=lambda run: [natural_order(part) for part in run.who])


def roster_files(runs: Sequence[Run], left_out: Sequence[LeftOut], out: str) -> list[Filled]:
    """Return the tables of the runs, of their change points, and of who was left out.

    `out` is the results folder, from which the sources of stored runs are seen.
    """
    is_stored, who = any(run.folder for run in runs), {run.name: run.who for run in runs}

    def shown(source: Path | None) -> Path | str | None:
        return relative_to(Path(out), source) if source and is_stored else source

    def who_is(entry: LeftOut) -> tuple[str, ...]:
        one = entry.identity
        own = one.subject, one.session, one.task, one.run, entry.name
        return own if entry.analysis == WHOLE_STUDY else who.get(entry.name, own)

    counting = [
        (*run.who, run.n_volumes, run.offset, run.rank, n_points, run.timeline.tr, *origin)
        for run in runs
        for n_points in [None if run.change_points is None else len(run.change_points)]
        for origin in [(shown(run.source), run.settings.sheet)]
    ]
    others = dict.fromkeys((*who_is(e), shown(e.source), e.analysis, e.reason) for e in left_out)
    return [RUNS.of(counting), change_point_table(runs), LEFT_OUT.of(others)]


def change_point_table(runs: Sequence[Run]) -> FilledTable:
    """Return all change points. A column that a run's format lacks stays empty."""
    return ALL_CHANGE_POINTS.of(
        dict(zip(WHO_COLUMNS, run.who, strict=True), end_to_end=run.offset + row["change_point"])
        | row
        for run in runs
        if run.change_points is not None
        for row in run.change_point_rows()
    )


def _named_apart(runs: Sequence[Run]) -> list[Run]:
    """Put the folder in front of the names that several stored runs have."""
    counts = Counter(run.name for run in runs)
    root = os.path.commonpath([run.folder for run in runs if run.folder] or [Path()])
    return [
        replace(run, name=(run.folder / run.name).relative_to(root).as_posix())
        if run.folder and counts[run.name] > 1
        else run
        for run in runs
    ]


def _each_scan_once(runs: Sequence[Run], remarks: Remarks) -> list[Run]:
    """Keep the preferred version of each scan, whatever its name, folder, format or denoising."""
    versions = Counter[Hashable](run.identity.version for run in runs)
    given = dict(zip(_named_apart(runs), runs, strict=True))
    counted_as: dict[Hashable, str] = {}
    described: dict[Hashable, list[Run]] = defaultdict(list)
    once, repeats = [], []
    for run in sorted(given, key=lambda run: _preference(run, versions)):
        marks, identity = list(run.fingerprints), run.identity
        if run.source and identity.subject and identity.version:
            # Sites may number their subjects alike, so the folder matters.
            marks.append((run.source.parent, identity.scan, run.settings.sheet))
        first = next((counted_as[mark] for mark in marks if mark in counted_as), None)
        if not first and identity.subject:
            # An unknown desc- may name a denoising strategy or a condition; only the data can tell.
            alike = described[frozenset(pair for pair in identity.scan if pair[0] != "desc")]
            first = next((kept.name for kept in alike if _is_redescribed(run, kept)), None)
            alike += [] if first else [run]
        counted_as |= dict.fromkeys(marks, first or run.name)
        if first:
            repeats.append(f"{run.name} (the same as {first})")
            remarks.left_out.append(run.left_out(f"the same scan as {first}"))
        else:
            once.append(given[run])
    if repeats:
        remarks.warnings.append(
            f"A scan counts once, so the group leaves out {counted(len(repeats), 'run')}: "
            f"{some_of(repeats)}."
        )
    return once


def _preference(run: Run, versions: Counter[Hashable]) -> tuple[Any, ...]:
    """Lower is better. The version that most scans have comes first, so that all get the same."""
    entities = run.identity.entities
    description = entities.get("desc")
    return (
        not run.has_series,
        entities.get("part", "mag") != "mag",
        "echo" in entities,
        not (run.source and os.path.exists(run.source)),  # noqa: PTH110 (never raises)
        run.change_points is None,
        -versions[run.identity.version],
        VERSION_DESCRIPTIONS.index(description) if description in VERSION_DESCRIPTIONS else 0,
        not (run.source and "clean" in run.source.name.lower()),
        run.version != __version__,
        natural_order(run.name),
    )


def _is_redescribed(run: Run, other: Run) -> bool:
    descriptions = {one.identity.entities.get("desc") for one in (run, other)}
    if len(descriptions) == 1 or not (run.has_series and other.has_series):
        return False
    if len({(one.n_volumes, len(one.rois)) for one in (run, other)}) > 1:
        return False
    first, second = (one.timeline.spread(one.values()) for one in (run, other))
    both = np.isfinite(first) & np.isfinite(second)
    first, second = (np.ma.masked_where(~both, values).anom(axis=0) for values in (first, second))
    cosines = (first * second).sum(0) / np.ma.sqrt((first**2).sum(0) * (second**2).sum(0))
    return bool(cosines.mean() > _SAME_SCAN_CORRELATION)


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
