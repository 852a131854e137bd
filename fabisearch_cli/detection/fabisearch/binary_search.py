"""Finds FaBiSearch's candidates by halving the positions towards the side that fits worse."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.nmf.fit import Fit
from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.runtime import Runtime

Span = tuple[int, int]
Exceeds = Callable[[Sequence[Span], Sequence[Span]], bool]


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


def search_candidates(
    parts: Sequence[Span], min_dist: int, exceeds: Exceeds, runtime: Runtime
) -> list[int]:
    """Return the candidates within the parts of a run, each as the number of rows before it."""

    def examine(span: Span) -> tuple[int, bool]:
        split = _locate(span, min_dist, exceeds, runtime.progress.advance)
        before, after = (split - min_dist, split), (split, split + min_dist)
        lowers_loss = exceeds([(before[0], after[1])], [before, after])
        runtime.progress.advance()
        return split, lowers_loss

    candidates: list[int] = []
    spans = list(parts)
    depth = 0
    while spans := [(start, stop) for start, stop in spans if stop - start > 2 * min_dist]:
        depth += 1
        comparisons = sum(math.ceil(math.log2(b - a - 2 * min_dist)) + 3 for a, b in spans)
        runtime.progress.stage(f"Searching, level {depth}", comparisons)
        found = runtime.side_by_side(examine, spans)
        candidates += [split for split, lowers_loss in found if lowers_loss]
        spans = [
            half
            for (start, stop), (split, _) in zip(spans, found, strict=True)
            for half in ((start, split), (split, stop))
        ]
    return sorted(candidates)


def _locate(span: Span, min_dist: int, exceeds: Exceeds, step_done: Callable[[], None]) -> int:
    """Return the span's split. A tie goes to the later side."""
    first, last = span[0] + min_dist, span[1] - 1 - min_dist
    while last > first:
        middle = (first + last) // 2
        earlier = (first - min_dist, middle + 1)
        later = (middle, middle + earlier[1] - earlier[0])
        if exceeds([earlier], [later]):
            last = middle
        else:
            first = max(middle, first + 1)
        step_done()
    # The row left belongs with the side on which it fits better.
    fits_worse_before = exceeds([(first - min_dist, first + 1)], [(first, first + min_dist + 1)])
    step_done()
    return first if fits_worse_before else first + 1
