"""Estimates the time of a fit from a trial of the kernel on this machine."""

import timeit
from functools import cache

import numpy as np

from fabisearch_cli.nmf.fit import MAX_ITERATIONS, random_start
from fabisearch_cli.settings import Settings

TYPICAL_RANK = 7
_EXACT_SLOWER, _OTHER_SOLVERS_SLOWER = 12, 10
# Each iteration divides every entry twice, which costs as much as so many more factors would.
_RANK_OF_DIVISION = 1
_SECONDS_PER_FIT = 2e-4
_TRIAL_SHAPE = (96, 256)
_TRIAL_ITERATIONS = MAX_ITERATIONS


def fit_seconds(n_rows: int, n_rois: int, rank: int, settings: Settings) -> float:
    """Estimate the seconds of one core for a fit that runs to its last iteration."""
    slower = _EXACT_SLOWER if settings.stepping == "exact" else 1
    if settings.algorithm != "kl":
        slower = _EXACT_SLOWER * _OTHER_SOLVERS_SLOWER
    work = _work(n_rows, n_rois, rank, MAX_ITERATIONS)
    return slower * (_SECONDS_PER_FIT + work * _seconds_per_work())


def _work(n_rows: int, n_rois: int, rank: int, iterations: int) -> int:
    return n_rows * max(n_rois, 16) * (rank + _RANK_OF_DIVISION) * iterations


@cache
def _seconds_per_work() -> float:
    from fabisearch_cli.nmf.kl import KLBlock

    random = np.random.default_rng(0)
    block = KLBlock(random.normal(100, 1, _TRIAL_SHAPE).astype(np.float32), long_steps=True)
    w, h = random_start(block.values, TYPICAL_RANK, random)
    never = np.zeros(1, bool)
    # The first call loads the compiled code.
    iterations = block.solve(w, h, never, _TRIAL_ITERATIONS).iterations
    seconds = timeit.repeat(lambda: block.solve(w, h, never, _TRIAL_ITERATIONS), number=1, repeat=5)
    return min(seconds) / _work(*_TRIAL_SHAPE, TYPICAL_RANK, iterations)
