"""The CSV files of the runs' measures and of the states."""

from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np

from fabisearch_cli.core.run import WHO_COLUMNS
from fabisearch_cli.results.delimited import matrix_text, table_text
from fabisearch_cli.study.dynamics.analysis import Dynamics
from fabisearch_cli.study.dynamics.events import EventTable
from fabisearch_cli.study.dynamics.old_similarity import Match

TABLE_NAMES = (
    r"(measures|state_measures|state_visits|transitions|motifs|states|state_events|"
    r"state-\d+_(adjacency|correlation|demeaned))\.csv"
)
_OF_RUNS = (
    *("n_change_points", "changes_per_minute", "mean_segment_s", "mean_fd"),
    *("changes_per_100_volumes", "mean_segment_volumes"),
)
_MATCH_COLUMNS = tuple(
    f"{kind}_{what}" for kind in ("within", "across") for what in ("stem", "segment", "similarity")
)
_Rows = Iterator[Sequence[object]]


def dynamics_tables(dynamics: Dynamics) -> dict[str, str]:
    """Return the tables' texts by file name; all the names match `TABLE_NAMES`."""
    measures = (
        (*measured.run.who, *(getattr(measured, column) for column in _OF_RUNS))
        for measured in dynamics.runs
    )
    tables = {
        "measures.csv": table_text([*WHO_COLUMNS, *_OF_RUNS], measures),
        "state_measures.csv": table_text(
            [*WHO_COLUMNS, "state", "occupancy", "dwell_s", "n_visits", "dwell_volumes"],
            _state_measures(dynamics),
        ),
        "state_visits.csv": table_text(
            [*WHO_COLUMNS, "start", "stop", "state", "onset_s", "duration_s"], _visits(dynamics)
        ),
        "transitions.csv": table_text(
            [*WHO_COLUMNS, "from_state", "to_state", "count"], _transitions(dynamics)
        ),
        "motifs.csv": table_text(
            [*WHO_COLUMNS, "segment", "start", "stop", "state", *_MATCH_COLUMNS],
            _segments(dynamics),
        ),
        "states.csv": table_text(
            [
                *("state", "n_segments", "n_subjects", "n_shared_edges", "occupancy", "dwell_s"),
                *("split_half_similarity", "null_similarity", "p_value"),
            ],
            _states(dynamics),
        ),
    }
    if dynamics.events:
        tables["state_events.csv"] = table_text(
            ["event", "state", "n_volumes", "share_of_event", "share_of_state"],
            _events(dynamics.events),
        )
    names = dynamics.rois.names if dynamics.rois else ()
    for state in dynamics.states:
        matrices = {"adjacency": state.shared_edges, "correlation": state.connectivity}
        matrices |= {"demeaned": state.demeaned} if len(dynamics.states) > 1 else {}
        for kind, matrix in matrices.items():
            if matrix is not None:
                # Adding 0 turns -0 into 0.
                text = matrix_text(names, matrix.round(4) + 0)
                tables[f"state-{state.number:02d}_{kind}.csv"] = text
    return tables


def _state_measures(dynamics: Dynamics) -> _Rows:
    for measured in dynamics.runs:
        if own := measured.states:
            for n, occupancy in enumerate(own.occupancy):
                cells = occupancy, measured.dwell_s(n + 1), own.n_visits[n], own.dwell_volumes[n]
                yield *measured.run.who, n + 1, *cells


def _visits(dynamics: Dynamics) -> _Rows:
    for measured in dynamics.runs:
        for visit in measured.states.visits if measured.states else ():
            times = map(measured.run.timeline.seconds, (visit.start, visit.stop - visit.start))
            yield *measured.run.who, visit.start, visit.stop, visit.state, *times


def _transitions(dynamics: Dynamics) -> _Rows:
    for measured in dynamics.runs:
        if own := measured.states:
            for source, target in permutations(range(len(dynamics.states)), 2):
                yield *measured.run.who, source + 1, target + 1, own.transitions[source, target]


def _segments(dynamics: Dynamics) -> _Rows:
    def cells(match: Match | None) -> tuple[object, ...]:
        if match is None:
            return None, None, None
        return match.place.run.name, match.place.number, round(match.similarity, 4)

    matches = {}
    if dynamics.networks and (similarity := dynamics.similarity):
        for place, within, across in zip(
            dynamics.networks.places, similarity.within, similarity.across, strict=True
        ):
            matches[place.run, place.number] = (*cells(within), *cells(across))
    for measured in dynamics.runs:
        for number, segment in enumerate(measured.segments, 1):
            if measured.states or (measured.run, number) in matches:
                state = (measured.states and measured.states.labels[number - 1]) or None
                closest = matches.get((measured.run, number), [None] * len(_MATCH_COLUMNS))
                yield *measured.run.who, number, segment.start, segment.stop, state, *closest


def _states(dynamics: Dynamics) -> _Rows:
    test = dynamics.reproducibility
    tested = (test.similarity, test.null_similarity, test.p_value) if test else (None,) * 3
    for state in dynamics.states:
        edges = None if state.shared_edges is None else int(state.shared_edges.sum()) // 2
        counts = state.number, state.n_segments, state.n_subjects, edges
        yield *counts, state.occupancy, state.dwell_s, *tested


def _events(table: EventTable) -> _Rows:
    of_state = table.n_volumes / np.where(table.state_volumes, table.state_volumes, np.nan)
    for event, counts, shares in zip(table.events, table.n_volumes, of_state, strict=True):
        for state, (count, share) in enumerate(zip(counts, shares, strict=True), 1):
            yield event, state, count, count / counts.sum(), share
