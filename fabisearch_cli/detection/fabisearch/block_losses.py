"""Compares blocks by their lowest loss over many starts, running only the starts that matter."""

import math
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.nmf.fit import Fit
from fabisearch_cli.nmf.fitter import Fitter

Span = tuple[int, int]


@dataclass
class _Tally:
    started: int = 0
    lowest: float = math.inf


class BlockLosses:
    """The lowest losses of blocks of rows. It remembers every start, so that none is run twice.

    More starts can only lower a block's loss. So once the side that is higher has had all of its
    starts, the comparison is decided, and the other side's remaining starts cannot alter it.
    """

    def __init__(
        self, values: np.ndarray, rank: int, n_runs: int, fitter: Fitter, shortcuts: bool = True
    ) -> None:
        self._values = values
        self._rank = rank
        self._n_runs = n_runs
        self._fitter = fitter
        self._shortcuts = shortcuts
        self._tallies: dict[Span, _Tally] = {}

    def exceeds(self, first: Sequence[Span], second: Sequence[Span]) -> bool:
        """Tell whether the losses of `first` add up to more than those of `second`."""
        fitter, runtime = self._fitter, self._fitter.runtime
        blocks = {span: fitter.prepare(self._values[slice(*span)]) for span in (*first, *second)}
        tallies = {span: self._tallies.setdefault(span, _Tally()) for span in blocks}
        running: dict[Future[Fit], Span] = {}
        while True:
            higher = sum(tallies[s].lowest for s in first) > sum(tallies[s].lowest for s in second)
            deciding = (first if higher else second) if self._shortcuts else list(blocks)
            unseen = [span for span in blocks if tallies[span].started == 0]
            unfinished = unseen or [s for s in deciding if tallies[s].started < self._n_runs]
            # One fit more than there are threads, so that none waits for this loop.
            if unfinished and len(running) <= runtime.jobs:
                span = min(unfinished, key=lambda s: tallies[s].started)
                identity = ("search", *span, tallies[span].started)
                running[runtime.submit(fitter.fit, blocks[span], self._rank, *identity)] = span
                tallies[span].started += 1
            elif running:
                for done in wait(running, return_when=FIRST_COMPLETED).done:
                    tally = tallies[running.pop(done)]
                    tally.lowest = min(tally.lowest, done.result().loss)
            else:
                return higher
