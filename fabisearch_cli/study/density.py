"""The density of the runs' own change points over time, tested against randomly placed ones."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from fabisearch_cli.core.identity import Condition
from fabisearch_cli.core.run import Run
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.results.tables import Filled, Table
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.states.features import is_mainly_amplitude
from fabisearch_cli.stats.correction import LEVEL, corrected_p
from fabisearch_cli.study.clock import common_tr, on_clock
from fabisearch_cli.study.parcellation import usual_rois

N_DRAWS = 999

DENSITY = Table(
    "density.csv",
    "The density of the runs' own change points.",
    ("task", "run", "volume", "count", "density", "null_mean", "null_high"),
    notes={"null_high": "The threshold for p ≤ 0.05, corrected over time"},
)
PEAKS = Table(
    "peaks.csv",
    "The density's peaks, highest first, with the nearest event.",
    (
        *("task", "run", "volume", "time_s", "density", "p_value", "event"),
        *("seconds_after_event", "p_across_slots"),
    ),
    notes={"p_across_slots": "Corrected for the number of conditions too"},
)


@dataclass(frozen=True)
class DensityPeak:
    """A local maximum of the density: a row of peaks.csv."""

    volume: int
    time_s: float | None
    density: float
    p_value: float  # corrected for looking along the whole run
    event: str | None
    seconds_after_event: float | None
    is_amplitude: bool  # whether a significant peak's changes are mainly in amplitude


@dataclass(frozen=True)
class Density:
    """Holds one condition's density of change points over time, its null and its peaks."""

    condition: Condition
    n_runs: int
    tr: float | None
    events: Sequence[Event]
    counts: np.ndarray
    density: np.ndarray  # change points per run and volume
    null_mean: np.ndarray
    null_high: np.ndarray  # the threshold for p < 0.05, family-wise corrected over time
    peaks: list[DensityPeak]  # highest first
    is_tested: bool  # it takes two visits with change points to agree

    @property
    def significant_peaks(self) -> list[DensityPeak]:
        """The peaks with a family-wise corrected p of at most `LEVEL`, in the order of time."""
        return sorted((p for p in self.peaks if p.p_value <= LEVEL), key=lambda p: p.volume)


class _Null:
    """The max-statistic test of a standardised curve against curves drawn under one null."""

    def __init__(self, curves: np.ndarray) -> None:
        """The observed curve comes first."""
        self.mean, spread = curves.mean(axis=0), curves.std(axis=0)
        # Near the ends the null hardly varies, and any ripple would stand out.
        spread = np.maximum(spread, spread.max() / 4 + 1e-12)
        standardized = (curves - self.mean) / spread
        maxima = standardized.max(axis=1)
        self.p_values = corrected_p(standardized[0], maxima, tie=0)
        self.high = self.mean + np.sort(maxima[1:])[-round(LEVEL * len(maxima))] * spread


