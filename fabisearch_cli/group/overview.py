"""All the group analyses of a set of finished runs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fabisearch_cli.group.aggregate import Aggregate, aggregate
from fabisearch_cli.group.change_points import Member, members_of, slot_name
from fabisearch_cli.group.density import Density, density_of
from fabisearch_cli.group.motifs import Motifs, find_motifs
from fabisearch_cli.group.retest import Retest, retest
from fabisearch_cli.group.segments import SegmentNetworks, read_networks
from fabisearch_cli.inputs.companions import for_run
from fabisearch_cli.inputs.events import read_events
from fabisearch_cli.inputs.series import Event, Remarks, some_of
from fabisearch_cli.results.reading import FinishedRun
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.plan import Plan

_MUST_AGREE = (
    "method",
    "min_dist",
    "alpha",
    "stationary_check",
    "clusters",
    "threshold",
    "edges",
    "tr",
)


@dataclass(frozen=True)
class Overview:
    members: list[Member]
    densities: list[Density]
    retests: list[Retest]
    networks: SegmentNetworks | None
    aggregate: Aggregate | None
    motifs: Motifs | None
    warnings: list[str]


def overview_of(runs: Sequence[FinishedRun], plan: Plan, settings: Settings) -> Overview:
    members, remarks = members_of(runs), Remarks()
    _warn_of_mixtures(members, remarks)
    densities, retests = [], []
    for offset in sorted({member.offset for member in members}):
        alike = [member for member in members if member.offset == offset]
        densities.append(
            density_of(alike, _events(alike, settings, remarks), plan.bandwidth, settings.seed)
        )
        retests += retest(alike, settings.seed)
        if densities[-1].events and densities[-1].tr is None:
            remarks.warnings.append(
                f"Events are not shown for {slot_name(alike[0].slot)}: its runs share no TR."
            )
    networks = read_networks(members, remarks)
    return Overview(
        members,
        densities,
        retests,
        networks,
        aggregate(networks, plan.percentile, remarks) if networks else None,
        find_motifs(networks, plan.community, plan.states) if networks else None,
        remarks.warnings,
    )


def _events(members: Sequence[Member], settings: Settings, remarks: Remarks) -> tuple[Event, ...]:
    if settings.events:
        source = Path(members[0].run.record["input"]["path"])
        return read_events(Path(str(for_run(settings, source).events)), remarks)
    stored = Counter(
        tuple(Event(**event) for event in member.run.record["events"]) for member in members
    )
    del stored[()]
    if len(stored) > 1:
        remarks.warnings.append(
            f"The runs of {slot_name(members[0].slot)} differ in their events; showing the "
            "commonest."
        )
    return stored.most_common(1)[0][0] if stored else ()


def _warn_of_mixtures(members: Sequence[Member], remarks: Remarks) -> None:
    records = [member.run.record for member in members]
    if mixed := [
        key for key in _MUST_AGREE if len({str(r["settings"].get(key)) for r in records}) > 1
    ]:
        remarks.warnings.append(
            f"The runs differ in {some_of(mixed, 8)}, so compare them with care."
        )
    if unchecked := sum(
        not r["settings"]["stationary_check"] and r["settings"]["method"] != "scan" for r in records
    ):
        remarks.warnings.append(
            f"{unchecked} runs were decided by the paper's test alone, which finds changes in "
            "filtered noise."
        )
