"""The paper's estimator: each start puts every ROI wholly on its largest factor."""

import numpy as np

from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.runtime import digest


def published_loadings(block: np.ndarray, rank: int, n_runs: int, fitter: Fitter) -> np.ndarray:
    """ROIs × starts × factors, all 0 or 1. `block` has been shifted."""

    def fit_partitions() -> list[list[int]]:
        fits = fitter.fit_many(fitter.prepare(block), rank, n_runs, "network", len(block))
        return [fit.partition.tolist() for fit in fits]

    depends_on = {
        "data": digest(block),
        "rank": rank,
        "n_runs": n_runs,
        "algorithm": fitter.algorithm,
        "seed": fitter.seed,
    }
    partitions = np.array(
        fitter.runtime.checkpoints.remember("network", depends_on, fit_partitions)
    )
    return np.asarray(np.eye(rank, dtype=np.float32)[partitions.T])
