"""All the group analyses of a set of finished runs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.group.aggregate import Aggregate, aggregate
from fabisearch_cli.group.change_points import Member, members_of, slot_name
from fabisearch_cli.group.density import Density, Peak, density_of
from fabisearch_cli.group.mixtures import about_mixtures
from fabisearch_cli.group.motifs import Motifs, find_motifs
from fabisearch_cli.group.repeats import each_scan_once
from fabisearch_cli.group.retest import Retest, retest
from fabisearch_cli.group.segments import SegmentNetworks, read_networks
from fabisearch_cli.inputs.events import read_events
from fabisearch_cli.inputs.placeholders import for_run
from fabisearch_cli.results.reading import FinishedRun
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.wording import some_of


@dataclass(frozen=True)
class Overview:
    members: list[Member]
    densities: list[Density]
    retests: list[Retest]
    networks: SegmentNetworks | None
    aggregate: Aggregate | None
    motifs: Motifs | None
    warnings: list[str]

    def p_across_slots(self, peak: Peak) -> float:
        """Bonferroni's correction for looking in every slot where runs could agree."""
        return min(peak.p_value * max(sum(d.is_tested for d in self.densities), 1), 1.0)


def overview_of(runs: Sequence[FinishedRun], plan: Plan, settings: Settings) -> Overview:
    remarks = Remarks()
    members = members_of(each_scan_once(runs, remarks))
    remarks.warnings += about_mixtures(members)
    if unknown := [member.name for member in members if member.run.kept is None]:
        remarks.warnings.append(
            f"The density leaves out {some_of(unknown)}: release 1 told which volumes were used "
            "only in the _timeseries.tsv, which is gone or changed. Run detect again."
        )
    networks = read_networks(members, remarks)
    densities, retests = [], []
    for offset in sorted({member.offset for member in members}):
        alike = [member for member in members if member.offset == offset]
        retests += retest(alike, settings.seed, networks)
        if known := [member for member in alike if member.run.kept is not None]:
            events = _events(known, settings, remarks)
            densities.append(density_of(known, events, plan.bandwidth, settings.seed))
            if events and densities[-1].tr is None:
                remarks.warnings.append(
                    f"Events are not shown for {slot_name(alike[0].slot)}: its runs share no TR."
                )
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
        source = members[0].run.source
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
