"""Time the states of a large study, beside one eigendecomposition for each subject.

Usage: python -m benchmarks.state_scaling [RUNS]

The runs have 200 volumes and 333 ROIs, and are drawn whenever they are read, which is not counted.
"""

import sys
import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import hardware, peak_megabytes, print_table
from benchmarks.made_up_runs import in_states
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.states.connectivity import state_connectivity
from fabisearch_cli.states.estimate import estimate_states
from fabisearch_cli.states.features import SegmentedRun

N_ROIS, LENGTH = 333, 50


def main(n_runs: str = "1000") -> None:
    states, drawing = stream(0, "states").integers(7, size=(4, N_ROIS)), []

    def load(number: int) -> np.ndarray:
        began, random = time.process_time(), stream(number, "run")
        values = in_states(list(random.permutation(states)), LENGTH, random)
        drawing.append(time.process_time() - began)
        return values

    def clock() -> float:
        return time.process_time() - sum(drawing)

    kept, numbers = np.arange(4 * LENGTH), range(int(n_runs))
    runs = [SegmentedRun(n, partial(load, n), kept, (LENGTH,) * 4, 2.0) for n in numbers]
    times = [clock()]
    found = estimate_states(runs, None, 0)
    times.append(clock())
    state_connectivity(runs, found.paths, found.n_states, N_ROIS)
    times.append(clock())
    for run in runs[::10]:
        np.linalg.eigh(np.cov(run.load().T))
    seconds = [*np.diff(times), 10 * (clock() - times[-1])]
    peak = peak_megabytes()
    print(f"{hardware()}; {n_runs} runs, {found.n_states} states, peak memory {peak:.0f} MB")
    steps = "States and their test", "Mean connectivity", "One eigendecomposition a subject"
    print_table(["Step", "CPU s"], zip(steps, (f"{s:.1f}" for s in seconds), strict=True))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
