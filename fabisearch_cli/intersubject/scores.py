"""Every run's whitened component scores, and sums of their outer products over time."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.core.signals import unit_length
from fabisearch_cli.intersubject.cohort import Cohort
from fabisearch_cli.intersubject.whitening import flat_spectrum, principal_axes, spatial_whitener
from fabisearch_cli.runtime import Progress

# More subjects hardly change the principal axes, and each costs a second reading.
_SUBJECTS_FOR_AXES = 50
# y and -y have one outer product, so yyᵀ alone misses a switch between opposite activations.
MEAN_WEIGHT = 0.3
FEWEST_VOLUMES = 5
# The share of a window that must be left on each side, at a run's end or after censoring.
LEAST_SHARE = 1 / 3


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
        self._pattern = cohort.transients.pattern
        self.standardized = [cohort.standardized(number) for number in self.numbers]
        self.filtered = [
            flat_spectrum(scores, cohort.runs[number].kept[cohort.rows[number]])
            for scores, number in zip(self.standardized, self.numbers, strict=True)
        ]

    def whitened(self) -> list[np.ndarray]:
        """Return the filtered runs after one spatial whitening for all of them."""
        runs = self.filtered
        if (pattern := self._pattern) is not None:
            # The ringing outlasts what can be seen of it, but keeps its spatial pattern.
            runs = [series - np.outer(series @ pattern, pattern) for series in runs]
        whitener = spatial_whitener([unit_length(series) for series in runs])
        return [series @ whitener for series in runs]


class Scores:
    """The runs in the group's principal components: all of a study that is held in memory."""

    def __init__(self, cohort: Cohort, progress: Progress) -> None:
        self.cohort = cohort
        n_runs, n_subjects = len(cohort.runs), cohort.n_subjects
        sample = np.linspace(0, n_subjects - 1, min(n_subjects, _SUBJECTS_FOR_AXES)).astype(int)
        progress.stage("Whitening", n_subjects)
        held = {}
        for subject in sample:
            held[subject] = SubjectSeries(cohort, subject).whitened()
            progress.advance()
        covariance = np.zeros((held[0][0].shape[1],) * 2, dtype=np.float32)
        for runs in held.values():
            covariance += np.mean([y.T @ y / len(y) for y in map(unit_length, runs)], axis=0)
        self.axes = principal_axes(covariance)
        n_components = self.axes.shape[1]
        longest = max(len(run.kept) for run in cohort.runs)
        # Runs × rows × components and a constant. The last row stays 0, to pad with.
        self.values = np.zeros((n_runs, longest + 1, n_components + 1), dtype=np.float32)
        self._norms = np.zeros((n_runs, longest + 1), dtype=np.float32)
        # Runs × times: how many of a run's rows lie before each time.
        self.rows_before = np.zeros((n_runs, cohort.n_volumes + 1), dtype=np.int32)
        for subject in range(n_subjects):
            progress.advance(subject not in held)
            whitened = held.pop(subject, None) or SubjectSeries(cohort, subject).whitened()
            for number, series in zip(cohort.runs_of(subject), whitened, strict=True):
                times, components = cohort.times[number], series @ self.axes
                self._norms[number, : len(series)] = np.linalg.norm(components, axis=1)
                self.values[number, : len(series), :-1] = unit_length(components)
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
        return Sums(self._totals(np.arange(len(first)), first, counts), counts)

    def steps_along(self, window: int, times: range) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield for each time the runs' steps between adjacent windows, and which are valid."""
        # The window after one time is the window before a later one.
        earlier: deque[Sums] = deque(maxlen=window // times.step)
        for time in times:
            is_held = len(earlier) * times.step == window
            before = earlier[0] if is_held else self.sums(time - window, time)
            earlier.append(self.sums(time, time + window))
            sides = self._balanced(time, before, earlier[-1])
            yield self.steps(*sides, window * LEAST_SHARE)

    def _balanced(self, time: int, before: Sums, after: Sums) -> tuple[Sums, Sums]:
        """Cut each run's longer side to the length of its other side, nearest to `time`.

        Only then is a stationary run's step symmetric about 0, as sign flips assume.
        """
        counts, middle = np.minimum(before.counts, after.counts), self._row(time)

        def cut(side: Sums, first: np.ndarray) -> Sums:
            totals, runs = side.totals, np.flatnonzero((side.counts > counts) & (counts > 0))
            if len(runs):
                totals = totals.copy()
                totals[runs] = self._totals(runs, first[runs], counts[runs])
            return Sums(totals, counts)

        return cut(before, middle - counts), cut(after, middle)

    def _totals(self, runs: np.ndarray, first: np.ndarray, counts: np.ndarray) -> np.ndarray:
        offsets = np.arange(max(counts.max(), 2))
        rows = np.where(offsets < counts[:, None], first[:, None] + offsets, -1)
        block = self.values[runs[:, None], rows]
        # With a copy NumPy calls gemm, which for small matrices is much faster than syrk.
        return self._features(np.ascontiguousarray(block.transpose(0, 2, 1)) @ block)

    def _features(self, sums: np.ndarray) -> np.ndarray:
        return np.asarray(sums.reshape(len(sums), -1).take(self._upper, axis=1) * self._weights)

    def steps(
        self, before: Sums, after: Sums, shortest: float = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each run's mean features after less those before, and which runs are valid.

        A run counts if its volumes on each side last for `shortest` on the shared axis.
        """
        fewer = np.minimum(before.counts, after.counts)
        valid = (fewer >= FEWEST_VOLUMES) & (fewer * self._lengths >= shortest)
        return after.means() - before.means(), valid

    def steps_beside_trend(self, time: int, span: int, reach: int) -> tuple[np.ndarray, np.ndarray]:
        """Estimate the runs' steps between sides of `span`, and again beside a linear trend.

        The trend is fitted over `reach` each way. Return runs × 2 × features, and the valid runs.
        """
        first, middle, last = (self._row(time + offset) for offset in (-reach, 0, reach))
        sizes = np.minimum(middle - first, last - middle)
        valid = np.zeros(len(sizes), dtype=bool)
        sums = np.zeros((len(sizes), 2, *self.values.shape[2:] * 2), dtype=np.float32)
        for run in np.flatnonzero(sizes >= FEWEST_VOLUMES):
            rows = slice(middle[run] - sizes[run], middle[run] + sizes[run])
            since, block = self.cohort.times[run][rows] - time + 0.5, self.values[run, rows]
            step = np.sign(since) * (np.abs(since) < span)
            valid[run] = step.min() < 0 < step.max()
            for degree in (0, 1) * int(valid[run]):
                weights = step - np.polyval(np.polyfit(since, step, degree), since)
                sums[run, degree] = block.T * (weights / (weights @ step)).astype("f") @ block
        return self._features(sums.reshape(2 * len(sums), -1)).reshape(len(sums), 2, -1), valid

    def linear(self, start: int, stop: int) -> np.ndarray:
        """Return unscaled scores as runs × times × components, NaN where a run has no volume."""
        rows = self.rows_before[:, start:stop]
        places = np.arange(len(rows))[:, None], rows
        scores = self.values[places][..., :-1] * self._norms[places][..., None]
        scores[self.rows_before[:, start + 1 : stop + 1] == rows] = np.nan
        return np.asarray(scores)

    def _row(self, time: int) -> np.ndarray:
        return self.rows_before[:, min(max(time, 0), self.cohort.n_volumes)]
