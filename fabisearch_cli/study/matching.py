"""Score the agreement of two lists of change points."""

from collections.abc import Sequence


def n_matched(first: Sequence[int], second: Sequence[int], margin: float) -> int:
    """Count the most pairs within `margin` of each other, using each point once."""
    a, b = sorted(first), sorted(second)
    matched = 0
    while a and b:
        if abs(a[-1] - b[-1]) <= margin:
            matched += 1
            del a[-1], b[-1]
        else:
            max(a, b, key=lambda points: points[-1]).pop()
    return matched


def f1(first: Sequence[int], second: Sequence[int], margin: float) -> float | None:
    """Return the F1 score of the matches, or None for two empty lists, which show no agreement."""
    total = len(first) + len(second)
    return 2 * n_matched(first, second, margin) / total if total else None
