"""Run all the analyses of a study, and gather their tables."""

from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

from fabisearch_cli.core.identity import Condition
from fabisearch_cli.core.remarks import LeftOut, Remarks
from fabisearch_cli.core.run import Run, by_condition
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.inputs.events import events_of, read_events
from fabisearch_cli.inputs.identify import filled
from fabisearch_cli.people.table import people_of
from fabisearch_cli.people.variables import Reading, reading
from fabisearch_cli.results.contents import ROI_COLUMNS, roi_rows
from fabisearch_cli.results.tables import Filled, Table
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.study.comparison.balance import Balance, about_balance, balance_of
from fabisearch_cli.study.comparison.comparison import (
    Comparison,
    check_question,
    comparison_of,
    families_by_subject,
    family_column,
)
from fabisearch_cli.study.comparison.comparison_tables import comparison_tables, network_tables
from fabisearch_cli.study.comparison.differences import (
    MeasureComparison,
    compare_measures,
    difference_tables,
)
from fabisearch_cli.study.comparison.network_test import NetworkComparison, compare_networks
from fabisearch_cli.study.density import Density, density_of, density_tables
from fabisearch_cli.study.measures import Measurements, measure_runs, measure_tables
from fabisearch_cli.study.mixtures import about_runs
from fabisearch_cli.study.retest import Retest, analyse_retest, retest_tables
from fabisearch_cli.study.roster import roster_files
from fabisearch_cli.study.segments import (
    Aggregate,
    SegmentNetworks,
    aggregate,
    aggregate_tables,
    read_networks,
)
from fabisearch_cli.study.shared.time_analyses import (
    TimeAnalyses,
    compare_in_time,
    shared_analyses,
    usual_events,
)
from fabisearch_cli.study.shared.time_tables import time_files
from fabisearch_cli.study.state_analysis import StateAnalysis, analyse_states, state_tables
from fabisearch_cli.wording import some_of

if TYPE_CHECKING:
    from pandas import DataFrame

ROIS = Table("rois.tsv", "The ROIs of the aggregate network.", ("name", *ROI_COLUMNS))


@dataclass(frozen=True)
class Overview:
    """A study's results. An analysis that was not asked for, or lacks its input, is None."""

    runs: list[Run]
    plan: Plan
    seed: int
    readings: list[Reading]  # of each column of a participants table that was used
    comparison: Comparison | None
    balances: list[Balance]
    network_comparison: NetworkComparison | str | None  # a text says why it could not be made
    compared: TimeAnalyses | None
    measure_comparison: MeasureComparison | None
    shared: TimeAnalyses
    states: StateAnalysis | None
    measurements: Measurements
    densities: list[Density]
    retest: Retest
    networks: SegmentNetworks | None
    aggregate: Aggregate | None
    notes: list[str]
    warnings: list[str]
    left_out: list[LeftOut]

    def events(self, condition: Condition) -> tuple[Event, ...]:
        """Return the events that most of a condition's runs have."""
        return usual_events([run for run in self.runs if run.condition == condition])


def overview_of(
    runs: list[Run],
    plan: Plan,
    settings: Settings,
    remarks: Remarks,
    progress: Progress,
    participants: "DataFrame | None" = None,
) -> Overview:
    """Run every analysis that the runs allow. `participants` stands in for the plan's file."""
    check_question(plan)
    seed, runs = settings.seed, _with_events(runs, settings, remarks)
    remarks.warnings += about_runs(runs)
    with_series = [run for run in runs if run.has_series]
    searched = [run for run in runs if run.change_points is not None]

    people = people_of(runs, plan, remarks, participants)
    related = family_column(plan, people)
    families = families_by_subject(related)
    comparison, balances = None, []
    if plan.compare:
        comparison = comparison_of(with_series, people, plan, families, remarks)
        balances = balance_of(comparison)
        remarks.warnings += about_balance(comparison, balances)
    used = [*(comparison.variables if comparison else ()), *filter(None, [related])]
    if used and (extra := people.without_runs()):
        remarks.notes.append(f"In the participants table, there are no runs of {some_of(extra)}.")

    networks = read_networks(searched, remarks, progress)
    states = analyse_states(runs, networks, plan, seed, remarks)
    shared = shared_analyses(with_series, families, plan.window, seed, progress, remarks)
    measurements = measure_runs(runs, states, shared.lags)
    network_comparison = compared = measure_comparison = None
    if comparison:
        network_comparison = compare_networks(comparison, seed, progress, remarks)
        measure_comparison = compare_measures(measurements, comparison, seed)
        if not comparison.is_of_events:
            compared = compare_in_time(comparison, plan.window, seed, progress, remarks, shared)
    return Overview(
        runs=runs,
        plan=plan,
        seed=seed,
        readings=[*people.subject_readings(), *map(reading, used)] if used else [],
        comparison=comparison,
        balances=balances,
        network_comparison=network_comparison,
        compared=compared,
        measure_comparison=measure_comparison,
        shared=shared,
        states=states,
        measurements=measurements,
        densities=[
            density_of(alike, usual_events(alike), plan.bandwidth, seed)
            for alike in by_condition(searched).values()
        ],
        retest=analyse_retest(runs, measurements, networks, seed),
        networks=networks,
        aggregate=aggregate(networks, plan.percentile, remarks) if networks else None,
        notes=list(dict.fromkeys(remarks.notes)),
        warnings=list(dict.fromkeys(remarks.warnings)),
        left_out=remarks.left_out,
    )


def group_tables(overview: Overview) -> list[Filled]:
    """Return every table, matrix and map of the analyses that ran."""
    files = roster_files(overview.runs, overview.left_out, overview.plan.out)
    files += density_tables(overview.densities) + retest_tables(overview.retest)
    files += measure_tables(overview.measurements)
    if overview.states:
        files += state_tables(overview.states)
    if (networks := overview.networks) and overview.aggregate:
        files += [ROIS.of(roi_rows(networks.rois)), *aggregate_tables(networks, overview.aggregate)]
    if comparison := overview.comparison:
        files += comparison_tables(comparison, overview.balances)
        if isinstance(overview.network_comparison, NetworkComparison):
            files += network_tables(comparison, overview.network_comparison)
    if (measured := overview.measure_comparison) and (measured.differences or overview.states):
        files += difference_tables(measured)
    for results in filter(None, (overview.shared, overview.compared)):
        files += time_files(results)
    return files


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
