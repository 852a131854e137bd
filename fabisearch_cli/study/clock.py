"""One clock for runs whose TRs differ."""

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
