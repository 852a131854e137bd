"""The runs of one analysis, whose they are, and the time axis that they share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

# The signal has not settled in a run's first volumes, in every subject alike.
SETTLING_SECONDS, SETTLING_VOLUMES = 5.0, 3


@dataclass(frozen=True, eq=False)
class Run:
    """One uninterrupted recording, whose series is read only when it is needed."""

    subject: int  # counted from 0
    load: Callable[[], np.ndarray]  # kept volumes × ROIs, with NaN for a missing ROI
    kept: np.ndarray  # each row's volume
    tr: float = 1.0
    displacement: np.ndarray | None = None  # for every volume, kept or not
    subtracted: bool = False  # of side B in a paired comparison

    def settled(self, start_s: float, end_s: float) -> slice:
        """Return the rows that are left without so many seconds at each end, or a third of them."""
        n_first = max(SETTLING_VOLUMES, max(SETTLING_SECONDS, start_s) / self.tr)
        first = int(np.searchsorted(self.kept, self.kept[0] + n_first))
        stop = int(np.searchsorted(self.kept, self.kept[-1] - end_s / self.tr, side="right"))
        third = len(self.kept) // 3
        return slice(min(first, third), max(stop, len(self.kept) - third))


@dataclass(frozen=True, eq=False)
class Transients:
    """What is left out of all runs because their ends are atypical."""

    start_s: float = 0.0
    end_s: float = 0.0
    pattern: np.ndarray | None = None  # over ROIs, of first volumes that ring in a filter


class Cohort:
    """Runs on one time axis, which counts volumes of `tr`, less the `transients` at their ends."""

    def __init__(
        self, runs: Sequence[Run], tr: float, transients: Transients | None = None
    ) -> None:
        self.runs = runs
        self.subjects = np.array([run.subject for run in runs])
        self.n_subjects = int(self.subjects.max()) + 1
        self.tr = tr
        self.transients = transients = transients or Transients()
        self.rows = [run.settled(transients.start_s, transients.end_s) for run in runs]
        self.times = [
            self.on_axis(run, run.kept[rows]) for run, rows in zip(runs, self.rows, strict=True)
        ]
        self.n_volumes = max(int(self.on_axis(run, run.kept)[-1]) for run in runs) + 1
        self.start = min(int(times[0]) for times in self.times)
        self.stop = max(int(times[-1]) for times in self.times) + 1
        subtracted = np.array([run.subtracted for run in runs])
        self.is_paired = bool(subtracted.any())
        self._is_one_each = np.array_equal(self.subjects, np.arange(len(runs)))
        self._sides = [self._membership(side) for side in (~subtracted, subtracted) if side.any()]

    def in_run(self, run: Run, time: int) -> int:
        """Return a run's first kept volume from a time of the shared axis on."""
        row = np.searchsorted(self.on_axis(run, run.kept), time)
        return int(run.kept[min(int(row), len(run.kept) - 1)])

    def on_axis(self, run: Run, volumes: np.ndarray) -> np.ndarray:
        """Return where the middles of a run's volumes lie on the shared axis."""
        return ((volumes + 0.5) * (run.tr / self.tr)).astype(int)

    def by_subject(self, values: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Average each subject's valid runs, and take A minus B if they are paired.

        `values` is runs × features. Return subjects × features, which is 0 for a subject
        who lacks a valid run on either side, and which subjects are present.
        """
        if not valid.all():
            values = np.where(valid[:, None], values, 0)
        if self._is_one_each:
            return values, valid
        counts = [side @ valid.astype(np.float32) for side in self._sides]
        present = np.all(counts, axis=0)
        means = [
            (side @ values) * (present / np.maximum(count, 1))[:, None]
            for side, count in zip(self._sides, counts, strict=True)
        ]
        return means[0] - means[1] if self.is_paired else means[0], present

    def measures_by_subject(self, values: np.ndarray) -> np.ndarray:
        """Do as `by_subject` for runs × measures, in which NaN is missing."""
        with np.errstate(invalid="ignore"):
            known = (~np.isnan(values)).astype(float)
            means = [side @ np.nan_to_num(values) / (side @ known) for side in self._sides]
        return np.asarray(means[0] - means[1] if self.is_paired else means[0])

    def runs_of(self, subject: int) -> list[int]:
        """Return the numbers of a subject's runs."""
        return [int(number) for number in np.flatnonzero(self.subjects == subject)]

    def _membership(self, chosen: np.ndarray) -> csr_array:
        places = self.subjects[chosen], np.flatnonzero(chosen)
        ones = np.ones(chosen.sum(), dtype=np.float32)
        return csr_array((ones, places), shape=(self.n_subjects, len(self.runs)))
