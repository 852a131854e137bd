"""Do a person's change points at two sessions agree better than different people's?"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fabisearch_cli.group.change_points import Member
from fabisearch_cli.group.matching import f1
from fabisearch_cli.results.reading import natural_order
from fabisearch_cli.runtime.streams import stream

MARGIN = 10
_PERMUTATIONS = 999


@dataclass(frozen=True)
class Retest:
    task: str
    run: str
    session_a: str
    session_b: str
    n_subjects: int
    f1_same_person: float | None
    f1_different_people: float | None
    p_value: float | None


def retest(members: Sequence[Member], seed: int) -> list[Retest]:
    """`members` share one slot."""
    points: dict[str, dict[str, list[int]]] = defaultdict(dict)
    for member in members:
        points[member.session].setdefault(member.subject, member.change_points)
    results = []
    for a, b in combinations(sorted(points, key=natural_order), 2):
        both = [subject for subject in points[a] if subject in points[b]]
        if not both:
            continue
        agreement = np.array(
            [[f1(points[a][s], points[b][t], MARGIN) for t in both] for s in both], dtype=float
        )
        own = np.eye(len(both), dtype=bool)
        same, different = _mean(agreement[own]), _mean(agreement[~own])
        p_value = None
        if same is not None and different is not None:
            random, rows = stream(seed, "retest", a, b), np.arange(len(both))
            chance = [
                _mean(agreement[rows, random.permutation(rows)]) or 0.0
                for _ in range(_PERMUTATIONS)
            ]
            p_value = (1 + sum(value >= same - 1e-12 for value in chance)) / (1 + _PERMUTATIONS)
        results.append(Retest(*members[0].slot, a, b, len(both), same, different, p_value))
    return results


def _mean(values: np.ndarray) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else None