def density_of(
    runs: Sequence[Run], events: Sequence[Event], bandwidth: float | None, seed: int
) -> Density:
    """Estimate the density of one condition's change points over time, and test its peaks."""
    tr = common_tr(runs)
    length = max(int(on_clock(run.n_volumes, run, tr)) for run in runs)
    min_dist = max(min(int(on_clock(run.settings.min_dist, run, tr)) for run in runs), 1)
    points = np.concatenate([on_clock(run.change_points or [], run, tr) for run in runs])
    counts = np.bincount(points.clip(max=length - 1), minlength=length)
    random = stream(seed, "density null", *runs[0].condition)

    def smoothed(values: np.ndarray) -> np.ndarray:
        width = bandwidth or min_dist / 3
        # A kernel longer than the run meets only zeros, but its weight out there still counts.
        radius = min(int(4 * width + 0.5), length)
        inside = math.erf((radius + 0.5) / width / math.sqrt(2)) if radius == length else 1
        curve = gaussian_filter1d(values.astype(np.float32), width, mode="constant", radius=radius)
        return np.asarray(curve * inside / len(runs))

    # A change during a censored stretch shows at the first volume after it. Whether changes fall
    # evenly over the kept volumes or over all the time is unknown, so a peak must beat both.
    has_gaps = any(np.diff(run.timeline.kept).max(initial=1) > 1 for run in runs)
    nulls = [
        _Null(smoothed(np.vstack([counts, _null_counts(runs, length, tr, in_time, random)])))
        for in_time in (False, True)[: 1 + has_gaps]
    ]
    is_tested = len({(run.subject, run.session) for run in runs if run.change_points}) > 1
    p_values = np.max([null.p_values for null in nulls], axis=0) if is_tested else np.ones(length)
    density = smoothed(counts)

    def peak(volume: int) -> DensityPeak:
        seconds = None if tr is None else volume * tr
        height, p_value = float(density[volume]), float(p_values[volume])
        sides = _segments_around(runs, volume, min_dist // 2, tr)
        is_amplitude = p_value <= LEVEL and is_mainly_amplitude(sides)
        return DensityPeak(
            volume, seconds, height, p_value, *_nearest(events, seconds), is_amplitude
        )

    peaks = [peak(int(volume)) for volume in find_peaks(density, distance=max(min_dist // 2, 1))[0]]
    peaks.sort(key=lambda peak: -peak.density)
    high = np.max([null.high for null in nulls], axis=0)
    condition, mean = runs[0].condition, nulls[0].mean
    return Density(condition, len(runs), tr, events, counts, density, mean, high, peaks, is_tested)


def p_across_conditions(peak: DensityPeak, densities: Sequence[Density]) -> float:
    """Correct a peak's p-value for the number of tested conditions (Bonferroni)."""
    return min(peak.p_value * max(sum(density.is_tested for density in densities), 1), 1.0)


def confirmed_peaks(density: Density, densities: Sequence[Density]) -> list[DensityPeak]:
    """List a density's peaks that stay significant when corrected for the conditions too."""
    return [p for p in density.significant_peaks if p_across_conditions(p, densities) <= LEVEL]


def density_tables(densities: Sequence[Density]) -> list[Filled]:
    """Return the tables of all conditions' curves and peaks."""
    curves = (
        (*d.condition, volume, count, *(float(f"{value:.5g}") for value in values))
        for d in densities
        for volume, (count, *values) in enumerate(
            zip(d.counts, d.density, d.null_mean, d.null_high, strict=True)
        )
    )
    peaks = (
        (*d.condition, *astuple(peak)[:-1], p_across_conditions(peak, densities))
        for d in densities
        for peak in d.peaks
    )
    return [DENSITY.of(curves), PEAKS.of(peaks)]


def _null_counts(
    runs: Sequence[Run],
    length: int,
    tr: float | None,
    in_time: bool,
    random: np.random.Generator,
) -> np.ndarray:
    """Draws × volumes: the counts, if each run's change points fell wherever they can be found."""
    counts = np.zeros((N_DRAWS, length), dtype=np.int32)
    for run in runs:
        timeline, min_dist = run.timeline, run.settings.min_dist
        # Joined recordings are searched one by one, so each keeps its own number of points.
        for part in timeline.segments(()):
            kept = timeline.kept[timeline.split(part.start) : timeline.split(part.stop)]
            n_points = sum(part.start <= p < part.stop for p in run.change_points or ())
            if not n_points:
                continue
            weights = np.diff(kept, prepend=kept[0] - 1) if in_time else np.ones(len(kept))
            rows = sample_null_positions(n_points, weights, int(min_dist), random)
            volumes = on_clock(kept[rows], run, tr).clip(max=length - 1)
            np.add.at(counts, (np.arange(N_DRAWS)[:, None], volumes), 1)
    return counts


def sample_null_positions(
    n_points: int, weights: np.ndarray, min_dist: int, random: np.random.Generator
) -> np.ndarray:
    """Draw rows, as draws × points, that keep δ from each other and from the ends.

    A placement is as likely as the product of its rows' weights.
    """
    # A method may have packed its points closer than δ.
    min_dist = min(min_dist, len(weights) // (n_points + 1))
    # Each point lies some rows past its earliest place, and the next at least as many.
    slack = len(weights) - (n_points + 1) * min_dist
    totals, ways = [], np.ones(slack + 1)
    for number in range(1, n_points + 1):
        ways = np.cumsum(ways * weights[number * min_dist :][: slack + 1])
        ways /= ways[-1]
        totals.append(ways)
    rows, late = np.empty((N_DRAWS, n_points), dtype=int), np.full(N_DRAWS, slack)
    for number in range(n_points, 0, -1):
        total = totals[number - 1]
        late = np.searchsorted(total, random.random(N_DRAWS) * total[late])
        rows[:, number - 1] = number * min_dist + late
    return rows


def _segments_around(
    runs: Sequence[Run], volume: int, margin: int, tr: float | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the series before and after each change point near a volume, in runs of equal ROIs."""
    names = usual_rois(readable := [run for run in runs if run.has_series])
    for run in (run for run in readable if run.rois.names == names):
        for before, after in pairwise(run.segments):
            is_near = abs(on_clock(after.start, run, tr) - volume) <= margin
            if is_near and min(before.n_volumes, after.n_volumes) > 2:
                values, split = run.values(), run.timeline.split(after.start)
                yield values[split - before.n_volumes : split], values[split:][: after.n_volumes]


def _nearest(events: Sequence[Event], seconds: float | None) -> tuple[str | None, float | None]:
    if seconds is None or not events:
        return None, None
    event = min(events, key=lambda event: abs(seconds - event.onset))
    return event.name, round(seconds - event.onset, 6)
