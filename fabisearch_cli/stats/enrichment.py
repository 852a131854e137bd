"""Finds the categories that hold more of a selection than their size explains."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import comb

import numpy as np


@dataclass(frozen=True)
class Enrichment:
    """A category with `count` of its `size` items selected."""

    name: str
    count: int
    size: int
    p_value: float


def enriched(
    categories: Sequence[str], selected: np.ndarray, alpha: float = 0.05
) -> list[Enrichment]:
    """Return the over-represented categories, strongest first, by the hypergeometric test.

    `categories` names each item's category, and `selected` holds positions among them, or a mask.
    An item counts once, however often it is selected. P-values are Bonferroni-corrected over the
    categories. The null is a random selection of as many items, so the result describes this
    selection; it is no test of a population.
    """
    is_selected = np.zeros(len(categories), bool)
    is_selected[selected if len(selected) else []] = True
    sizes, n_selected = Counter(categories), int(is_selected.sum())
    counts = Counter(categories[n] for n in np.flatnonzero(is_selected).tolist())

    def p_value(count: int, size: int) -> float:
        ways = sum(
            comb(size, k) * comb(len(categories) - size, n_selected - k)
            for k in range(count, min(size, n_selected) + 1)
        )
        return len(sizes) * ways / comb(len(categories), n_selected)

    found = (Enrichment(c, n, sizes[c], p_value(n, sizes[c])) for c, n in counts.items())
    return sorted((one for one in found if one.p_value <= alpha), key=lambda one: one.p_value)
