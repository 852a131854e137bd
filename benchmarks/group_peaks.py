"""How often the group's density has a significant peak where changes are evenly spread.

Usage: python -m benchmarks.group_peaks [STUDIES]

The change points are drawn, not detected, so this measures the group's test alone.
"""

import sys
from collections.abc import Callable

import numpy as np

from benchmarks.common import print_table
from benchmarks.made_up_runs import array_run
from fabisearch_cli.core.timeline import Timeline
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.settings import make_settings
from fabisearch_cli.study.density import Density, density_of
from fabisearch_cli.study.roster import placed_in_study

N_RUNS, N_VOLUMES, MIN_DIST = 20, 300, 35
Stretches = list[tuple[int, int]]


def _own_gaps(random: np.random.Generator) -> Stretches:
    starts = np.sort(random.choice(np.arange(20, N_VOLUMES - 20, 20), 4, replace=False)).tolist()
    stops = [start + int(random.integers(1, 20)) for start in starts]
    return list(zip([int(random.integers(10)), *stops], [*starts, N_VOLUMES], strict=True))


# A run's kept volumes, and whether changes also happen while it is censored.
DESIGNS: dict[str, tuple[Callable[[np.random.Generator], Stretches], bool]] = {
    "All volumes kept": (lambda _: [(0, N_VOLUMES)], False),
    "The first 80 dropped": (lambda _: [(80, N_VOLUMES)], False),
    "The same 60 censored in all runs": (lambda _: [(0, 110), (170, N_VOLUMES)], False),
    "The same, with changes during them": (lambda _: [(0, 110), (170, N_VOLUMES)], True),
    "Four stretches of each run's own": (_own_gaps, True),
}


def evenly_spread(
    n_points: int, kept: np.ndarray, in_time: bool, random: np.random.Generator
) -> list[int]:
    """By trial and error, so as to owe nothing to the test's own way of placing points."""
    while True:
        times = random.choice(np.arange(N_VOLUMES) if in_time else kept, n_points)
        rows = np.sort(np.searchsorted(kept, times))
        if np.diff([0, *rows, len(kept)]).min() >= MIN_DIST:
            return [int(volume) for volume in kept[rows]]


def studied(design: str, study: int, shared_by: int = 0) -> Density:
    """In `shared_by` of the runs, the one change is within three volumes of 220."""
    stretches_of, in_time = DESIGNS[design]
    random = stream(study, design)
    runs = []
    for number in range(N_RUNS):
        stretches = stretches_of(random)
        kept = np.concatenate([np.arange(*stretch) for stretch in stretches])
        points = evenly_spread(int(random.integers(4)), kept, in_time, random)
        if number < shared_by:
            points = [int(kept[np.searchsorted(kept, random.integers(217, 224))])]
        settings = make_settings({"min_dist": MIN_DIST})
        timeline, values = Timeline(N_VOLUMES, kept), np.empty((len(kept), 0))
        runs.append(array_run(f"n-{number}", values, points, timeline=timeline, settings=settings))
    return density_of(placed_in_study(runs), (), None, study)


def main(n_studies: int = 200) -> None:
    def share(design: str, shared_by: int) -> str:
        found = [bool(studied(design, n, shared_by).significant_peaks) for n in range(n_studies)]
        return f"{np.mean(found):.1%}"

    print_table(
        [f"{n_studies} studies of {N_RUNS} runs", "No shared change", "One shared by half"],
        [(design, share(design, 0), share(design, N_RUNS // 2)) for design in DESIGNS],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
