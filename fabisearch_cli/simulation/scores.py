"""Score detected change points and networks against the truth, as Ondrus et al. do."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fabisearch_cli.core.timeline import Segment
from fabisearch_cli.networks.adjacency import link_clusters
from fabisearch_cli.simulation.designs import Simulation

Range = tuple[int, int]


def _distances(found: Sequence[int], changes: Sequence[Range]) -> np.ndarray:
    """Return changes × detections; zero within a gradual change's range."""
    rows = [[max(first - point, point - last, 0) for point in found] for first, last in changes]
    return np.array(rows, dtype=float).reshape(len(changes), len(found))


def true_positives(found: Sequence[int], changes: Sequence[Range], margin: int) -> list[bool]:
    """Tell for each true change whether a detection lies within `margin` volumes of it."""
    return [bool((row <= margin).any()) for row in _distances(found, changes)]


def false_positives(found: Sequence[int], changes: Sequence[Range], margin: int) -> int:
    """Count the detections that are more than `margin` volumes from every true change."""
    return int((_distances(found, changes) > margin).all(axis=0).sum())


def hausdorff(found: Sequence[int], changes: Sequence[Range], n_rows: int) -> float | None:
    """Return the Hausdorff distance over the longest true segment, as the article defines it."""
    if not found or not changes:
        return None
    distances = _distances(found, changes)
    longest = np.diff([0, *((a + b) / 2 for a, b in changes), n_rows]).max()
    return float(max(distances.min(axis=0).max(), distances.min(axis=1).max()) / longest)


def hausdorff_as_published(
    found: Sequence[int], changes: Sequence[Range], n_rows: int
) -> float | None:
    """Return it as the authors' script does: of detections within 10, over the run's length."""
    near = [point for point in found if not false_positives([point], changes, 10)]
    if not near:
        return None
    distances = _distances(near, changes)
    return float(max(distances.min(axis=0).max(), distances.min(axis=1).max()) / n_rows)


def network_accuracy(consensus: np.ndarray, segment: Segment, simulation: Simulation) -> float:
    """Return the share of ROI pairs that are as in the true segment that overlaps most."""
    bounds = [0, *((a + b) / 2 for a, b in simulation.changes), len(simulation.values)]
    overlaps = [
        min(stop, segment.stop) - max(start, segment.start) for start, stop in pairwise(bounds)
    ]
    membership = simulation.memberships[int(np.argmax(overlaps))]
    linked = link_clusters(consensus, len(set(membership.tolist()))) > 0
    right = linked == (membership[:, None] == membership)
    return float(right[~np.eye(len(right), dtype=bool)].mean())
