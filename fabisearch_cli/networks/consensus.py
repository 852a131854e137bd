"""How often two ROIs load on the same factor."""

import numpy as np

from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.runtime import digest


def consensus_matrix(block: np.ndarray, rank: int, n_runs: int, fitter: Fitter) -> np.ndarray:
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
    # Counts are small whole numbers, so single precision adds them exactly.
    members = [(partitions == factor).astype(np.float32) for factor in range(rank)]
    return np.asarray(sum(member.T @ member for member in members), dtype=np.float64) / n_runs
