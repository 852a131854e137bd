"""What a fit takes on this machine."""

import time
from functools import cache

import numpy as np

from fabisearch_cli.nmf.fit import MAX_ITERATIONS

TYPICAL_RANK = 7
_SHARE_OF_MATRIX_MULTIPLY = 0.7
_OTHER_SOLVERS_SLOWER = 10
# Each iteration divides every entry twice, which costs as much as so many more factors would.
_RANK_OF_DIVISION = 1
_SECONDS_PER_FIT = 1e-3


def fit_seconds(n_rows: int, n_rois: int, rank: int, algorithm: str) -> float:
    operations = 8 * n_rows * max(n_rois, 16) * (rank + _RANK_OF_DIVISION) * MAX_ITERATIONS
    slower = 1 if algorithm == "kl" else _OTHER_SOLVERS_SLOWER
    return slower * (_SECONDS_PER_FIT + operations / operations_per_second())


@cache
def operations_per_second() -> float:
    matrix = np.ones((384, 384), dtype=np.float32)
    times = []
    for _ in range(5):
        began = time.perf_counter()
        np.matmul(matrix, matrix)
        times.append(time.perf_counter() - began)
    return _SHARE_OF_MATRIX_MULTIPLY * 2 * len(matrix) ** 3 / min(times)
