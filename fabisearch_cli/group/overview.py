"""All the group analyses of a set of finished runs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.group.aggregate import Aggregate, aggregate
from fabisearch_cli.group.density import Density, Peak, density_of
from fabisearch_cli.group.members import Member, by_condition, members_of, named
from fabisearch_cli.group.mixtures import about_files, about_members, about_settings
from fabisearch_cli.group.motifs import Motifs, find_motifs
from fabisearch_cli.group.repeats import each_scan_once
from fabisearch_cli.group.retest import Retest, retest
from fabisearch_cli.group.segments import SegmentNetworks, read_networks
from fabisearch_cli.inputs.events import read_events
from fabisearch_cli.inputs.placeholders import filled
from fabisearch_cli.results.stored_run import StoredRun
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.plan import Plan


@dataclass(frozen=True)
class Overview:
    members: list[Member]
    densities: list[Density]
    retests: list[Retest]
    networks: SegmentNetworks | None
    aggregate: Aggregate | None
    motifs: Motifs | None
    warnings: list[str]

    def p_across_conditions(self, peak: Peak) -> float:
        """Bonferroni's correction for looking in every condition where runs could agree."""
        return min(peak.p_value * max(sum(d.is_tested for d in self.densities), 1), 1.0)


def members_in(runs: Sequence[StoredRun], remarks: Remarks) -> list[Member]:
    """Make a study of stored runs: each scan once, with warnings where they are not alike."""
    once = each_scan_once(runs, remarks)
    remarks.warnings += about_settings(once) + about_files(once)
    return members_of(named(once))


def overview_of(
    members: list[Member], plan: Plan, settings: Settings, remarks: Remarks
) -> Overview:
    """Run every group analysis that the members allow."""
    remarks.warnings += about_members(members)
    analysed = [member for member in members if member.change_points is not None]
    networks = read_networks(analysed, remarks)
    densities, retests = [], []
    for condition, alike in by_condition(analysed).items():
        retests += retest(alike, settings.seed, networks)
        events = _events(alike, settings, remarks)
        densities.append(density_of(alike, events, plan.bandwidth, settings.seed))
        if events and densities[-1].tr is None:
            remarks.warnings.append(f"Events are not shown for {condition}: its TR is unknown.")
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
        path = filled(settings.events, members[0].run.identity, members[0].name)
        return read_events(Path(path), remarks)
    stored = Counter(member.events for member in members)
    del stored[()]
    if len(stored) > 1:
        remarks.warnings.append(
            f"The runs of {members[0].condition} differ in their events; showing the commonest."
        )
    return stored.most_common(1)[0][0] if stored else ()
