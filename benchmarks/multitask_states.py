"""Do the multitask study's segments group by task?

Usage: python -m benchmarks.multitask_states OUT, after `fabisearch group OUT`.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from fabisearch_cli.results.folder import ResultsFolder


def main(out: str) -> None:
    record = ResultsFolder(Path(out)).runs()[0].record
    segments = pd.read_csv(Path(out, "group/motifs.csv")).set_index(["stem", "segment"])

    def task(start: int, stop: int) -> str:
        begin, end = start * record["tr"], stop * record["tr"]
        overlaps = [
            min(end, e["onset"] + e["duration"]) - max(begin, e["onset"]) for e in record["events"]
        ]
        return str(record["events"][int(np.argmax(overlaps))]["name"])

    tasks = pd.Series(list(map(task, segments.start, segments.stop)), segments.index)
    print("Highest peaks:", sorted(pd.read_csv(Path(out, "group/peaks.csv")).volume[:7]))
    for kind in ("within", "across"):
        closest = zip(segments[f"{kind}_stem"], segments[f"{kind}_segment"], strict=True)
        share = np.mean(tasks[list(closest)].to_numpy() == tasks.to_numpy())
        print(f"The closest segment {kind} subjects is of the same task for {share:.0%}.")
    states = segments.state.fillna(0).astype(int)
    print(f"Adjusted Rand index of states and tasks: {adjusted_rand_score(tasks, states):.2f}")
    print(pd.crosstab(states, tasks, colnames=["task"]))


if __name__ == "__main__":
    main(*sys.argv[1:])
