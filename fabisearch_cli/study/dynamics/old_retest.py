"""Test-retest reliability: change points and networks within subjects against between them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.core.run import Run
from fabisearch_cli.networks.resampling import standardized
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.study.clock import common_tr, f1, on_clock
from fabisearch_cli.study.segments import SegmentNetworks

MARGIN = 10
_PERMUTATIONS = 999


@dataclass(frozen=True)
class Retest:
    """Compares two sessions, within subjects and between them: a row of retest.csv."""

    task: str
    run: str
    session_a: str
    session_b: str
    n_subjects: int
    f1_same_person: float | None
    f1_different_people: float | None
    p_value: float | None
    r_same_person: float | None = None  # between the runs' networks
    r_different_people: float | None = None
    identified_share: float | None = None  # of runs closest to their own person's other one


def retest(runs: Sequence[Run], seed: int, networks: SegmentNetworks | None) -> list[Retest]:
    """Compare each pair of sessions of the `runs`, which share one condition."""
    tr = common_tr(runs)
    points = {run: on_clock(run.change_points or [], run, tr).tolist() for run in runs}
    # A change is placed no more exactly than the slowest run allows.
    margin = max(int(on_clock(MARGIN, run, tr)) for run in runs)
    by_session: dict[str, dict[str, Run]] = defaultdict(dict)
    for run in runs:
        by_session[run.session].setdefault(run.subject, run)
    results = []
    for a, b in combinations(sorted(by_session, key=natural_order), 2):
        both = [
            (run, by_session[b][subject])
            for subject, run in by_session[a].items()
            if subject in by_session[b]
        ]
        if not both:
            continue
        agreement = np.array(
            [[f1(points[s], points[t], margin) for _, t in both] for s, _ in both],
            dtype=float,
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
        alike = _network_agreement(both, networks) if networks else ()
        results.append(
            Retest(*runs[0].condition, a, b, len(both), same, different, p_value, *alike)
        )
    return results


def _network_agreement(
    both: Sequence[tuple[Run, Run]], networks: SegmentNetworks
) -> tuple[float | None, ...]:
    """A run's network is the mean of its segments', weighted by their volumes."""
    rows = defaultdict(list)
    for row, place in enumerate(networks.places):
        rows[place.run.name].append(row)
    both = [pair for pair in both if all(run.name in rows for run in pair)]
    columns = np.flatnonzero(networks.comparable_pairs()[networks.profile_pairs])
    if not both or not columns.size:
        return ()
    volumes = np.array([place.segment.n_volumes for place in networks.places], dtype=np.float32)

    def whole_run(run: Run) -> np.ndarray:
        own = rows[run.name]
        return standardized(volumes[own] @ networks.profiles(columns, own))

    first, second = (np.array(list(map(whole_run, runs))) for runs in zip(*both, strict=True))
    likeness, own = (first @ second.T).astype(float).round(6), np.eye(len(both), dtype=bool)
    others = np.where(own, -np.inf, likeness)
    closest = [likeness.diagonal() > others.max(axis=axis) for axis in (0, 1)]
    share = float(np.mean(closest)) if len(both) > 1 else None
    return _mean(likeness[own]), _mean(likeness[~own]), share


def _mean(values: np.ndarray) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else None
