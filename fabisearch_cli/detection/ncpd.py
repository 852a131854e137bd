"""Declares `--method ncpd`: change points by spectral clustering (Cribben and Yu, 2017)."""

import warnings
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh
from sklearn import config_context
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import ThreadpoolController

from fabisearch_cli.core.signals import z_scores
from fabisearch_cli.detection.method import (
    Method,
    Problem,
    Split,
    check_text,
    checked_splits,
    checking_rule,
    search_and_test_text,
)
from fabisearch_cli.runtime import digest
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.settings import Settings

_OUTLIER_PERCENTILE = 95
_MEAN_BLOCK = 0.2
_BATCH = 50
# With this many resamples at or below the criterion, more would hardly change the p-value.
_ENOUGH_EXCEEDANCES = 50
# On arrays this small, scikit-learn's checks take longer than its k-means.
_UNCHECKED = {"assume_finite": True, "skip_parameter_validation": True}

# Duplicate ROIs can leave a cluster empty, which does the criterion no harm.
warnings.filterwarnings("ignore", "Number of distinct clusters", ConvergenceWarning)
_thread_pools = ThreadpoolController()


def ncpd_candidates(problem: Problem, n_clusters: int) -> dict[int, float]:
    """Return each candidate with its p-value against the stationary bootstrap."""
    series, settings, runtime = problem.series, problem.settings, problem.runtime
    min_dist, n_reps, seed = settings.min_volumes, settings.n_reps, settings.seed

    @lru_cache(maxsize=4096)
    def centres(start: int, stop: int) -> np.ndarray:
        return _cluster_centres(series[start:stop], n_clusters, stream(seed, "ncpd", start, stop))

    def search(start: int, stop: int) -> list[int]:
        splits = range(start + min_dist, stop - min_dist + 1)
        if not splits:
            return []
        runtime.progress.stage(f"Searching volumes {start} to {stop}", len(splits))
        curve = np.array(
            runtime.map(lambda t: _agreement(centres(start, t), centres(t, stop)), splits)
        )
        split = splits[int(np.where(_outliers(curve), np.inf, curve).argmin())]
        return [*search(start, split), split, *search(split, stop)]

    def p_value(start: int, split: int, stop: int) -> float:
        def resampled(repetition: int) -> float:
            random = stream(seed, "bootstrap", start, stop, repetition)
            rows = series[start + _stationary_bootstrap(stop - start, random)]
            sides = np.split(rows, [split - start])
            return _agreement(*(_cluster_centres(side, n_clusters, random) for side in sides))

        observed = _agreement(centres(start, split), centres(split, stop))
        runtime.progress.stage(f"Bootstrap at volume {split}", n_reps)
        drawn = exceeding = 0
        while drawn < n_reps and exceeding < _ENOUGH_EXCEEDANCES:
            batch = range(drawn, min(drawn + _BATCH, n_reps))
            exceeding += sum(value <= observed for value in runtime.map(resampled, batch))
            drawn = batch.stop
        return (1 + exceeding) / (1 + drawn)

    candidates = [split for part in problem.parts for split in search(*part)]
    return {triple[1]: p_value(*triple) for triple in problem.between_neighbours(candidates)}


def _cluster_centres(block: np.ndarray, n_clusters: int, random: np.random.Generator) -> np.ndarray:
    """Return the top eigenvectors, with each ROI's row replaced by its cluster's centre."""
    z = z_scores(block)
    wide = z.shape[1] > len(z)
    gram = z @ z.T if wide else z.T @ z
    vectors = eigh(gram, subset_by_index=(len(gram) - n_clusters, len(gram) - 1))[1]
    if wide:
        vectors = z.T @ vectors
        vectors /= np.linalg.norm(vectors, axis=0) + 1e-30
    # OpenMP's limit is per thread, and its sums depend on the number of threads.
    with _thread_pools.limit(limits=1, user_api="openmp"), config_context(**_UNCHECKED):
        clusters = KMeans(n_clusters, n_init=1, random_state=int(random.integers(2**31))).fit(
            vectors.astype(np.float64)
        )
    return np.asarray(clusters.cluster_centers_[clusters.labels_])


def _agreement(left: np.ndarray, right: np.ndarray) -> float:
    return float(np.linalg.norm(left.T @ right, "nuc"))


def _outliers(curve: np.ndarray) -> np.ndarray:
    """Mark the positions that jump from both neighbours, as k-means fell into another optimum."""
    if len(curve) < 3:
        return np.zeros(len(curve), dtype=bool)
    jumps = np.abs(np.diff(curve))
    large = jumps >= np.percentile(jumps, _OUTLIER_PERCENTILE)
    return np.pad(large[:-1] & large[1:], 1)


def _stationary_bootstrap(n_rows: int, random: np.random.Generator) -> np.ndarray:
    """Draw row numbers in wrapped blocks of geometric length (Politis and Romano, 1994)."""
    position = np.arange(n_rows)
    begins_block = random.random(n_rows) < 1 / (_MEAN_BLOCK * n_rows)
    block_start = np.maximum.accumulate(np.where(begins_block, position, 0))
    return np.asarray(
        (random.integers(n_rows, size=n_rows)[block_start] + position - block_start) % n_rows
    )


def _search(problem: Problem, rank: int) -> list[Split]:
    series, s, runtime = problem.series, problem.settings, problem.runtime

    def work() -> list[tuple[int, float]]:
        return list(ncpd_candidates(problem, rank).items())

    depends_on = {"data": digest(series), "rank": rank, "joins": problem.joins}
    depends_on |= s.pick("min_dist", "n_reps", "seed")
    return checked_splits(problem, dict(runtime.checkpoints.remember("ncpd", depends_on, work)))


def _core_seconds(n_volumes: int, n_rois: int, s: Settings) -> float:
    """Every position and every resample needs two eigendecompositions and two k-means."""

    def clustering(n_rows: float) -> float:
        short, long = sorted([n_rows, n_rois])
        return 2e-3 + n_rois * 3e-6 + n_rows * n_rois * 1e-8 + short**2 * (long + 4 * short) * 5e-11

    n_segments = max(n_volumes / (1.5 * s.min_volumes), 2)
    n_positions = (n_volumes - 2 * s.min_volumes) * n_segments**0.5
    searching = n_positions * clustering(n_volumes / 2)
    testing = (n_segments - 1) * s.n_reps / 2 * clustering(n_volumes / n_segments)
    return float(2 * (searching + testing))


def _methods_text(s: Settings) -> str:
    search = "spectral clustering (NCPD; Cribben and Yu, 2017)"
    test = f"up to {s.n_reps} stationary-bootstrap resamples"
    return search_and_test_text(s, search, test) + check_text(s)


METHOD = Method(
    search=_search,
    rule=checking_rule,
    core_seconds=_core_seconds,
    methods_text=_methods_text,
    defaults={"n_reps": 1000},
    own_test="whether the two sides' clusters differ more than in bootstrap resamples",
    told_the_clusters=True,
)
