"""Tests by circular shifts whether points in time lie nearer to events than by chance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class PointsAndEvents:
    """One recording's times, all in one unit."""

    points: ArrayLike
    events: ArrayLike
    possible: ArrayLike  # every time at which a point could have been found, in order


@dataclass(frozen=True)
class Coincidence:
    """How many points lie near an event, how many would by chance, and the test's p-value."""

    n_points: int
    n_near: int
    expected: float
    p_value: float


def coincidence(recordings: Sequence[PointsAndEvents], reach: float) -> Coincidence:
    """Test the points against the events with every circular shift over the possible times.

    A point counts 1 at an event, and less with distance until it counts 0 at `reach`. A shift moves
    all points together, so the spacing of the points and that of the events are both kept. All
    recordings shift by the same share of their length: those that repeat the same points and events
    are then one piece of evidence, not several.
    """
    n_shifts = max((np.size(recording.possible) for recording in recordings), default=1)
    closeness, n_points, n_near, expected = np.zeros(max(n_shifts, 1)), 0, 0, 0.0
    for recording in recordings:
        possible = np.asarray(recording.possible, float)
        if not np.size(recording.points):
            continue
        at = np.abs(np.subtract.outer(recording.points, possible)).argmin(axis=1)
        distances = np.abs(np.subtract.outer(possible, recording.events)).min(1, initial=np.inf)
        shifted = (at[:, None] + np.arange(n_shifts) * len(possible) // n_shifts) % len(possible)
        closeness += (1 - distances / reach).clip(min=0)[shifted].sum(axis=0)
        n_points += len(at)
        n_near += int(np.sum(distances[at] < reach))
        expected += len(at) * float(np.mean(distances < reach))
    p_value = float(np.mean(closeness >= closeness[0] - 1e-9))
    return Coincidence(n_points, n_near, expected, p_value)
