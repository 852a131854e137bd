"""Cross-tabulate the states with the events that were under way."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.study.dynamics.measures import RunMeasures

HAEMODYNAMIC_DELAY_S = 5.0
NO_EVENT = "(no event)"


@dataclass(frozen=True, eq=False)
class EventTable:
    """Usable volumes by event and state, over the runs that have events and a TR."""

    events: tuple[str, ...]  # in order of first appearance; `NO_EVENT` last, if there is such time
    n_volumes: np.ndarray  # events × states; a volume in several events counts for each
    state_volumes: np.ndarray  # each state's volumes in these runs
    adjusted_rand_index: float | None  # over the volumes in exactly one event, if there are two


def event_table(measured: Sequence[RunMeasures], n_states: int) -> EventTable | None:
    """Count each state's volumes in each event, with the events delayed as the BOLD signal is."""
    from sklearn.metrics import adjusted_rand_score

    counts: dict[str, np.ndarray] = {}
    outside, totals = np.zeros((2, n_states), dtype=int)
    sole_events, sole_states = [], []
    for one in measured:
        tr, events = one.run.timeline.tr, one.run.events
        if not (one.states and tr and events):
            continue
        states = np.concatenate([[v.state - 1] * v.n_volumes for v in one.states.visits])
        times = (one.run.timeline.kept + 0.5) * tr - HAEMODYNAMIC_DELAY_S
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
    return EventTable(tuple(counts), np.array(list(counts.values())), totals, index)
