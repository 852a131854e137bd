"""Each run's rate of change, and its occupancy, dwell times and transitions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.core.timeline import Segment
from fabisearch_cli.group.members import Member


@dataclass(frozen=True, eq=False)
class StateMeasures:
    """A run's states. The arrays have an entry for each state, state 1 first.

    A visit is a stretch of segments in one state. It ends at a join of two recordings.
    """

    labels: tuple[int, ...]  # each segment's state, from 1; 0 if it has no usable volume
    occupancy: np.ndarray  # share of the usable volumes
    dwell_volumes: np.ndarray  # mean length of a visit; NaN without one
    n_visits: np.ndarray
    transitions: np.ndarray  # from × to; the diagonal is 0


@dataclass(frozen=True, eq=False)
class RunMeasures:
    """One run's measures. Durations run from its first usable volume to its last."""

    member: Member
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
        return self.member.timeline.tr or np.nan


def measures_of(member: Member, labels: Iterable[int] | None, n_states: int) -> RunMeasures:
    """Measure a run, given the states of those of its segments that have usable volumes."""
    kept = member.timeline.kept
    return RunMeasures(
        member,
        member.segments,
        len(member.change_points or ()),
        int(kept[-1] + 1 - kept[0]),
        mean_displacement([member]),
        None if labels is None else _state_measures(member, labels, n_states),
    )


def mean_displacement(members: Sequence[Member]) -> float | None:
    """Average the framewise displacement within and then over runs; None unless all have it."""
    traces = [member.displacement for member in members]
    known = [trace for trace in traces if trace is not None and np.isfinite(trace).any()]
    return float(np.mean([np.nanmean(t) for t in known])) if len(known) == len(traces) else None


def _state_measures(member: Member, labels: Iterable[int], n_states: int) -> StateMeasures:
    timeline, remaining = member.timeline, iter(labels)
    states = tuple(int(next(remaining)) if s.n_volumes else 0 for s in member.segments)
    # Index 0 collects what belongs to no state.
    usable, elapsed, visits = np.zeros((3, n_states + 1), dtype=int)
    transitions = np.zeros((n_states + 1, n_states + 1), dtype=int)
    previous = 0
    for segment, state in zip(member.segments, states, strict=True):
        previous = 0 if segment.start in timeline.joins else previous
        usable[state] += segment.n_volumes
        elapsed[state] += np.ptp(
            np.clip([segment.start, segment.stop], timeline.kept[0], timeline.kept[-1] + 1)
        )
        if state != previous:
            visits[state] += 1
            transitions[previous, state] += 1
        previous = state
    dwell = elapsed / np.where(visits > 0, visits, np.nan)
    return StateMeasures(
        states, usable[1:] / usable.sum(), dwell[1:], visits[1:], transitions[1:, 1:]
    )
