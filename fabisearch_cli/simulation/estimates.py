"""Summarise a simulation study's scores over its data sets, with 95% confidence intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from fabisearch_cli.simulation import scores

# An interval is judged for a detection this close to a true change.
_NEAR = 20
# The points that a rule reports for a data set.
Reported = Callable[[dict[str, Any]], list[dict[str, Any]]]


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
        hits = [scores.true_positives(points, changes, margin) for points in found]
        measures[f"tp_{margin}"] = [proportion(column) for column in zip(*hits, strict=True)]
        measures[f"fp_{margin}"] = [
            rate([scores.false_positives(points, changes, margin) for points in found])
        ]
    for measure in (scores.hausdorff, scores.hausdorff_as_published):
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
