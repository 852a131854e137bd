"""Choose the change points among the peaks of a scan."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks, peak_prominences

from fabisearch_cli.intersubject.model import LEVEL, corrected_p
from fabisearch_cli.intersubject.scan import Curve, Scan

# A peak must fall by this share of its height on both sides. A drift does not, nor does a
# transient at the run's edge.
LEAST_PROMINENCE = 0.3
# With many subjects even the ripples beside a large change are significant.
LEAST_SHARE_OF_LARGEST = 0.1


@dataclass(frozen=True)
class Peak:
    """A significant, prominent maximum of the effect at one window."""

    time: int
    window: int
    effect: float
    prominence: float
    p_value: float
    significant: range  # the volumes between the nearest tests that are not significant


def peaks_of(curve: Curve, maxima: np.ndarray) -> list[Peak]:
    """Return a curve's peaks that are at least its window apart, the highest first."""
    places = find_peaks(curve.effects)[0]
    places = places[np.argsort(-curve.effects[places], kind="stable")]
    prominences = peak_prominences(curve.effects, places)[0]
    p_values = corrected_p(curve.statistics, maxima)
    bounds = np.r_[curve.times[0] - 1, curve.times[p_values >= LEVEL], curve.times[-1] + 1]
    peaks: list[Peak] = []
    for place, prominence in zip(places, prominences.tolist(), strict=True):
        time, effect, p_value = (v[place].item() for v in (curve.times, curve.effects, p_values))
        is_apart = all(abs(time - peak.time) >= curve.window for peak in peaks)
        if is_apart and p_value < LEVEL and prominence >= LEAST_PROMINENCE * effect:
            around = range(bounds[bounds < time][-1] + 1, bounds[bounds > time][0])
            peaks.append(Peak(time, curve.window, effect, prominence, p_value, around))
    return peaks


def chosen_peaks(scan: Scan) -> tuple[Curve, list[Peak]]:
    """Return the main window's curve, and the change points in the order of time.

    The main window is the one whose peaks have the largest sum of squared prominences. Other
    windows add only peaks that are too far from every chosen one to be the same change.
    """
    ranked = sorted(
        ((curve, peaks_of(curve, scan.maxima)) for curve in scan.curves),
        key=lambda pair: (sum(peak.prominence**2 for peak in pair[1]), pair[0].statistics.max()),
        reverse=True,
    )
    main, own = ranked[0]
    least = LEAST_SHARE_OF_LARGEST * max((peak.prominence for peak in own), default=0)
    chosen = [peak for peak in own if peak.prominence >= least]
    for _, peaks in ranked[1:]:
        for peak in peaks:
            if peak.prominence >= least and all(_are_distinct(peak, other) for other in chosen):
                chosen.append(peak)
    return main, sorted(chosen, key=lambda peak: peak.time)


def _are_distinct(one: Peak, other: Peak) -> bool:
    shorter, longer = sorted((one.window, other.window))
    return abs(one.time - other.time) >= max(one.window, 2 * shorter, longer / 2)
