"""Find and describe the states of a study's segments, and make their tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import permutations

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.run import WHO_COLUMNS, Run, by_condition
from fabisearch_cli.results.tables import Filled, Matrix, Table
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.states.estimate import StateEstimate, estimate_states
from fabisearch_cli.states.features import SegmentedRun, is_mainly_amplitude, state_connectivity
from fabisearch_cli.study.parcellation import usual_rois
from fabisearch_cli.study.segments import SegmentNetworks, in_community
from fabisearch_cli.study.similarity import Match, closest_segments, network_states
from fabisearch_cli.study.visits import RunStates, StatesByEvent, run_states, states_by_event

# States are sought if this share of some condition's runs have a change point.
FEWEST_CHANGING = 0.25
_Rows = Iterator[Sequence[object]]

STATES = Table(
    "states.csv",
    "Each state's size, and the test of whether the states recur across subjects.",
    (
        *("state", "n_segments", "n_subjects", "n_shared_edges", "occupancy", "dwell_s"),
        *("split_half_similarity", "null_similarity", "p_value"),
    ),
)
VISITS = Table(
    "state_visits.csv",
    "Each uninterrupted stay of a run in a state.",
    (*WHO_COLUMNS, "start", "stop", "state", "onset_s", "duration_s"),
)
TRANSITIONS = Table(
    "transitions.csv",
    "Each run's switches from one state to another.",
    (*WHO_COLUMNS, "from_state", "to_state", "count"),
)
MOTIFS = Table(
    "motifs.csv",
    "Each segment's state, and its most similar segment within and across subjects.",
    (
        *(*WHO_COLUMNS, "segment", "start", "stop", "state"),
        *("within_stem", "within_segment", "within_similarity"),
        *("across_stem", "across_segment", "across_similarity"),
    ),
)
STATE_EVENTS = Table(
    "state_events.csv",
    "Volumes by event and state.",
    ("event", "state", "n_volumes", "share_of_event", "share_of_state"),
)
CORRELATION = Matrix("state-{number}_correlation.csv", "A state's mean correlations.")
DEMEANED = Matrix("state-{number}_demeaned.csv", "A state's subject-demeaned correlations.")
ADJACENCY = Matrix("state-{number}_adjacency.csv", "The edges of most of a state's segments.")


@dataclass(frozen=True, eq=False)
class State:
    """A connectivity state. Its matrices are ROIs × ROIs, with NaN for a pair that no run has."""

    number: int  # from 1, the most occupied first
    n_segments: int  # in which it is the commonest state
    n_subjects: int
    occupancy: float  # share of all usable volumes
    dwell_s: float  # mean over all visits; NaN without a TR
    connectivity: np.ndarray  # mean Pearson correlation
    demeaned: np.ndarray  # the same, minus each subject's own mean: what sets the state apart
    shared_edges: np.ndarray | None  # 1 for an edge of over half its segments' networks


@dataclass(frozen=True, eq=False)
class StateAnalysis:
    """The states of the runs that have been searched for change points."""

    searched: list[Run]
    runs: dict[Run, RunStates]  # those with their series and the usual ROIs
    rois: Rois | None  # of the states' matrices
    states: list[State]  # one if none can be told apart; empty if no run has its series
    estimate: StateEstimate
    events: StatesByEvent | None  # None without events, or with a single state
    closest: dict[tuple[Run, int], tuple[Match | None, Match | None]]  # by run and segment
    is_amplitude: bool = False  # whether that is what mainly sets the two largest states apart

    @property
    def recur(self) -> bool:
        """Whether there are states that pass the split-half test."""
        test = self.estimate.reproducibility
        return bool(self.states[1:] and test and test.is_significant)


def analyse_states(
    runs: Sequence[Run], networks: SegmentNetworks | None, plan: Plan, seed: int, remarks: Remarks
) -> StateAnalysis | None:
    """Find the states; None if no run has been searched for change points.

    Unless the plan's method is networks, the states come from the cleaned series, and the networks
    add only segment similarity and each state's shared edges.
    """
    if not (searched := [run for run in runs if run.change_points is not None]):
        return None
    compared = networks.comparable_pairs(plan.community) if networks else np.zeros(0, dtype=bool)
    closest = closest_segments(networks, compared) if networks else {}
    if not (usable := _with_the_usual_rois(searched, remarks)):
        return StateAnalysis(
            searched, {}, None, [], StateEstimate([], 0, None, None), None, closest
        )

    rois = usable[0].rois
    if plan.state_method == "networks":
        estimate = network_states(usable, networks, compared, plan.states)
    else:
        changing = max(map(share_changing, by_condition(usable).values()))
        n_states = plan.states or (1 if changing < FEWEST_CHANGING else None)
        estimate = estimate_states(_segmented(usable, plan.community), n_states, seed)
    if plan.states and estimate.n_states < plan.states and share_changing(usable):
        remarks.warnings.append(
            f"--states asks for {plan.states} states, but the segments fill only "
            f"{estimate.n_states}."
        )
    visited = {
        run: run_states(run, path, estimate.n_states)
        for run, path in zip(usable, estimate.paths, strict=True)
    }
    matrices = state_connectivity(_segmented(usable), estimate.paths, estimate.n_states, len(rois))
    alike = networks if networks and networks.rois.names == rois.names else None
    states = []
    for number, (plain, demeaned) in enumerate(zip(*matrices, strict=True), 1):
        edges = _shared_edges(number, visited, alike, compared) if alike else None
        states.append(State(number, *_totals(number, visited), plain, demeaned, edges))
    events = states_by_event(visited, len(states)) if states[1:] else None
    is_amplitude = is_mainly_amplitude(
        (values[path == 1], values[path == 2])
        for run, path in zip(usable, estimate.paths, strict=True)
        if 1 in path and 2 in path
        for values in [run.values()]
    )
    return StateAnalysis(searched, visited, rois, states, estimate, events, closest, is_amplitude)


def share_changing(runs: Sequence[Run]) -> float:
    """Return the share of the runs that have several segments."""
    return sum(len(run.segments) > 1 for run in runs) / max(len(runs), 1)


def state_tables(analysis: StateAnalysis) -> list[Filled]:
    """Return the tables and matrices of the states."""
    tables: list[Filled] = [
        STATES.of(_state_rows(analysis)),
        VISITS.of(
            (*run.who, visit.start, visit.stop, visit.state, *map(run.timeline.seconds, times))
            for run, own in analysis.runs.items()
            for visit in own.visits
            for times in [(visit.start, visit.stop - visit.start)]
        ),
        TRANSITIONS.of(
            (*run.who, source + 1, target + 1, own.transitions[source, target])
            for run, own in analysis.runs.items()
            for source, target in permutations(range(len(analysis.states)), 2)
        ),
        MOTIFS.of(_segment_rows(analysis)),
    ]
    if analysis.events:
        tables.append(STATE_EVENTS.of(_event_rows(analysis.events)))
    names = analysis.rois.names if analysis.rois else ()
    for state in analysis.states:
        matrices = {ADJACENCY: state.shared_edges, CORRELATION: state.connectivity}
        matrices |= {DEMEANED: state.demeaned} if analysis.states[1:] else {}
        for declared, matrix in matrices.items():
            if matrix is not None:
                # Adding 0 turns -0 into 0.
                tables.append(declared.of(names, matrix.round(4) + 0, number=state.number))
    return tables


def _with_the_usual_rois(runs: Sequence[Run], remarks: Remarks) -> list[Run]:
    readable = [run for run in runs if run.has_series]
    usual = usual_rois(readable)
    usable = [run for run in readable if run.rois.names == usual]
    others = [
        run.left_out("other ROIs or no series", "states")
        for run in runs
        if not run.has_series or run.rois.names != usual
    ]
    remarks.leave_out(
        others, "from the states, as they have other ROIs than the rest or no _timeseries.tsv"
    )
    return usable


def _segmented(runs: Sequence[Run], community: str | None = None) -> list[SegmentedRun]:
    columns = slice(None) if community is None else in_community(runs[0].rois, community)

    def load(run: Run) -> np.ndarray:
        return run.values()[:, columns]

    numbers: dict[str, int] = {}
    return [
        SegmentedRun(
            numbers.setdefault(run.subject, len(numbers)),
            partial(load, run),
            run.timeline.kept,
            tuple(segment.n_volumes for segment in run.segments if segment.n_volumes),
            run.timeline.tr,
        )
        for run in runs
    ]


def _totals(state: int, runs: Mapping[Run, RunStates]) -> tuple[int, int, float, float]:
    """Return a state's numbers of segments and subjects, its occupancy and its dwell time."""
    visitors = {run: own for run, own in runs.items() if own.n_visits[state - 1]}
    occupancy = np.average(
        [own.occupancy[state - 1] for own in runs.values()],
        weights=[len(run.timeline.kept) for run in runs],
    )
    dwell = np.average(
        [
            own.dwell_volumes[state - 1] * (run.timeline.tr or np.nan)
            for run, own in visitors.items()
        ],
        weights=[own.n_visits[state - 1] for own in visitors.values()],
    )
    n_segments = sum(own.labels.count(state) for own in visitors.values())
    return n_segments, len({run.subject for run in visitors}), float(occupancy), float(dwell)


