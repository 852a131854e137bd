"""The whole analysis of one condition or comparison, from its runs to its findings."""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from fabisearch_cli.intersubject.changes import describe, sides_of
from fabisearch_cli.intersubject.cohort import Cohort
from fabisearch_cli.intersubject.edges import without_transients
from fabisearch_cli.intersubject.model import LEVEL, Model, corrected_p, critical_value
from fabisearch_cli.intersubject.points import chosen_peaks
from fabisearch_cli.intersubject.results import EffectCurve, Findings, SharedPoint
from fabisearch_cli.intersubject.scan import SHORTEST_WINDOW, scan, windows_for
from fabisearch_cli.intersubject.scores import FEWEST_VOLUMES, Scores
from fabisearch_cli.intersubject.timing import N_BOOTSTRAP, Neighbourhood
from fabisearch_cli.runtime import Progress


class NotTestable(Exception):
    """The data cannot give a significant result. The message says why, as part of a sentence."""


def analyse(
    cohort: Cohort,
    model: Model,
    communities: Sequence[str],
    window: int | None,
    random: np.random.Generator,
    progress: Progress,
) -> Findings:
    """Find when the subjects change together, or the sides differently, and what changes.

    `communities` names each ROI's. Without a `window`, in volumes, a range of them is tested.
    """
    windows = _windows(cohort.n_volumes, window)
    if model.smallest_p >= LEVEL:
        raise NotTestable(
            f"{cohort.n_subjects} subjects are too few to reach p < {LEVEL} with this design"
        )
    # More threads would make the last bits, and so the ties, depend on the machine.
    with threadpool_limits(1):
        scores = Scores(without_transients(cohort), progress)
        return findings_of(scores, model, communities, windows, random, progress)


def _windows(n_volumes: int, window: int | None) -> list[int]:
    if window is None:
        if windows := windows_for(n_volumes):
            return windows
        raise NotTestable(f"the runs have {n_volumes} volumes, and it takes {3 * SHORTEST_WINDOW}")
    if not FEWEST_VOLUMES <= window <= n_volumes // 2:
        raise NotTestable(
            f"a window of {window} volumes does not fit; with runs of {n_volumes} volumes it must "
            f"be from {FEWEST_VOLUMES} to {n_volumes // 2}"
        )
    return [window]


def findings_of(
    scores: Scores,
    model: Model,
    communities: Sequence[str],
    windows: Sequence[int],
    random: np.random.Generator,
    progress: Progress,
) -> Findings:
    """Do as `analyse`, for runs that are already whitened."""
    cohort = scores.cohort
    tests = scan(scores, model, windows, progress)
    if not tests.curves:
        raise NotTestable("at no time do enough subjects have usable volumes on both sides")
    main, peaks = chosen_peaks(tests)
    is_comparison = cohort.is_paired or model.is_between_groups

    samples = model.resampled(N_BOOTSTRAP, random)
    around = [None, *(peak.time for peak in peaks), None]
    timings, own_times = [], []
    for peak, previous, following in zip(peaks, around, around[2:], strict=False):
        neighbourhood = Neighbourhood(scores, peak, previous, following)
        timings.append(neighbourhood.shared_time(model, samples))
        own_times.append(() if is_comparison else tuple(neighbourhood.own_times(timings[-1].time)))

    sides = sides_of([timing.time for timing in timings], [peak.window for peak in peaks], cohort)
    changes, segments = (
        describe(scores, model, sides, communities, not is_comparison, progress)
        if peaks
        else ([], ())
    )
    points = tuple(
        SharedPoint(
            timing.time,
            peak.p_value,
            peak.effect,
            timing.low,
            timing.high,
            peak.window,
            timing.n_subjects,
            own,
            change,
        )
        for peak, timing, own, change in zip(peaks, timings, own_times, changes, strict=True)
    )
    curves = {
        curve.window: EffectCurve(
            curve.window,
            curve.times,
            curve.effects,
            critical_value(tests.maxima) * curve.standard_errors,
            corrected_p(curve.statistics, tests.maxima),
        )
        for curve in tests.curves
    }
    return Findings(
        cohort.n_volumes,
        cohort.tr,
        model.n_draws,
        float(corrected_p(tests.maxima[0], tests.maxima)),
        curves[main.window],
        tuple(curves.values()),
        points,
        segments,
        cohort.transients,
    )
