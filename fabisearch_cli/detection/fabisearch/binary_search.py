"""Finds FaBiSearch's candidates by halving the positions towards the side that fits worse."""

import math
from collections.abc import Callable, Sequence

from fabisearch_cli.detection.fabisearch.block_losses import Span
from fabisearch_cli.runtime import Runtime

Exceeds = Callable[[Sequence[Span], Sequence[Span]], bool]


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
