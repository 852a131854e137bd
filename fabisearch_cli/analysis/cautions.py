"""Words the reasons to doubt a result: head motion, `min_dist`, the solver and the rank."""

from collections.abc import Iterator, Sequence

import numpy as np

from fabisearch_cli.analysis.findings import Candidate
from fabisearch_cli.analysis.requirements import join_rows
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.core.signals import decorrelation_time
from fabisearch_cli.detection.method import method_of
from fabisearch_cli.nmf.rank import RankEstimate
from fabisearch_cli.settings import Settings
from fabisearch_cli.wording import listed

NEAR_VOLUMES = 5
FAR_FROM_PEAK = 10
_SPIKE_MM = 0.5
_MOTION_RATIO, _MOTION_STEP_MM = 2, 0.1
_ENOUGH_STARTS = 50
_FEWEST_INDEPENDENT = 4
_NEAR_LIMIT = 0.1
_CONVERGING = ("als", "sparse")


def motion_around(
    displacement: np.ndarray | None, volume: int, min_dist: int
) -> tuple[float | None, float | None, float | None]:
    """Return the largest displacement near the volume, and the means over δ on each side."""

    def within(start: int, stop: int) -> np.ndarray:
        part = np.empty(0) if displacement is None else displacement[max(start, 0) : stop]
        return np.asarray(part[np.isfinite(part)])

    near = within(volume - NEAR_VOLUMES, volume + NEAR_VOLUMES + 1)
    before, after = within(volume - min_dist, volume), within(volume, volume + min_dist)
    if not (near.size and before.size and after.size):
        return None, None, None
    return (
        round(float(near.max()), 4),
        round(float(before.mean()), 4),
        round(float(after.mean()), 4),
    )


def about_change_points(candidates: Sequence[Candidate], settings: Settings) -> Iterator[str]:
    """Warn of change points that coincide with head motion."""
    spike = min(_SPIKE_MM, settings.fd_threshold or _SPIKE_MM)
    for c in candidates:
        if not c.accepted or c.fd_near is None or c.fd_before is None or c.fd_after is None:
            continue
        calm, restless = sorted([c.fd_before, c.fd_after])
        if c.fd_near > spike:
            yield (
                f"The change point at {c.change_point} sits on a motion spike (framewise "
                f"displacement {c.fd_near:.2f} mm within {NEAR_VOLUMES} volumes)."
            )
        elif restless > max(_MOTION_RATIO * calm, calm + _MOTION_STEP_MM):
            yield (
                f"Head motion changes at {c.change_point} too: mean framewise displacement is "
                f"{c.fd_before:.2f} mm before and {c.fd_after:.2f} mm after."
            )


def about_min_dist(candidates: Sequence[Candidate], series: RoiSeries) -> Iterator[str]:
    """Warn where `min_dist` cut an interval short, left a run unsearched, or is very short."""
    timeline, min_dist = series.timeline, series.settings.min_volumes
    accepted = [candidate for candidate in candidates if candidate.accepted]
    segments = timeline.segments([candidate.change_point for candidate in accepted])
    first_row = {s.stop: timeline.split(s.start) for s in segments}
    last_row = {s.start: timeline.split(s.stop) for s in segments}
    # A quantile of a truncated posterior lies near its limit, not on it.
    near_limit = min_dist * (1 + _NEAR_LIMIT)
    cut = [
        c.change_point
        for c in accepted
        if c.ci_low is not None and c.ci_high is not None
        if timeline.split(c.ci_low) - first_row[c.change_point] <= near_limit
        or last_row[c.change_point] - timeline.split(c.ci_high) <= near_limit
    ]
    if cut:
        yield (
            f"--min-dist ({min_dist} volumes) cut short the 95% interval of {listed(cut)}: the "
            "change may lie outside it, closer to the next change or to the end of the run. Try a "
            "smaller --min-dist."
        )
    parts = timeline.segments([])
    if short := [f"{p.start + 1}–{p.stop}" for p in parts if 0 < p.n_volumes <= 2 * min_dist]:
        yield (
            f"Volumes {listed(short)} of these joined runs are too few to be searched with "
            f"--min-dist {min_dist}."
        )
    tau = decorrelation_time(series.values, join_rows(timeline))
    short_segments = [s for s in segments if s.n_volumes < _FEWEST_INDEPENDENT * tau]
    if accepted and short_segments:
        spans = listed([f"{s.start + 1}–{s.stop}" for s in short_segments])
        yield (
            f"Volumes {spans} hold fewer than {_FEWEST_INDEPENDENT} independent observations, as "
            f"the run's decorrelation time is {tau:.0f} volumes. Consider a larger --min-dist."
        )


def about_solver(settings: Settings) -> Iterator[str]:
    """Warn of a solver with which FaBiSearch misses changes."""
    if method_of(settings).factorises and settings.algorithm in _CONVERGING:
        yield (
            f"--algorithm {settings.algorithm} converges, and then fits two networks as well as "
            "one, so the search and its test miss changes. Use kl or euclidean."
        )


def about_rank(estimate: RankEstimate, settings: Settings) -> Iterator[str]:
    """Warn of a rank that rests on few starts, or that reached its limit."""
    own, shuffled = estimate.losses, estimate.shuffled_losses
    if own and settings.n_runs < _ENOUGH_STARTS:
        yield (
            f"The rank was chosen from only {settings.n_runs} starts, and may be too low to show "
            f"a change. Use --n-runs {_ENOUGH_STARTS} or more, or fix --rank."
        )
    if len(own) > 1 and own[-2] - own[-1] > shuffled[-2] - shuffled[-1]:
        yield f"The rank search stopped at {estimate.rank}, the highest rank that fits this run."
