"""Compare times across runs: one clock where TRs differ, and the agreement of change points."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fabisearch_cli.core.run import Run


def common_tr(runs: Sequence[Run]) -> float | None:
    """Return the TR whose volumes the group's tables count: the commonest, then the shortest.

    None if any run has no TR; the runs are then compared volume by volume.
    """
    counts = Counter(run.timeline.tr or 0.0 for run in runs)
    return None if 0.0 in counts else min(counts, key=lambda tr: (-counts[tr], tr))


def on_clock(volumes: ArrayLike, run: Run, tr: float | None) -> np.ndarray:
    """Convert a run's volume numbers to the nearest ones at the common `tr`."""
    scale = run.timeline.tr / tr if tr and run.timeline.tr else 1.0
    return np.asarray(np.rint(np.multiply(volumes, scale)), dtype=int)


def n_matched(first: Sequence[int], second: Sequence[int], margin: float) -> int:
    """Count the most pairs within `margin` of each other, using each point once."""
    a, b = sorted(first), sorted(second)
    matched = 0
    while a and b:
        if abs(a[-1] - b[-1]) <= margin:
            matched += 1
            del a[-1], b[-1]
        else:
            max(a, b, key=lambda points: points[-1]).pop()
    return matched


def f1(first: Sequence[int], second: Sequence[int], margin: float) -> float | None:
    """Return the F1 score of the matches, or None for two empty lists, which show no agreement."""
    total = len(first) + len(second)
    return 2 * n_matched(first, second, margin) / total if total else None
