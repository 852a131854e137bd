"""Runs seeded fits with the chosen solver, and forecasts their time."""

import timeit
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from fabisearch_cli.nmf.fit import MAX_ITERATIONS, Block, Fit, random_start
from fabisearch_cli.runtime import Runtime, digest
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.settings import Settings

TYPICAL_RANK = 7
_EXACT_SLOWER, _OTHER_SOLVERS_SLOWER = 12, 10
# Each iteration divides every entry twice, which costs as much as so many more factors would.
_RANK_OF_DIVISION = 1
_SECONDS_PER_FIT = 2e-4
_TRIAL_SHAPE = (96, 256)


@dataclass(frozen=True)
class Fitter:
    """A solver, with the seed from which all its starts follow."""

    algorithm: str
    seed: int
    runtime: Runtime
    long_steps: bool = True

    @classmethod
    def of(cls, settings: Settings, runtime: Runtime) -> Self:
        """Return the fitter that the settings ask for."""
        return cls(settings.algorithm, settings.seed, runtime, settings.stepping == "long")

    def basis(self, values: np.ndarray) -> dict[str, Any]:
        """Return all that the fits of these values depend on, for a checkpoint's key."""
        solver = {"algorithm": self.algorithm, "long_steps": self.long_steps}
        return {"data": digest(values), "seed": self.seed, **solver}

    def prepare(self, values: np.ndarray) -> Block:
        """Lay out non-negative rows × ROIs for the solver."""
        # Both imports are slow, and a run needs only one.
        if self.algorithm == "kl":
            from fabisearch_cli.nmf.kl import KLBlock

            return KLBlock(values, self.long_steps)
        from fabisearch_cli.nmf.least_squares import LeastSquaresBlock

        return LeastSquaresBlock(values, self.algorithm)

    def fit(self, block: Block, rank: int, *identity: str | int, most: int = MAX_ITERATIONS) -> Fit:
        """Fit for at `most` so many iterations, from the start that belongs to `identity`."""
        w, h = random_start(block.values, rank, stream(self.seed, *identity, rank))
        return block.solve(w, h, self.runtime.cancelled, most)

    def fit_many(self, block: Block, rank: int, n_starts: int, *identity: str | int) -> list[Fit]:
        """Fit from `n_starts` starts, side by side."""
        return self.runtime.map(lambda n: self.fit(block, rank, *identity, n), range(n_starts))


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
    # The first call compiles the code.
    iterations = block.solve(w, h, never, MAX_ITERATIONS).iterations
    seconds = timeit.repeat(lambda: block.solve(w, h, never, MAX_ITERATIONS), number=1, repeat=5)
    return min(seconds) / _work(*_TRIAL_SHAPE, TYPICAL_RANK, iterations)
