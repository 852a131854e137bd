"""Whose run each one is, and where its change points fall with the runs end to end."""

from collections.abc import Sequence
from dataclasses import dataclass

from fabisearch_cli.results import names
from fabisearch_cli.results.contents import CHANGE_POINT_COLUMNS
from fabisearch_cli.results.delimited import table_text
from fabisearch_cli.results.reading import FinishedRun, natural_order

WHO_COLUMNS = ("subject", "session", "task", "run", "stem")


@dataclass(frozen=True)
class Member:
    run: FinishedRun
    subject: str
    session: str
    slot: tuple[str, str]  # task and run: what different people have in common
    offset: int  # volumes in the earlier slots

    @property
    def who(self) -> tuple[str, ...]:
        return self.subject, self.session, *self.slot, self.run.stem

    @property
    def change_points(self) -> list[int]:
        return list(self.run.record["change_points"])

    @property
    def n_volumes(self) -> int:
        return int(self.run.record["n_volumes"])


def slot_name(slot: tuple[str, str]) -> str:
    named = [f"{key}-{value}" for key, value in zip(("task", "run"), slot, strict=True) if value]
    return " ".join(named) or "all runs"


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
        Member(run, entities.get("sub", run.stem), entities.get("ses", ""), slot, offsets[slot])
        for run, entities, slot in zip(runs, named, slots, strict=True)
    ]
    return sorted(members, key=lambda member: [natural_order(part) for part in member.who])


def change_point_table(runs: Sequence[FinishedRun]) -> str:
    rows = []
    for member in members_of(runs):
        entities = member.run.entities
        who = [
            member.subject,
            member.session,
            *(entities.get(key, "") for key in ("task", "run")),
            member.run.stem,
        ]
        for row, point in zip(
            member.run.rows(names.CHANGE_POINTS), member.change_points, strict=False
        ):
            rows.append(
                [*who, *(row.get(column) for column in CHANGE_POINT_COLUMNS), member.offset + point]
            )
    return table_text([*WHO_COLUMNS, *CHANGE_POINT_COLUMNS, "end_to_end"], rows)
