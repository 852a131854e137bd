"""When a change happens: in the group, with a bootstrap interval, and in each run."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.core.signals import unit_length
from fabisearch_cli.intersubject.cohort import PooledContrast
from fabisearch_cli.intersubject.scores import FEWEST_VOLUMES, Scores, Sums
from fabisearch_cli.intersubject.time_scan import EffectPeak
from fabisearch_cli.stats.correction import LEVEL

N_BOOTSTRAP = 500
# A run's own time is sought within half a window, but for long windows within this many volumes
# or a quarter of the window: one run is noisy, and a wider search mostly adds outliers.
OWN_REACH = 30


@dataclass(frozen=True)
class Timing:
    """A change's time on the shared axis, and its 95% interval, both ends included."""

    time: int
    low: int
    high: int
    n_subjects: int


class Neighbourhood:
    """The stretch around a peak: a window each way, cut at the neighbouring peaks."""

    def __init__(
        self, scores: Scores, peak: EffectPeak, previous: int | None, following: int | None
    ) -> None:
        self._scores, self._peak = scores, peak
        self._start = max(peak.time - peak.window, previous or scores.cohort.start)
        self._stop = min(peak.time + peak.window, following or scores.cohort.stop)
        # Less than half of the way to each end, so that neighbours keep their order.
        self._earliest = (self._start + peak.time) // 2 + 1
        self._latest = (self._stop + peak.time) // 2
        self._whole = scores.sums(self._start, self._stop)

    def _splits(self, times: range) -> Iterator[tuple[Sums, Sums]]:
        before = self._scores.sums(self._start, times.start)
        for time in times:
            yield before, self._whole - before
            before += self._scores.sums(time, time + 1)

    def _steps_at(self, time: int) -> tuple[np.ndarray, np.ndarray]:
        return self._scores.steps(*next(self._splits(range(time, time + 1))))

    def shared_time(self, contrast: PooledContrast, samples: np.ndarray) -> Timing:
        """Find the split with the largest effect, in the study and in each bootstrap sample."""
        times = range(self._earliest, self._latest + 1)
        present = contrast.rows(*self._steps_at(self._peak.time))[1]
        effects = np.empty((len(times), len(samples)))
        previous = None
        for row, (before, after) in enumerate(self._splits(times)):
            if previous is not None and np.array_equal(before.counts, previous):
                effects[row] = effects[row - 1]
                continue
            steps = unit_length(contrast.rows(*self._scores.steps(before, after))[0])
            effects[row] = contrast.resampled(steps, steps, present, samples)
            previous = before.counts
        # Splits tie across a gap that all runs share. The change shows at the gap's end.
        first, last = effects.argmax(axis=0), len(times) - 1 - effects[::-1].argmax(axis=0)
        # The p-value holds only where the scan was significant, so the estimate stays there.
        observed = np.where(np.isin(times, self._peak.significant), effects[:, 0], -np.inf)
        best = np.flatnonzero(observed == observed.max())
        low = min(int(np.quantile(first, LEVEL / 2, method="lower")), best[0])
        high = max(int(np.quantile(last, 1 - LEVEL / 2, method="higher")), best[-1])
        return Timing(times[best[-1]], times[low], times[high], int(contrast.counts[present].sum()))

    def own_times(self, contrast: PooledContrast, time: int) -> list[int | None]:
        """Return each run's time of change along the other families' step, in its own volumes.

        It is the median of the likelihood of a rise in the mean, which errs less than its peak.
        """
        cohort = self._scores.cohort
        steps = unit_length(contrast.rows(*self._steps_at(time))[0])
        families, of_family = contrast.test.design.blocks.families, np.zeros_like(steps)
        np.add.at(of_family, families, steps)
        directions = unit_length(steps.sum(axis=0) - of_family)[families[cohort.subjects]]
        along, counts = np.zeros((2, self._stop - self._start, len(cohort.runs)))
        for row in range(len(along)):
            one = self._scores.sums(self._start + row, self._start + row + 1)
            along[row], counts[row] = np.einsum("ij,ij->i", one.totals, directions), one.counts
        totals = np.maximum(counts.sum(axis=0), 1)
        along -= counts * along.sum(axis=0) / totals

        reach = max(OWN_REACH, self._peak.window // 4)
        times = np.arange(max(self._earliest, time - reach), min(self._latest, time + reach) + 1)
        cusums, before = (v.cumsum(axis=0)[times - self._start - 1] for v in (along, counts))
        is_valid = np.minimum(before, totals - before) >= FEWEST_VOLUMES
        variances = np.maximum(before * (totals - before), 1) / totals
        squares = np.minimum(cusums, 0) ** 2 / (variances * _long_run_variance(along, counts))
        squares *= is_valid
        weights = (np.exp((squares - squares.max(axis=0)) / 2) * is_valid).cumsum(axis=0)
        medians = times[(weights >= weights[-1] / 2).argmax(axis=0)]
        return [
            cohort.in_run(run, median) if is_known else None
            for run, median, is_known in zip(cohort.runs, medians, weights[-1] > 0, strict=True)
        ]


def bootstrap_samples(n_families: int, random: np.random.Generator) -> np.ndarray:
    """Return how often each family is in each sample, as samples × families; the study first."""
    shares = np.full(n_families, 1 / n_families)
    counts = random.multinomial(n_families, shares, N_BOOTSTRAP)
    return np.vstack([np.ones(n_families), counts]).astype(np.float32)


def _long_run_variance(values: np.ndarray, counts: np.ndarray) -> float:
    """Estimate it for times × runs from differences of adjacent blocks, which ignore a step."""
    starts = np.arange(0, len(values), max(round(np.sqrt(len(values)) / 2), 1))
    sums, sizes = (np.add.reduceat(v, starts) for v in (values, counts))
    return float(np.square(np.diff(sums, axis=0)).sum() / (sizes[1:] + sizes[:-1]).sum() + 1e-20)
