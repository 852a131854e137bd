"""The three methods behind one call: arrays in, tested splits out."""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.detection.published import published_candidates
from fabisearch_cli.detection.scan import scan
from fabisearch_cli.detection.stationary import Evidence, check_candidates
from fabisearch_cli.runtime import Runtime, digest
from fabisearch_cli.settings import Settings


@dataclass(frozen=True)
class Split:
    """A candidate; positions are numbers of rows before them."""

    row: int
    p_value: float
    p_adjusted: float
    p_stationary: float
    accepted: bool
    accepted_by_permutation: bool | None = None
    interval: tuple[int, int] | None = None
    evidence_peak: int | None = None


def find_splits(
    series: np.ndarray,
    values: np.ndarray,
    volumes: np.ndarray,
    rank: int,
    settings: Settings,
    runtime: Runtime,
) -> tuple[list[Split], np.ndarray]:
    """The candidates, and the stationary score of every split.

    `values` is `series` after the shift, and `volumes` numbers their rows in time.
    """
    if settings.method == "scan":
        return _scan_splits(series, volumes, settings, runtime)
    from scipy.stats import false_discovery_control

    if settings.method == "ncpd":
        p_values = _ncpd_p_values(series, rank, settings, runtime)
    else:
        p_values = published_candidates(values, rank, settings, runtime)
    adjusted = false_discovery_control(list(p_values.values())).tolist() if p_values else []

    runtime.progress.stage("Stationary check", 0)
    evidence = Evidence(series, volumes, settings.min_dist, settings.seed, list(p_values))
    checked = check_candidates(evidence, list(p_values), settings.alpha)
    splits = []
    for (row, p_value), p_adjusted in zip(p_values.items(), adjusted, strict=True):
        p_stationary, peak = checked[row]
        by_paper = p_adjusted < settings.alpha
        accepted = by_paper and (p_stationary < settings.alpha or not settings.stationary_check)
        splits.append(Split(row, p_value, p_adjusted, p_stationary, accepted, by_paper, None, peak))
    return splits, evidence.curve()


def _scan_splits(
    series: np.ndarray, volumes: np.ndarray, settings: Settings, runtime: Runtime
) -> tuple[list[Split], np.ndarray]:
    runtime.progress.stage("Scanning", 0)
    evidence = Evidence(series, volumes, settings.min_dist, settings.seed)
    splits = [
        Split(
            point.split,
            point.verdict.p_value,
            point.verdict.p_adjusted,
            point.verdict.p_adjusted,
            accepted=point.interval is not None,
            interval=(point.interval.low, point.interval.high) if point.interval else None,
        )
        for point in scan(evidence, settings.min_dist, settings.alpha)
    ]
    return splits, evidence.curve()


def _ncpd_p_values(
    series: np.ndarray, rank: int, settings: Settings, runtime: Runtime
) -> dict[int, float]:
    def work() -> list[tuple[int, float]]:
        from fabisearch_cli.detection.ncpd import ncpd_candidates

        found = ncpd_candidates(
            series, rank, settings.min_dist, settings.n_reps, settings.seed, runtime
        )
        return list(found.items())

    depends_on = {
        "data": digest(series),
        "rank": rank,
        **settings.pick("min_dist", "n_reps", "seed"),
    }
    return dict(runtime.checkpoints.remember("ncpd", depends_on, work))
