"""The runs of one test on their common time axis, less the transients and drift that all share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.sparse import csr_array

from fabisearch_cli.core.signals import unit_length, z_scores
from fabisearch_cli.intersubject.whitening import spatial_whitener
from fabisearch_cli.stats.linear_model import Agreement, LinearModel, u_statistic
from fabisearch_cli.stats.permutation import Estimates, PermutationTest

# The signal has not settled in a run's first volumes, in every subject alike.
SETTLING_SECONDS, SETTLING_VOLUMES = 5.0, 3
# A volume is atypical if it deviates this many times as far as any in the runs' interior. The
# same factor is the margin, as a transient lasts longer than it can be seen.
MARGIN = 1.5
# A filter's padding distorts the amplitude for this long at most.
PADDING_SECONDS = 30.0
# Unsettled first volumes ring in a 0.01 Hz high-pass filter for about one of its periods.
RINGING_SECONDS = 120.0
# By itself the magnetisation has settled by then.
_UNFILTERED_SECONDS = 10.0
_MOST_RUNS = 100
# A drift is a polynomial of this degree. A step leaves about a tenth as much variance to the
# degrees up to `_STEP_DEGREE`, and a drift less than `_MOST_BEYOND_DRIFT`.
DRIFT_DEGREE, _STEP_DEGREE, _MOST_BEYOND_DRIFT = 4, 16, 0.05


@dataclass(frozen=True, eq=False)
class PooledRun:
    """One uninterrupted recording, whose series is read only when it is needed."""

    subject: int  # counted from 0
    load: Callable[[], np.ndarray]  # kept volumes × ROIs, with NaN for a missing ROI
    kept: np.ndarray  # each row's volume
    tr: float = 1.0
    displacement: np.ndarray | None = None  # for every volume, kept or not
    level: int = 0  # counted from 0, in a comparison within subjects

    def settled(self, start_s: float, end_s: float) -> slice:
        """Return the rows that are left without so many seconds at each end, or a third of them."""
        n_first = max(SETTLING_VOLUMES, max(SETTLING_SECONDS, start_s) / self.tr)
        first = int(np.searchsorted(self.kept, self.kept[0] + n_first))
        stop = int(np.searchsorted(self.kept, self.kept[-1] - end_s / self.tr, side="right"))
        third = len(self.kept) // 3
        return slice(min(first, third), max(stop, len(self.kept) - third))


@dataclass(frozen=True, eq=False)
class Transients:
    """What is left out of all runs: their atypical ends, and a drift of the signal."""

    start_s: float = 0.0
    end_s: float = 0.0
    pattern: np.ndarray | None = None  # over ROIs, of first volumes that ring in a filter
    has_drift: bool = False


class Cohort:
    """Runs on one time axis, which counts volumes of `tr`, less the `transients` at their ends."""

    def __init__(
        self, runs: Sequence[PooledRun], tr: float, transients: Transients | None = None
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

    def in_run(self, run: PooledRun, time: int) -> int:
        """Return a run's first kept volume from a time of the shared axis on."""
        row = np.searchsorted(self.on_axis(run, run.kept), time)
        return int(run.kept[min(int(row), len(run.kept) - 1)])

    def on_axis(self, run: PooledRun, volumes: np.ndarray) -> np.ndarray:
        """Return where the middles of a run's volumes lie on the shared axis."""
        return ((volumes + 0.5) * (run.tr / self.tr)).astype(int)

    def runs_of(self, subject: int) -> list[int]:
        """Return the numbers of a subject's runs."""
        return [int(number) for number in np.flatnonzero(self.subjects == subject)]

    def standardized(self, number: int) -> np.ndarray:
        """Read a run's settled rows, z-scored and without the shared kind of drift."""
        run, rows = self.runs[number], self.rows[number]
        values = z_scores(run.load()[rows])
        if not self.transients.has_drift:
            return values
        trends = _polynomials(run.kept[rows], DRIFT_DEGREE)
        return z_scores(values - trends @ (trends.T @ values))


