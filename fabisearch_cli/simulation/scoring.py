"""Scores change points and networks as Ondrus et al. do, and holds their published scores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import stats

from fabisearch_cli.core.timeline import Segment
from fabisearch_cli.networks.clusters import link_clusters
from fabisearch_cli.simulation.designs import Simulation

Range = tuple[int, int]
# An interval is judged for a detection this close to a true change.
_NEAR = 20
# The points that a rule reports for a data set.
Reported = Callable[[dict[str, Any]], list[dict[str, Any]]]
# The results of Ondrus, Olds and Cribben (arXiv:2103.06347), over 100 data sets each.
_MEASURES = (
    "rank",
    "tp_1",
    "fp_1",
    "tp_10",
    "fp_10",
    "hausdorff_as_published",
    "network_accuracy",
    "cpu_minutes",
)
_CORES = 48
_FABISEARCH: dict[str, tuple[Any, ...]] = {
    "sim1": (3.1, [], 0.08, [], 0.08, None, 1.0, 16.4 * _CORES),
    "sim2": (5.07, [0.85], 0.18, [0.99], 0.04, 0.0085, 1.0, 17.7 * _CORES),
    "sim3": (
        6.17,
        [0.39, 0.66, 0.49],
        1.57,
        [0.75, 0.81, 0.83],
        0.72,
        0.1369,
        0.9916,
        84.9 * _CORES,
    ),
    "sim4": (7.15, [0.79, 0.79], 0.65, [0.94, 0.96], 0.33, 0.035, 0.9969, 269.0 * _CORES),
    "sim5": (5.02, [0.78, 0.78], 0.56, [0.93, 0.94], 0.25, 0.0468, 0.9968, 14.1 * _CORES),
    "sim6": (6.29, [0.47, 0.51], 1.61, [0.96, 0.94], 0.69, 0.0425, 0.961, 103.8 * _CORES),
    "sim7": (5.4, [0.94], 0.24, [1.0], 0.13, 0.1677, 0.9884, 36.0 * _CORES),
    "sim8": (5.17, [0.67], 0.43, [0.93], 0.17, 0.0615, 0.9995, 23.5 * _CORES),
}
_NCPD: dict[str, tuple[Any, ...]] = {
    "sim1": ([], 0.89),
    "sim2": ([1.0], 0.04),
    "sim3": ([0.57, 0.36, 0.62], 2.12),
    "sim4": ([0.58, 0.54], 3.6),
    "sim5": ([0.49, 0.31], 1.6),
    "sim6": ([0.0, 0.0], 0.0),
    "sim7": ([1.0], 0.79),
    "sim8": ([0.16], 0.69),
}
_BY_METHOD: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "fabisearch": (_MEASURES, _FABISEARCH),
    "ncpd": (("tp_10", "fp_10"), _NCPD),
}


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


@dataclass(frozen=True)
class Estimate:
    """A value, with its 95% confidence interval where there is one."""

    value: float
    low: float | None = None
    high: float | None = None


def proportion(hits: Sequence[bool]) -> Estimate:
    """Return the share of hits, with its Clopper-Pearson interval."""
    interval = stats.binomtest(int(sum(hits)), len(hits)).proportion_ci()
    return Estimate(float(np.mean(hits)), float(interval.low), float(interval.high))


def rate(counts: Sequence[int]) -> Estimate:
    """Return the mean count, with its exact Poisson interval."""
    total, n = sum(counts), len(counts)
    low = stats.gamma.ppf(0.025, total) if total else 0.0
    return Estimate(total / n, float(low) / n, float(stats.gamma.ppf(0.975, total + 1)) / n)


def _mean(values: Sequence[float | None], highest: float = np.inf) -> list[Estimate]:
    known = [value for value in values if value is not None]
    if len(known) < 2:
        return [Estimate(value) for value in known]
    mean, half = np.mean(known), stats.t.ppf(0.975, len(known) - 1) * stats.sem(known)
    return [Estimate(float(mean), float(max(mean - half, 0)), float(min(mean + half, highest)))]


def estimates(datasets: Sequence[dict[str, Any]], reported: Reported) -> dict[str, list[Estimate]]:
    """Return each measure's estimate, or one for each true change if it is measured by change."""
    changes, n_rows = datasets[0]["changes"], datasets[0]["n_volumes"]
    found = [[c["change_point"] for c in reported(dataset)] for dataset in datasets]
    measures = {"rank": _mean([dataset["rank"] for dataset in datasets])}
    for margin in (1, 10):
        hits = [true_positives(points, changes, margin) for points in found]
        measures[f"tp_{margin}"] = [proportion(column) for column in zip(*hits, strict=True)]
        measures[f"fp_{margin}"] = [
            rate([false_positives(points, changes, margin) for points in found])
        ]
    for measure in (hausdorff, hausdorff_as_published):
        measures[measure.__name__] = _mean([measure(points, changes, n_rows) for points in found])
    covered = [
        c["ci_low"] <= last and first <= c["ci_high"]
        for dataset in datasets
        for c in reported(dataset)
        for first, last in changes
        if c["ci_low"] is not None and first - _NEAR <= c["change_point"] <= last + _NEAR
    ]
    measures["interval_coverage"] = [proportion(covered)] if covered else []
    measures["network_accuracy"] = _mean([dataset["network_accuracy"] for dataset in datasets], 1)
    measures["cpu_minutes"] = _mean([dataset["cpu_seconds"] / 60 for dataset in datasets])
    return measures


def published(simulation: str, method: str) -> dict[str, list[float]]:
    """Return each measure's published value, or one for each true change."""
    measures, table = _BY_METHOD.get(method, ((), {}))
    pairs = zip(measures, table.get(simulation, ()), strict=False)
    return {
        name: value if isinstance(value, list) else [value]
        for name, value in pairs
        if value is not None
    }
