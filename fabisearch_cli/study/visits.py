"""A run's visits to the states, and the events that were under way in them."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fabisearch_cli.core.run import Run
from fabisearch_cli.core.timeline import HAEMODYNAMIC_DELAY_S, Segment

NO_EVENT = "(no event)"


@dataclass(frozen=True)
class Visit(Segment):
    """An uninterrupted stay in one state. It also ends at a join of two recordings."""

    state: int


@dataclass(frozen=True, eq=False)
class RunStates:
    """A run's states. The arrays have an entry for each state, state 1 first."""

    visits: tuple[Visit, ...]  # from the first usable volume to the last
    labels: tuple[int, ...]  # each segment's commonest state; 0 if it has no usable volume
    occupancy: np.ndarray  # share of the usable volumes
    dwell_volumes: np.ndarray  # mean length of a visit; NaN without one
    n_visits: np.ndarray
    transitions: np.ndarray  # from × to; the diagonal is 0


@dataclass(frozen=True, eq=False)
class StatesByEvent:
    """Usable volumes by event and state, over the runs that have events and a TR."""

    events: tuple[str, ...]  # in order of first appearance; `NO_EVENT` last, if there is such time
    n_volumes: np.ndarray  # events × states; a volume in several events counts for each
    state_volumes: np.ndarray  # each state's volumes in these runs
    adjusted_rand_index: float | None  # over the volumes in exactly one event, if there are two


def run_states(run: Run, path: np.ndarray, n_states: int) -> RunStates:
    """Describe a run's visits, given the state (from 1) of each of its usable volumes."""
    timeline = run.timeline
    joins = {timeline.split(join) for join in timeline.joins}
    starts = sorted({0, *joins, *np.flatnonzero(np.diff(path)) + 1} - {len(path)})
    volumes = np.append(timeline.kept, timeline.kept[-1] + 1)
    visits = tuple(
        Visit(int(volumes[a]), int(volumes[b]), int(b - a), int(path[a]))
        for a, b in pairwise([*starts, len(path)])
    )
    states = path[starts] - 1
    n_visits = np.bincount(states, minlength=n_states)
    elapsed = np.bincount(states, [visit.stop - visit.start for visit in visits], n_states)
    transitions = np.zeros((n_states, n_states), dtype=int)
    for start in set(starts) - {0, *joins}:
        transitions[path[start - 1] - 1, path[start] - 1] += 1
    segments = np.split(path, np.cumsum([segment.n_volumes for segment in run.segments])[:-1])
    return RunStates(
        visits,
        tuple(int(np.bincount(own, minlength=1).argmax()) for own in segments),
        np.bincount(path - 1, minlength=n_states) / len(path),
        elapsed / np.where(n_visits > 0, n_visits, np.nan),
        n_visits,
        transitions,
    )


def states_by_event(runs: Mapping[Run, RunStates], n_states: int) -> StatesByEvent | None:
    """Count each state's volumes in each event, with the events delayed as the BOLD signal is."""
    from sklearn.metrics import adjusted_rand_score

    counts: dict[str, np.ndarray] = {}
    outside, totals = np.zeros((2, n_states), dtype=int)
    sole_events, sole_states = [], []
    for run, own in runs.items():
        tr, events = run.timeline.tr, run.events
        if not (tr and events):
            continue
        states = np.concatenate([[v.state - 1] * v.n_volumes for v in own.visits])
        times = (run.timeline.kept + 0.5) * tr - HAEMODYNAMIC_DELAY_S
        during = {event.name: np.zeros(len(times), dtype=bool) for event in events}
        for event in events:
            end = event.onset + max(event.duration, tr)
            during[event.name] |= (times >= event.onset) & (times < end)
        for name, volumes in during.items():
            counts[name] = counts.get(name, 0) + np.bincount(states[volumes], minlength=n_states)
        active = np.array(list(during.values()))
        outside += np.bincount(states[~active.any(axis=0)], minlength=n_states)
        totals += np.bincount(states, minlength=n_states)
        alone = active.sum(axis=0) == 1
        sole_events.append(np.array(list(during))[active.argmax(axis=0)[alone]])
        sole_states.append(states[alone])
    counts = {name: row for name, row in counts.items() if row.any()}
    if not counts:
        return None
    names, states = np.concatenate(sole_events), np.concatenate(sole_states)
    index = float(adjusted_rand_score(names, states)) if len(set(names)) > 1 else None
    counts |= {NO_EVENT: outside} if outside.any() else {}
    return StatesByEvent(tuple(counts), np.array(list(counts.values())), totals, index)
