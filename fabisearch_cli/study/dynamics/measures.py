"""Each run's rate of change, and its occupancy, dwell times and transitions."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fabisearch_cli.core.run import Run
from fabisearch_cli.core.timeline import Segment


@dataclass(frozen=True)
class Visit(Segment):
    """An uninterrupted stay in one state. It also ends at a join of two recordings."""

    state: int


@dataclass(frozen=True, eq=False)
class StateMeasures:
    """A run's states. The arrays have an entry for each state, state 1 first."""

    visits: tuple[Visit, ...]  # from the first usable volume to the last
    labels: tuple[int, ...]  # each segment's commonest state; 0 if it has no usable volume
    occupancy: np.ndarray  # share of the usable volumes
    dwell_volumes: np.ndarray  # mean length of a visit; NaN without one
    n_visits: np.ndarray
    transitions: np.ndarray  # from × to; the diagonal is 0


@dataclass(frozen=True, eq=False)
class RunMeasures:
    """One run's measures. Durations run from its first usable volume to its last."""

    run: Run
    segments: list[Segment]
    n_change_points: int
    n_volumes: int
    mean_fd: float | None
    states: StateMeasures | None  # None for a run that was left out of the states

    @property
    def changes_per_100_volumes(self) -> float:
        return 100 * self.n_change_points / self.n_volumes

    @property
    def mean_segment_volumes(self) -> float:
        return self.n_volumes / len(self.segments)

    @property
    def changes_per_minute(self) -> float:
        """NaN without a TR, as are all times."""
        return 60 * self.n_change_points / (self.n_volumes * self._tr)

    @property
    def mean_segment_s(self) -> float:
        return self.mean_segment_volumes * self._tr

    def dwell_s(self, state: int) -> float:
        """Return the mean duration of the visits to a state (from 1); NaN without one."""
        return float(self.states.dwell_volumes[state - 1] * self._tr) if self.states else np.nan

    @property
    def _tr(self) -> float:
        return self.run.timeline.tr or np.nan


def measures_of(run: Run, path: np.ndarray | None, n_states: int) -> RunMeasures:
    """Measure a run, given the state (from 1) of each of its usable volumes."""
    kept = run.timeline.kept
    return RunMeasures(
        run,
        run.segments,
        len(run.change_points or ()),
        int(kept[-1] + 1 - kept[0]),
        mean_displacement([run]),
        None if path is None else _state_measures(run, path, n_states),
    )


def mean_displacement(runs: Sequence[Run]) -> float | None:
    """Average the framewise displacement within and then over runs; None unless all have it."""
    traces = [run.displacement for run in runs]
    known = [trace for trace in traces if trace is not None and np.isfinite(trace).any()]
    return float(np.mean([np.nanmean(t) for t in known])) if len(known) == len(traces) else None


def _state_measures(run: Run, path: np.ndarray, n_states: int) -> StateMeasures:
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
    return StateMeasures(
        visits,
        tuple(int(np.bincount(own, minlength=1).argmax()) for own in segments),
        np.bincount(path - 1, minlength=n_states) / len(path),
        elapsed / np.where(n_visits > 0, n_visits, np.nan),
        n_visits,
        transitions,
    )
