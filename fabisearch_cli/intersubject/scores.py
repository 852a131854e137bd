"""Every run's whitened component scores, and sums of their outer products over time."""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.intersubject.cohort import Cohort
from fabisearch_cli.intersubject.whitening import (
    flat_spectrum,
    principal_axes,
    spatial_whitener,
    standardized,
    unit_rows,
)
from fabisearch_cli.runtime import Progress

# More subjects hardly change the principal axes, and each costs a second reading.
_SUBJECTS_FOR_AXES = 50
# y and -y have one outer product, so yyᵀ alone misses a switch between opposite activations.
MEAN_WEIGHT = 0.3
FEWEST_VOLUMES = 5


@dataclass(frozen=True)
class Sums:
    """Each run's features, summed over a stretch of time."""

    totals: np.ndarray  # runs × features
    counts: np.ndarray  # volumes of each run

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.totals + other.totals, self.counts + other.counts)

    def __sub__(self, other: "Sums") -> "Sums":
        return Sums(self.totals - other.totals, self.counts - other.counts)

    def means(self) -> np.ndarray:
        """Return the mean features, which are 0 for a run without volumes."""
        return np.asarray(self.totals / np.maximum(self.counts, 1).astype(np.float32)[:, None])


class SubjectSeries:
    """One subject's runs without their unsettled volumes, each as volumes × ROIs."""

    def __init__(self, cohort: Cohort, subject: int) -> None:
        self.numbers = cohort.runs_of(subject)
        runs = [cohort.runs[number] for number in self.numbers]
        self.standardized = [standardized(run.load()[run.n_unsettled :]) for run in runs]
        self.filtered = [
            flat_spectrum(scores, run.kept[run.n_unsettled :])
            for scores, run in zip(self.standardized, runs, strict=True)
        ]
        prewhitened = [unit_rows(series) for series in self.filtered]
        self.whitener = spatial_whitener(prewhitened)
        self.whitened = [series @ self.whitener for series in prewhitened]


class Scores:
    """The runs in the group's principal components: all of a study that is held in memory."""

    def __init__(self, cohort: Cohort, progress: Progress) -> None:
        self.cohort = cohort
        n_runs, n_subjects = len(cohort.runs), cohort.n_subjects
        sample = np.linspace(0, n_subjects - 1, min(n_subjects, _SUBJECTS_FOR_AXES)).astype(int)
        progress.stage("Whitening", n_subjects)
        held = {}
        for subject in sample:
            held[subject] = SubjectSeries(cohort, subject).whitened
            progress.advance()
        covariance = np.zeros((held[0][0].shape[1],) * 2, dtype=np.float32)
        for runs in held.values():
            covariance += np.mean([run.T @ run / len(run) for run in runs], axis=0)
        self.axes = principal_axes(covariance)
        n_components = self.axes.shape[1]
        longest = max(len(run.kept) for run in cohort.runs)
        # Runs × rows × components and a constant. The last row stays 0, to pad with.
        self.values = np.zeros((n_runs, longest + 1, n_components + 1), dtype=np.float32)
        # Runs × times: how many of a run's rows lie before each time.
        self.rows_before = np.zeros((n_runs, cohort.n_volumes + 1), dtype=np.int32)
        for subject in range(n_subjects):
            progress.advance(subject not in held)
            whitened = held.pop(subject, None) or SubjectSeries(cohort, subject).whitened
            for number, series in zip(cohort.runs_of(subject), whitened, strict=True):
                times = cohort.times[number]
                self.values[number, : len(series), :-1] = unit_rows(series @ self.axes)
                self.values[number, : len(series), -1] = MEAN_WEIGHT / np.sqrt(2)
                self.rows_before[number] = np.searchsorted(times, np.arange(cohort.n_volumes + 1))
        rows, columns = np.triu_indices(n_components + 1)
        self._upper = rows * (n_components + 1) + columns
        # So that the dot product of two triangles is that of the whole matrices.
        self._weights = np.where(rows == columns, 1, np.sqrt(2)).astype(np.float32)
        self._lengths = np.array([run.tr / cohort.tr for run in cohort.runs])

    def sums(self, start: int, stop: int) -> Sums:
        """Sum each run's features, which are yyᵀ and y, from `start` up to `stop`."""
        first = self._row(start)
        counts = self._row(stop) - first
        offsets = np.arange(max(counts.max(), 2))
        rows = np.where(offsets < counts[:, None], first[:, None] + offsets, -1)
        block = self.values[np.arange(len(rows))[:, None], rows]
        # With a copy NumPy calls gemm, which for small matrices is much faster than syrk.
        sums = np.ascontiguousarray(block.transpose(0, 2, 1)) @ block
        return Sums(sums.reshape(len(rows), -1).take(self._upper, axis=1) * self._weights, counts)

    def steps(
        self, before: Sums, after: Sums, shortest: float = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each subject's mean features after less those before, and who is present.

        A run counts if its volumes on each side last for `shortest` on the shared axis.
        """
        fewer = np.minimum(before.counts, after.counts)
        valid = (fewer >= FEWEST_VOLUMES) & (fewer * self._lengths >= shortest)
        return self.cohort.by_subject(after.means() - before.means(), valid)

    def _row(self, time: int) -> np.ndarray:
        return self.rows_before[:, min(max(time, 0), self.cohort.n_volumes)]
