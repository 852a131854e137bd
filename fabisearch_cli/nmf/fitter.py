"""Runs seeded fits with the chosen solver."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fabisearch_cli.nmf.fit import MAX_ITERATIONS, Block, Fit, random_start
from fabisearch_cli.runtime import Runtime, digest
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.settings import Settings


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
