"""Reasons to doubt a result: head motion, a misplaced point, an unsteady rank."""

from collections.abc import Iterator, Sequence

import numpy as np

from fabisearch_cli.analysis.findings import Candidate
from fabisearch_cli.detection.method import method_of
from fabisearch_cli.nmf.rank import RankEstimate
from fabisearch_cli.settings import Settings

NEAR_VOLUMES = 5
FAR_FROM_PEAK = 10
_SPIKE_MM = 0.5
_MOTION_RATIO, _MOTION_STEP_MM = 2, 0.1
_ENOUGH_STARTS = 50
_CONVERGING = ("als", "sparse")


def motion_around(
    displacement: np.ndarray | None, volume: int, min_dist: int
) -> tuple[float | None, float | None, float | None]:
    """The largest displacement near the volume, and the means over δ volumes on each side."""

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


def about_solver(settings: Settings) -> Iterator[str]:
    if method_of(settings).factorises and settings.algorithm in _CONVERGING:
        yield (
            f"--algorithm {settings.algorithm} converges, and then fits two networks as well as "
            "one, so the search and its test miss changes. Use kl or euclidean."
        )


def about_rank(estimate: RankEstimate, settings: Settings) -> Iterator[str]:
    own, shuffled = estimate.losses, estimate.shuffled_losses
    if own and settings.n_runs < _ENOUGH_STARTS:
        yield (
            f"The rank was chosen from only {settings.n_runs} starts, and may be too low to show "
            f"a change. Use --n-runs {_ENOUGH_STARTS} or more, or fix --rank."
        )
    if len(own) > 1 and own[-2] - own[-1] > shuffled[-2] - shuffled[-1]:
        yield f"The rank search stopped at {estimate.rank}, the highest rank that fits this run."
