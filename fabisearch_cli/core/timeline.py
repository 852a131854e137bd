"""A run in time: which volumes were kept, its segments and its events."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

# A response follows its event by about so long, and is near it within so many seconds of that.
HAEMODYNAMIC_DELAY_S, NEAR_SECONDS = 5.0, 10.0


@dataclass(frozen=True)
class Segment:
    """Volumes start to stop of the input, stop excluded; n_volumes of them were kept."""

    start: int
    stop: int
    n_volumes: int


@dataclass(frozen=True, eq=False)
class Timeline:
    """Maps the rows of a cleaned series to the volumes of its input, and to seconds."""

    n_volumes: int
    kept: np.ndarray  # for each row, its volume in the input, counted from 0
    tr: float | None = None
    labels: tuple[str, ...] | None = None  # a date or time for each volume
    joins: tuple[int, ...] = ()  # of recordings put end to end, the first volume of each later one

    def volume(self, split: int) -> int:
        """Return the change point, in the input's numbering, with `split` kept rows before it."""
        return int(self.kept[split])

    def split(self, change_point: int) -> int:
        """Count the kept rows before a change point."""
        return int(np.searchsorted(self.kept, change_point))

    def seconds(self, volume: int) -> float | None:
        """Return a volume's onset in seconds, or None without a TR."""
        return None if self.tr is None else round(volume * self.tr, 6)

    def segments(self, change_points: Sequence[int]) -> list[Segment]:
        """Cut the run at the change points, and at the joins."""
        bounds = pairwise([0, *sorted({*change_points, *self.joins}), self.n_volumes])
        return [Segment(a, b, self.split(b) - self.split(a)) for a, b in bounds]

    def spread(self, rows: np.ndarray) -> np.ndarray:
        """Expand kept rows to one row per input volume, with NaN for the others."""
        whole = np.full((self.n_volumes, *rows.shape[1:]), np.nan)
        whole[self.kept] = rows
        return whole


@dataclass(frozen=True)
class Event:
    """An event of the task, with its onset and duration in seconds."""

    onset: float
    duration: float
    name: str
