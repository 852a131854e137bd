"""A whole default run, stage by stage, beside an estimate of what R would need.

Usage: python -m benchmarks.whole_run [gordfmri.csv]
"""

import sys
import time
from collections import defaultdict

import numpy as np

from benchmarks import competitors
from benchmarks.common import logged_fits, print_table, reference_run
from fabisearch_cli import extract
from fabisearch_cli.analysis.pipeline import analyze
from fabisearch_cli.nmf.fit import shifted
from fabisearch_cli.nmf.rank import EARLY_ITERATIONS
from fabisearch_cli.report.run.run_summary import summarize
from fabisearch_cli.runtime import Progress, Runtime

_R_ROWS, _R_RANKS = 70, (3, 11)


class StageClock(Progress):
    def __init__(self) -> None:
        self.seconds: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
        self._name, self._since = "", np.zeros(2)

    def stage(self, name: str, total: float) -> None:
        now = np.array([time.perf_counter(), time.process_time()])
        if self._name:
            self.seconds[self._name] += now - self._since
        self._name, self._since = name.split(",")[0].rstrip(" 0123456789"), now


def main() -> None:
    series = extract(reference_run(sys.argv[1:]))
    clock = StageClock()
    with logged_fits() as fits, Runtime(progress=clock) as runtime:
        analysis = analyze(series, runtime)
    clock.stage("", 0)
    print("\n".join(summarize(analysis)))
    total = np.sum(list(clock.seconds.values()), axis=0)
    stages = clock.seconds | {f"All, on {runtime.jobs} cores": total}
    print_table(
        ["Stage", "Seconds", "CPU seconds"],
        [(name, *(f"{s:.1f}" for s in both)) for name, both in stages.items()],
    )

    # The published procedure finishes every start. R also refits blocks, which is not counted.
    published = {
        key: series.settings.n_runs if key[2].startswith(("search", "rank")) else len(done)
        for key, done in fits.items()
    }
    searched = [key for key in fits if key[2] == "search"]
    share = sum(len(fits[key]) for key in searched) / sum(published[key] for key in searched)
    print(f"Of its starts the search ran {share:.0%}.")
    if in_r := competitors.r_package(shifted(series.values, 100)[:_R_ROWS], _R_RANKS):
        per_row = np.polynomial.Polynomial.fit(_R_RANKS, np.array(in_r) / _R_ROWS, 1)
        seconds = sum(
            n * np.mean([i for i in fits[key] if i > EARLY_ITERATIONS]) * key[0] * per_row(key[1])
            for key, n in published.items()
        )
        print(
            f"Estimate for R: {seconds / 3600:.1f} CPU hours, {seconds / total[1]:.0f} times ours "
            f"per core, for the {sum(published.values())} fits of the published procedure."
        )


if __name__ == "__main__":
    main()
