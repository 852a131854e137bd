"""All the analyses of a study, from its runs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

from fabisearch_cli.core.identity import Condition
from fabisearch_cli.core.remarks import LeftOut, Remarks
from fabisearch_cli.core.run import Run, by_condition
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.inputs.events import events_of, read_events
from fabisearch_cli.inputs.placeholders import filled
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.study.aggregate import Aggregate, aggregate
from fabisearch_cli.study.comparison.design import Design, design_of
from fabisearch_cli.study.comparison.measures import MeasureComparison, compare_measures
from fabisearch_cli.study.comparison.participants import Participants
from fabisearch_cli.study.density import Density, Peak, density_of
from fabisearch_cli.study.dynamics.analysis import Dynamics, dynamics_of
from fabisearch_cli.study.dynamics.old_retest import Retest, retest
from fabisearch_cli.study.mixtures import about_runs
from fabisearch_cli.study.participants_file import participants_for
from fabisearch_cli.study.segments import SegmentNetworks, read_networks
from fabisearch_cli.study.shared.analyses import TimeAnalyses, compare_in_time, shared_analyses


@dataclass(frozen=True)
class Overview:
    """A study's results. An analysis that was not asked for, or lacks its input, is None."""

    runs: list[Run]
    plan: Plan
    seed: int
    shared: TimeAnalyses
    design: Design | None
    compared: TimeAnalyses | None
    measure_comparison: MeasureComparison | None
    dynamics: Dynamics | None
    densities: list[Density]
    retests: list[Retest]
    networks: SegmentNetworks | None
    aggregate: Aggregate | None
    notes: list[str]
    warnings: list[str]
    left_out: list[LeftOut]

    def events(self, condition: Condition) -> tuple[Event, ...]:
        """Return the events that most of a condition's runs have."""
        return _usual_events([run for run in self.runs if run.condition == condition])

    def p_across_conditions(self, peak: Peak) -> float:
        """Correct a density peak's p-value for the number of tested conditions (Bonferroni)."""
        return min(peak.p_value * max(sum(d.is_tested for d in self.densities), 1), 1.0)


def overview_of(
    runs: list[Run],
    plan: Plan,
    settings: Settings,
    remarks: Remarks,
    progress: Progress,
    participants: Participants | None = None,
) -> Overview:
    """Run every analysis that the runs allow. `participants` stands in for the plan's file."""
    seed, runs = settings.seed, _with_events(runs, settings, remarks)
    remarks.warnings += about_runs(runs)
    with_series = [run for run in runs if run.has_series]
    analysed = [run for run in runs if run.change_points is not None]
    design = None
    if plan.compare:
        participants = participants or participants_for(runs, plan, remarks)
        design = design_of(with_series, participants, plan.compare, plan.covariates, remarks)

    networks = read_networks(analysed, remarks, progress)
    dynamics = dynamics_of(
        analysed, networks, plan.states, plan.community, seed, remarks, plan.state_method
    )
    shared = shared_analyses(with_series, plan.window, seed, progress, remarks)
    compared = (
        compare_in_time(design, plan.window, seed, progress, remarks, shared) if design else None
    )
    densities, retests = [], []
    for alike in by_condition(analysed).values():
        retests += retest(alike, seed, networks)
        densities.append(density_of(alike, _usual_events(alike), plan.bandwidth, seed))
    return Overview(
        runs=runs,
        plan=plan,
        seed=seed,
        shared=shared,
        design=design,
        compared=compared,
        measure_comparison=compare_measures(dynamics, design, seed)
        if design and dynamics
        else None,
        dynamics=dynamics,
        densities=densities,
        retests=retests,
        networks=networks,
        aggregate=aggregate(networks, plan.percentile, remarks) if networks else None,
        notes=list(dict.fromkeys(remarks.notes)),
        warnings=list(dict.fromkeys(remarks.warnings)),
        left_out=remarks.left_out,
    )


def _with_events(runs: list[Run], settings: Settings, remarks: Remarks) -> list[Run]:
    """Events that are given for the group replace those stored with the runs."""
    if not (given := settings.events):
        return runs
    read = cache(lambda path, seconds: read_events(path, remarks, run_seconds=seconds))

    def events(run: Run) -> tuple[Event, ...]:
        own = settings.model_copy(update={"events": filled(given, run.identity, run.name)})
        path = events_of(run.source, own)
        return read(path, seconds[run.condition]) if path else ()

    # The longest run of a condition, so that all its runs read one file alike.
    seconds = {
        condition: max(run.timeline.seconds(run.n_volumes) or 0 for run in own)
        for condition, own in by_condition(runs).items()
    }
    return [replace(run, events=events(run)) for run in runs]


def _usual_events(runs: Sequence[Run]) -> tuple[Event, ...]:
    counts = Counter(run.events for run in runs if run.events)
    return max(counts, key=counts.__getitem__, default=())
