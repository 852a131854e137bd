"""Whose run each one is, and where its change points fall with the runs end to end."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from fabisearch_cli.results.contents import CHANGE_POINT_COLUMNS
from fabisearch_cli.results.delimited import table_text
from fabisearch_cli.results.reading import FinishedRun, natural_order

WHO_COLUMNS = ("subject", "session", "task", "run", "stem")
# Scripts may count columns, so those added since release 1 follow this one.
_END_TO_END = CHANGE_POINT_COLUMNS.index("fd_after") + 1
_COLUMNS = (*CHANGE_POINT_COLUMNS[:_END_TO_END], "end_to_end", *CHANGE_POINT_COLUMNS[_END_TO_END:])


@dataclass(frozen=True)
class Member:
    run: FinishedRun
    name: str  # no other member's
    subject: str
    session: str
    slot: tuple[str, str]  # task and run: what different people have in common
    offset: int  # volumes in the earlier slots

    @property
    def who(self) -> tuple[str, ...]:
        return self.subject, self.session, *self.slot, self.name

    @property
    def change_points(self) -> list[int]:
        return list(self.run.record["change_points"])

    @property
    def n_volumes(self) -> int:
        return int(self.run.record["n_volumes"])


def slot_name(slot: tuple[str, str]) -> str:
    named = [f"{key}-{value}" for key, value in zip(("task", "run"), slot, strict=True) if value]
    return " ".join(named) or "all runs"


def names_of(runs: Sequence[FinishedRun]) -> list[str]:
    """Their stems; with the folder in front, where several have the same."""
    counts = Counter(run.stem for run in runs)
    root = os.path.commonpath([run.folder for run in runs]) if runs else ""
    return [
        run.stem if counts[run.stem] == 1 else (run.folder / run.stem).relative_to(root).as_posix()
        for run in runs
    ]


def members_of(runs: Sequence[FinishedRun]) -> list[Member]:
    """A run without a subject in its name counts as a subject of its own."""
    named = [run.entities for run in runs]
    slots = [(entities.get("task", ""), entities.get("run", "")) for entities in named]
    # run-1 and run-01 are one slot, under the spelling that comes first.
    spelled: dict[tuple[str, str], tuple[str, str]] = {}
    lengths: dict[tuple[str, str], int] = {}
    slots = [spelled.setdefault((task, run.lstrip("0")), (task, run)) for task, run in slots]
    for slot, run in zip(slots, runs, strict=True):
        lengths[slot] = max(lengths.get(slot, 0), run.record["n_volumes"])
    offsets, total = {}, 0
    for slot in sorted(lengths, key=natural_order):
        offsets[slot], total = total, total + lengths[slot]
    members = [
        Member(run, name, entities.get("sub", name), entities.get("ses", ""), slot, offsets[slot])
        for run, name, entities, slot in zip(runs, names_of(runs), named, slots, strict=True)
    ]
    return sorted(members, key=lambda member: [natural_order(part) for part in member.who])


def change_point_table(members: Sequence[Member]) -> str:
    """A column that a run's release did not have stays empty."""
    rows = []
    for member in members:
        entities = member.run.entities
        slot = [entities.get(key, "") for key in ("task", "run")]
        for row in member.run.change_point_rows():
            cells = row | {"end_to_end": member.offset + int(row["change_point"])}
            rows.append(
                [member.subject, member.session, *slot, member.name, *map(cells.get, _COLUMNS)]
            )
    return table_text([*WHO_COLUMNS, *_COLUMNS], rows)
