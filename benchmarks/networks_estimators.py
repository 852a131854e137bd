"""Run the three estimators that benchmarks.networks compares."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fabisearch_cli import estimate_network
from fabisearch_cli.networks.clusters import cut_tree, ward_tree
from fabisearch_cli.runtime import digest

KEPT = Path("results/networks-benchmark")


@dataclass(frozen=True)
class Case:
    block: np.ndarray
    published_rank: int  # fixed, as the rank search would take longer than all the rest
    n_clusters: int = 7
    seed: int = 0


@dataclass(frozen=True)
class Found:
    matrix: np.ndarray
    clusters: np.ndarray
    cpu_seconds: float


def stable(case: Case, **options: Any) -> Found:
    began = time.process_time()
    (network,) = estimate_network(
        case.block, (), jobs=1, clusters=case.n_clusters, seed=case.seed, **options
    )
    assert network.clusters is not None
    return Found(network.consensus, network.clusters, time.process_time() - began)


def published(case: Case) -> Found:
    """Run the published estimator, or load its result: it is slow and never changes."""
    name = f"{digest(case.block)[:16]}-{case.published_rank}-{case.n_clusters}-{case.seed}.npz"
    if not (KEPT / name).exists():
        found = stable(case, network_method="published", rank=case.published_rank)
        KEPT.mkdir(parents=True, exist_ok=True)
        np.savez_compressed(KEPT / "unfinished.npz", **vars(found))
        (KEPT / "unfinished.npz").replace(KEPT / name)
    with np.load(KEPT / name) as kept:
        return Found(kept["matrix"], kept["clusters"], float(kept["cpu_seconds"]))


def correlation(case: Case) -> Found:
    """Cluster Pearson's correlations by Ward's linkage."""
    began = time.process_time()
    matrix = np.corrcoef(case.block.T)
    clusters = cut_tree(ward_tree(matrix), case.n_clusters)
    return Found(matrix, clusters, time.process_time() - began)