class PooledContrast:
    """One contrast over a cohort: how its runs make the subjects' rows, and how those are tested.

    A subject's row is the sum over levels of `weights`, subjects × levels, times the mean of the
    subject's runs at that level. Without them it is the mean of all the subject's runs.
    `counts` says who bears on the contrast, which a third group does not.
    """

    def __init__(
        self,
        cohort: Cohort,
        test: PermutationTest,
        weights: np.ndarray | None = None,
        counts: np.ndarray | None = None,
    ) -> None:
        self.test, self._subjects = test, cohort.subjects
        weights = np.ones((cohort.n_subjects, 1)) if weights is None else weights
        self.counts = np.ones(len(weights), dtype=bool) if counts is None else counts
        levels = np.array([run.level for run in cohort.runs])
        self._cells = self._subjects * weights.shape[1] + levels
        self._weights = weights.astype(np.float32)
        self._is_one_each = (
            np.array_equal(self._cells, np.arange(len(weights))) and (weights == 1).all()
        )
        self.run_weights = self._weights[self._subjects, levels]
        self.is_comparison = bool(not test.design.is_one_sample or (weights < 0).any())

    @cached_property
    def side_weights(self) -> np.ndarray:
        """Each run's weight in the contrast: positive on its first side, negative on its second."""
        regressor = self.test.model().regressor[self._subjects]
        return np.asarray(regressor * self.run_weights / np.bincount(self._cells)[self._cells])

    def rows(self, values: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn the valid ones of runs × features into subjects × features, and say who is present.

        A subject who lacks a valid run at a level of the contrast has a row of 0.
        """
        if not valid.all():
            values = np.where(valid[:, None], values, 0)
        if self._is_one_each:
            return values, valid
        counts = np.bincount(self._cells[valid], minlength=self._weights.size)
        is_needed = self._weights != 0
        lacks = is_needed & (counts.reshape(is_needed.shape) == 0)
        present = is_needed.any(axis=1) & ~lacks.any(axis=1)
        shares = self.run_weights * present[self._subjects] / np.maximum(counts[self._cells], 1)
        places = self._subjects, np.arange(len(values))
        mixing = csr_array((shares.astype(values.dtype), places), (len(present), len(values)))
        return mixing @ values, present

    def agreement(self, values: np.ndarray, valid: np.ndarray) -> Agreement | None:
        """Test the subjects' rows at unit length, by the U-statistic; None with too few of them."""
        rows, present = self.rows(values, valid)
        return self.test.apply(u_statistic, unit_length(rows), present)

    def resampled(
        self, first: np.ndarray, second: np.ndarray, present: np.ndarray, samples: np.ndarray
    ) -> np.ndarray:
        """Sum the weighted products of unrelated subjects' `first` and `second` rows.

        There is one sum for each row of `samples`, which counts every family.
        """
        model = self.test.model(present)
        a, b = (model.weights[0, :, None] * model.residuals(r[present]) for r in (first, second))
        families = model.families
        if model.relatives.size:
            families, members = np.unique(families, return_inverse=True)
            sums = csr_array((np.ones(len(a), a.dtype), (members, np.arange(len(a)))))
            a, b = sums @ a, sums @ b
        counts = samples[:, families]
        # With more families than features, the second form takes linear time.
        left, right = (
            (counts @ (a @ b.T), counts) if len(a) <= a.shape[1] else (counts @ a, counts @ b)
        )
        return np.asarray(np.einsum("ij,ij->i", left, right) - counts**2 @ (a * b).sum(axis=1))

    def estimates(self, values: np.ndarray) -> Estimates:
        """Estimate and test each column of runs × measures, in which NaN is missing."""
        by_subject = np.full((len(self._weights), values.shape[1]), np.nan)
        patterns, pattern_of = np.unique(~np.isnan(values.T), axis=0, return_inverse=True)
        for number, valid in enumerate(patterns):
            columns = pattern_of.ravel() == number
            rows, present = self.rows(values[:, columns], valid)
            by_subject[np.ix_(present, columns)] = rows[present]
        return self.test.estimates(by_subject)


def without_transients(cohort: Cohort) -> Cohort:
    """Return the cohort less each end's atypical stretch, and less a drift if it shares one."""
    runs, tr = cohort.runs[:: -(-len(cohort.runs) // _MOST_RUNS)], cohort.tr
    series = [z_scores(run.load()) for run in runs]
    starts = [cohort.on_axis(run, run.kept - run.kept[0]) for run in runs]
    ends = [cohort.on_axis(run, run.kept[-1] - run.kept) for run in runs]
    (mean, amplitude), (_, last_amplitude) = (_profiles(series, own) for own in (starts, ends))
    ringing = _ringing_seconds(mean, tr)
    start = max(ringing, _padding_seconds(amplitude, tr))
    end, pattern = _padding_seconds(last_amplitude, tr), None
    if ringing > _UNFILTERED_SECONDS:
        patterns = [
            values[times * tr < _UNFILTERED_SECONDS].mean(axis=0)
            / np.maximum(values[run.settled(start, end)].std(axis=0), 1e-3)
            for run, values, times in zip(runs, series, starts, strict=True)
        ]
        pattern = unit_length(np.mean(patterns, axis=0))
    ends_only = Transients(round(start, 1), round(end, 1), pattern)
    has_drift = _shares_a_drift(Cohort(runs, tr, ends_only), series)
    return Cohort(cohort.runs, tr, replace(ends_only, has_drift=has_drift))


def _polynomials(times: np.ndarray, degree: int) -> np.ndarray:
    """Return orthonormal polynomials as times × degrees, the constant first."""
    scaled = 2 * (times - times[0]) / max(np.ptp(times), 1) - 1
    return np.asarray(np.linalg.qr(legvander(scaled, degree))[0], dtype=np.float32)


def _shares_a_drift(cohort: Cohort, series: Sequence[np.ndarray]) -> bool:
    """Tell whether the slow part of the subjects' common signal is a smooth curve, not steps.

    Detrending a sustained response would bend it into further changes, so only a drift is removed.
    """
    stops = np.array([times[-1] for times in cohort.times])
    stop = int(np.quantile(stops, 0.25, method="lower"))
    axis, long_enough = np.arange(cohort.start, stop + 1), np.flatnonzero(stops >= stop).tolist()
    subjects = cohort.subjects[long_enough]
    model = LinearModel(np.ones((1, len(subjects))), np.zeros((len(subjects), 0)), subjects)
    if len(axis) <= 2 * _STEP_DEGREE or not (model.is_testable and model.is_estimable):
        return False
    basis = _polynomials(axis, _STEP_DEGREE)[:, 1:].T
    rows = {n: cohort.rows[n].start + np.searchsorted(cohort.times[n], axis) for n in long_enough}
    coefficients = np.array([basis @ series[n][own] for n, own in rows.items()])
    coefficients = coefficients @ spatial_whitener(list(coefficients - coefficients.mean(axis=0)))
    # Along the other subjects' drift there is far less noise than in all ROIs.
    others = np.tensordot(np.not_equal.outer(subjects, subjects), coefficients[:, :DRIFT_DEGREE], 1)
    along = coefficients @ others.transpose(0, 2, 1) / np.linalg.norm(others)
    slow, beyond = (
        u_statistic(model, part.reshape(len(part), -1))
        for part in np.split(along, [DRIFT_DEGREE], axis=1)
    )
    return max(beyond.effect, beyond.standard_error) < _MOST_BEYOND_DRIFT * slow.effect


def _profiles(
    series: Sequence[np.ndarray], times: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the log power of the mean series, and the runs' mean log power around that series.

    `times` has each row's distance from one end. The profiles are NaN where all is censored.
    """
    length = int(np.median([own.max() for own in times])) + 1
    counts, around = np.zeros((2, length))
    totals = np.zeros((length, series[0].shape[1]), dtype=np.float32)
    picked = [np.unique(np.minimum(own, length), return_index=True) for own in times]
    picked = [(places[places < length], rows[places < length]) for places, rows in picked]
    for values, (places, rows) in zip(series, picked, strict=True):
        counts[places] += 1
        totals[places] += values[rows]
    counts[counts < 2] = np.nan
    means = totals / counts[:, None].astype(np.float32)
    for values, (places, rows) in zip(series, picked, strict=True):
        around[places] += np.log(np.square(values[rows] - means[places]).mean(axis=1) + 1e-6)
    return np.log(np.square(means).mean(axis=1) * counts + 1e-6), around / counts


def _padding_seconds(log_power: np.ndarray, tr: float) -> float:
    deviations = _centred(log_power)
    seconds = _extent(np.abs(deviations), tr, PADDING_SECONDS)
    # Padding makes the amplitude swing below its usual level; a task's start only raises it.
    lowest = np.nanmin(deviations[: round(2 * seconds / tr)], initial=0)
    return seconds if -lowest > _usual(np.abs(deviations), tr, PADDING_SECONDS) else 0.0


def _ringing_seconds(log_power: np.ndarray, tr: float) -> float:
    early, late = (round(seconds / tr) for seconds in (_UNFILTERED_SECONDS, PADDING_SECONDS))
    peak, later = (np.nanmax(part, initial=0) for part in (log_power[:early], log_power[late:]))
    # A task's first block also has a mean of its own, but that does not die away.
    return _extent(_centred(log_power), tr, RINGING_SECONDS) if peak > later + np.log(2) else 0.0


def _centred(profile: np.ndarray) -> np.ndarray:
    known = profile[~np.isnan(profile)]
    return profile - np.median(known) if known.size else profile


def _limit(deviations: np.ndarray, tr: float, longest: float) -> int:
    return int(min(longest / tr, len(deviations) / 3))


def _usual(deviations: np.ndarray, tr: float, longest: float) -> float:
    """Return the largest deviation that is too far from both ends to be a transient."""
    limit = _limit(deviations, tr, longest)
    return float(np.nanmax(deviations[limit : len(deviations) - limit], initial=0))


def _extent(deviations: np.ndarray, tr: float, longest: float) -> float:
    """Return the seconds from the end through which atypical volumes follow one another."""
    reach, found = max(SETTLING_VOLUMES, SETTLING_SECONDS / tr), 0.0
    for time in np.flatnonzero(deviations > MARGIN * _usual(deviations, tr, longest)):
        if time < max(reach, found):
            found = MARGIN * (time + 1)
    return float(min(found, _limit(deviations, tr, longest)) * tr)
