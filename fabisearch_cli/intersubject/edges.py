"""Find the transients at the runs' ends, which all subjects share and which are no change."""

from collections.abc import Sequence

import numpy as np

from fabisearch_cli.intersubject.cohort import (
    SETTLING_SECONDS,
    SETTLING_VOLUMES,
    Cohort,
    Transients,
)
from fabisearch_cli.intersubject.whitening import standardized, unit_rows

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


def without_transients(cohort: Cohort) -> Cohort:
    """Return the cohort less each end's stretch of atypical amplitude or mean signal."""
    runs, tr = cohort.runs[:: -(-len(cohort.runs) // _MOST_RUNS)], cohort.tr
    series = [standardized(run.load()) for run in runs]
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
        pattern = unit_rows(np.mean(patterns, axis=0))
    return Cohort(cohort.runs, tr, Transients(round(start, 1), round(end, 1), pattern))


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
