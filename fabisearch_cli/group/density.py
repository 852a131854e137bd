"""Where in a run people's change points gather, against points that only keep their distance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from fabisearch_cli.group.change_points import Member
from fabisearch_cli.inputs.series import Event
from fabisearch_cli.runtime.streams import stream

_DRAWS = 999
_LEVEL = 0.05


@dataclass(frozen=True)
class Peak:
    volume: int
    time_s: float | None
    density: float
    p_value: float  # corrected for looking along the whole run
    event: str | None
    seconds_after_event: float | None


@dataclass(frozen=True)
class Density:
    slot: tuple[str, str]
    n_runs: int
    tr: float | None
    events: Sequence[Event]
    counts: np.ndarray
    density: np.ndarray  # change points per run and volume
    null_mean: np.ndarray
    null_high: np.ndarray  # by chance the density crosses this anywhere in 5% of studies
    peaks: list[Peak]  # highest first


def density_of(
    members: Sequence[Member], events: Sequence[Event], bandwidth: float | None, seed: int
) -> Density:
    length = max(member.n_volumes for member in members)
    min_dist = min(member.run.record["settings"]["min_dist"] for member in members)
    random = stream(seed, "density null", *members[0].slot)
    counts = np.zeros((1 + _DRAWS, length), dtype=np.float32)
    for member in members:
        counts[0, member.change_points] += 1
        own_dist = member.run.record["settings"]["min_dist"]
        scattered = scatter(len(member.change_points), member.n_volumes, own_dist, random)
        counts[np.arange(1, 1 + _DRAWS)[:, None], scattered] += 1
    curves = gaussian_filter1d(counts, bandwidth or min_dist / 3, mode="constant") / len(members)

    mean, spread = curves.mean(axis=0), curves.std(axis=0)
    # Near the ends the null hardly varies, and any ripple would stand out.
    spread = np.maximum(spread, spread.max() / 4 + 1e-12)
    standardized = (curves - mean) / spread
    maxima = standardized[1:].max(axis=1)
    trs = {member.run.record["tr"] for member in members}
    tr = trs.pop() if len(trs) == 1 else None

    def peak(volume: int) -> Peak:
        p_value = (1 + int(np.sum(maxima >= standardized[0, volume]))) / (1 + _DRAWS)
        seconds = None if tr is None else volume * tr
        return Peak(volume, seconds, float(curves[0, volume]), p_value, *_nearest(events, seconds))

    peaks = [
        peak(int(volume)) for volume in find_peaks(curves[0], distance=max(min_dist // 2, 1))[0]
    ]
    high = mean + np.quantile(maxima, 1 - _LEVEL) * spread
    peaks.sort(key=lambda peak: -peak.density)
    return Density(
        members[0].slot,
        len(members),
        tr,
        events,
        counts[0].astype(int),
        curves[0].copy(),
        mean,
        high,
        peaks,
    )


def scatter(
    n_points: int, n_volumes: int, min_dist: int, random: np.random.Generator
) -> np.ndarray:
    """Draws × points, uniform among placements that keep δ from each other and the ends."""
    slack = max(n_volumes - (n_points + 1) * min_dist, 0)
    free = np.sort(random.integers(0, slack + 1, (_DRAWS, n_points)), axis=1)
    return np.asarray(free + min_dist * np.arange(1, n_points + 1))


def _nearest(events: Sequence[Event], seconds: float | None) -> tuple[str | None, float | None]:
    if seconds is None or not events:
        return None, None
    event = min(events, key=lambda event: abs(seconds - event.onset))
    return event.name, round(seconds - event.onset, 6)
