"""One clock for runs whose TRs differ."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fabisearch_cli.study.members import Member


def common_tr(members: Sequence[Member]) -> float | None:
    """Return the TR whose volumes the group's tables count: the commonest, then the shortest.

    None if any run has no TR; the runs are then compared volume by volume.
    """
    counts = Counter(member.timeline.tr or 0.0 for member in members)
    return None if 0.0 in counts else min(counts, key=lambda tr: (-counts[tr], tr))


def on_clock(volumes: ArrayLike, member: Member, tr: float | None) -> np.ndarray:
    """Convert a run's volume numbers to the nearest ones at the common `tr`."""
    scale = member.timeline.tr / tr if tr and member.timeline.tr else 1.0
    return np.asarray(np.rint(np.multiply(volumes, scale)), dtype=int)