def _shared_edges(
    state: int, runs: Mapping[Run, RunStates], networks: SegmentNetworks, compared: np.ndarray
) -> np.ndarray:
    rows = [
        row
        for row, place in enumerate(networks.places)
        if place.run in runs and runs[place.run].labels[place.number - 1] == state
    ]
    return networks.square(((2 * networks.counts(rows) > len(rows)) & compared).astype(np.int8))


def _segment_rows(analysis: StateAnalysis) -> _Rows:
    for run in analysis.searched:
        own = analysis.runs.get(run)
        for number, segment in enumerate(run.segments, 1):
            if own or (run, number) in analysis.closest:
                state = (own and own.labels[number - 1]) or None
                matches = analysis.closest.get((run, number), (None, None))
                within, across = (match or [None] * 3 for match in matches)
                yield *run.who, number, segment.start, segment.stop, state, *within, *across


def _state_rows(analysis: StateAnalysis) -> _Rows:
    test = analysis.estimate.reproducibility
    tested = (test.similarity, test.null_similarity, test.p_value) if test else (None,) * 3
    for state in analysis.states:
        edges = None if state.shared_edges is None else int(state.shared_edges.sum()) // 2
        counts = state.number, state.n_segments, state.n_subjects, edges
        yield *counts, state.occupancy, state.dwell_s, *tested


def _event_rows(table: StatesByEvent) -> _Rows:
    of_state = table.n_volumes / np.where(table.state_volumes, table.state_volumes, np.nan)
    for event, counts, shares in zip(table.events, table.n_volumes, of_state, strict=True):
        for state, (count, share) in enumerate(zip(counts, shares, strict=True), 1):
            yield event, state, count, count / counts.sum(), share
