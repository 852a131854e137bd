"""Test-retest reliability of measures, networks and change points, over sessions or runs."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Any, Literal

import numpy as np

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.core.run import Run
from fabisearch_cli.core.signals import correlations
from fabisearch_cli.results.tables import Filled, Table
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.stats.correction import corrected_p
from fabisearch_cli.stats.design import Blocks
from fabisearch_cli.stats.reliability import (
    FEWEST_SUBJECTS,
    Icc,
    Identification,
    icc,
    identification,
    median_icc,
)
from fabisearch_cli.study.clock import common_tr, f1, on_clock
from fabisearch_cli.study.measures import Measurements, Quantity
from fabisearch_cli.study.parcellation import usual_rois
from fabisearch_cli.study.segments import SegmentNetworks

MARGIN = 10
MOST_EDGES = 20_000
_PERMUTATIONS = 999
# Change points are matched only within blocks of this many subjects, which keeps the cost linear.
_MOST_MATCHED = 100
# The ICC of a measure that has one value in more of the runs would rest on a few subjects.
_MOST_TIED = 0.75
_Pairs = list[tuple[Run, Run]]

RELIABILITY = Table(
    "reliability.csv",
    "Each measure's test-retest ICC(2,1), where subjects repeat a task.",
    (
        *("measure", "icc", "ci_low", "ci_high", "n_subjects", "state", "task", "repeated"),
        *("n_repeats", "identified_share"),
    ),
    notes={
        "measure": "`network` is the median over edges",
        "repeated": "`sessions` or `runs`",
        "identified_share": "Networks that are closest to their own subject's other one",
    },
)
RETEST = Table(
    "retest.csv",
    "Agreement between each two sessions, or else runs, within and between subjects.",
    (
        *("task", "run", "session_a", "session_b", "n_subjects", "f1_same_person"),
        *("f1_different_people", "p_value", "r_same_person", "r_different_people"),
        *("identified_share", "run_a", "run_b", "n_with_change_points", "network"),
    ),
    notes={"network": "What the r columns compare: `consensus`, or else `correlation` matrices"},
)


@dataclass(frozen=True, eq=False)
class Reliability:
    """The reliability of one task's networks and measures."""

    task: str
    repeated: Literal["sessions", "runs"]
    n_repeats: int
    network: Icc | None  # the median over edges
    identified: Identification | None  # between the first two repeats
    measures: dict[Quantity, Icc]


@dataclass(frozen=True, eq=False)
class Retest:
    """A study's reliability by task, and the rows of retest.csv by column."""

    tasks: list[Reliability]
    agreements: list[dict[str, Any]]


def analyse_retest(
    runs: Sequence[Run], measured: Measurements, networks: SegmentNetworks | None, seed: int
) -> Retest:
    """Compare each task's sessions; or its runs, unless as many subjects repeat a session."""
    found = Retest([], [])
    for task, own in _grouped(runs, lambda run: run.condition.task).items():
        edges = _edge_reader(own, stream(seed, "retest", "edges"))
        by_session = _repeats(own, lambda run: run.session)
        by_run = _repeats(own, lambda run: run.condition.run)
        has_sessions = len(by_session) >= min(max(len(by_run), 1), FEWEST_SUBJECTS)
        if len(repeats := by_session if has_sessions else by_run) >= FEWEST_SUBJECTS:
            kind: Literal["sessions", "runs"] = "sessions" if has_sessions else "runs"
            network = _of_networks(repeats, edges, stream(seed, "retest", "resamples"))
            measures = _of_measures(repeats, measured)
            found.tasks.append(Reliability(task, kind, len(repeats[0]), *network, measures))
        for labels, pairs in [*_session_pairs(own), *(() if has_sessions else _run_pairs(own))]:
            points = _point_agreement(pairs, stream(seed, "retest", *labels.values()))
            cells = {"task": task, "n_subjects": len(pairs)} | labels | points
            found.agreements.append(cells | _network_agreement(pairs, networks, edges))
    return found


def retest_tables(retest: Retest) -> list[Filled]:
    """Return retest.csv, and reliability.csv if any task was repeated."""
    rows: list[tuple[object, ...]] = []
    for one in retest.tasks:
        where = one.task, one.repeated, one.n_repeats
        if one.network and one.identified:
            rows.append(("network", *one.network, None, *where, one.identified.share))
        rows += [(q.measure.name, *own, q.state, *where, None) for q, own in one.measures.items()]
    return [RETEST.of(retest.agreements), *[RELIABILITY.of(rows)] * bool(rows)]


def _grouped(runs: Sequence[Run], key: Callable[[Run], str]) -> dict[str, list[Run]]:
    groups = defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    return {name: groups[name] for name in sorted(groups, key=natural_order)}


def _repeats(runs: Sequence[Run], occasion: Callable[[Run], str]) -> list[list[list[Run]]]:
    """Return subjects × occasions of runs: the first k of all who have as many.

    The number k is that which leaves the most degrees of freedom within subjects.
    """
    subjects = _grouped(runs, lambda run: run.subject).values()
    everyone = [list(_grouped(own, occasion).values()) for own in subjects]
    counts = np.array([len(own) for own in everyone])
    k = max(sorted({2, *counts[counts > 2]}), key=lambda k: (k - 1) * (counts >= k).sum())
    return [own[:k] for own in everyone if len(own) >= k]


def _of_measures(repeats: list[list[list[Run]]], measured: Measurements) -> dict[Quantity, Icc]:
    cells = [cell for own in repeats for cell in own]
    quantities = measured.estimable([run for cell in cells for run in cell])
    found = {}
    for quantity, values in zip(quantities, measured.means(quantities, cells).T, strict=True):
        own = icc(values.reshape(len(repeats), -1))
        tied = np.unique(values, return_counts=True, equal_nan=False)[1].max()
        if not np.isnan(own.value) and tied <= _MOST_TIED * len(values):
            found[quantity] = own
    return found


def _edge_reader(
    runs: Sequence[Run], random: np.random.Generator
) -> Callable[[Run], np.ndarray | None]:
    """Return a function that gives a run's Fisher z of each edge, or of a fixed sample of them."""
    names = usual_rois([run for run in runs if run.has_series])
    cells = np.flatnonzero(np.tri(len(names), k=-1, dtype=bool))
    cells = np.sort(random.choice(cells, min(len(cells), MOST_EDGES), replace=False))

    @cache
    def edges(run: Run) -> np.ndarray | None:
        if not run.has_series or run.rois.names != names or len(cells) < 3:
            return None
        r = correlations(run.values())
        is_missing = r.diagonal() == 0
        r[is_missing] = r[:, is_missing] = np.nan
        return np.asarray(np.arctanh(r.take(cells).clip(-0.9999, 0.9999)))

    return edges


def _edges_of(
    repeats: Sequence[Sequence[Sequence[Run]]], edges: Callable[[Run], np.ndarray | None]
) -> np.ndarray:
    """Return subjects × occasions × edges, of the subjects who have a network on each occasion."""
    read = (
        [[z for run in cell if (z := edges(run)) is not None] for cell in own] for own in repeats
    )
    return np.array([[sum(cell) / len(cell) for cell in own] for own in read if all(own)])


def _identified(values: np.ndarray) -> Identification:
    """Match the first two occasions. A missing edge gets its mean, and so tells nobody apart."""
    if (known := ~np.isnan(values)).all():
        return identification(values[:, 0], values[:, 1])
    means = values.sum(axis=(0, 1), where=known) / known.sum(axis=(0, 1), dtype=np.float32).clip(
        min=1
    )
    return identification(*(np.where(known[:, n], values[:, n], means) for n in (0, 1)))


def _of_networks(
    repeats: list[list[list[Run]]],
    edges: Callable[[Run], np.ndarray | None],
    random: np.random.Generator,
) -> tuple[Icc | None, Identification | None]:
    values = _edges_of(repeats, edges)
    if len(values) < FEWEST_SUBJECTS or np.isnan((found := median_icc(values, random)).value):
        return None, None
    return found, _identified(values)


def _session_pairs(runs: Sequence[Run]) -> Iterator[tuple[dict[str, str], _Pairs]]:
    for name, own in _grouped(runs, lambda run: run.condition.run).items():
        for a, b, pairs in _paired(own, lambda run: run.session):
            yield {"run": name, "session_a": a, "session_b": b}, pairs


def _run_pairs(runs: Sequence[Run]) -> Iterator[tuple[dict[str, str], _Pairs]]:
    for name, own in _grouped(runs, lambda run: run.session).items():
        for a, b, pairs in _paired(own, lambda run: run.condition.run):
            yield {"session_a": name, "session_b": name, "run_a": a, "run_b": b}, pairs


def _paired(
    runs: Sequence[Run], occasion: Callable[[Run], str]
) -> Iterator[tuple[str, str, _Pairs]]:
    """Yield each two occasions, with the runs of the subjects who have both."""
    for (a, first), (b, second) in combinations(_grouped(runs, occasion).items(), 2):
        earlier, later = (_grouped(own, lambda run: run.subject) for own in (first, second))
        if pairs := [(own[0], later[who][0]) for who, own in earlier.items() if who in later]:
            yield a, b, pairs


def _point_agreement(pairs: _Pairs, random: np.random.Generator) -> dict[str, object]:
    """Score the change points' F1 within and between subjects, and test by pairing at random."""
    if not (pairs := [own for own in pairs if all(run.change_points is not None for run in own)]):
        return {}
    n_changing = sum(bool(a.change_points or b.change_points) for a, b in pairs)
    if n_changing < min(len(pairs), FEWEST_SUBJECTS):
        return {"n_with_change_points": n_changing}
    runs, n = [run for own in pairs for run in own], len(pairs)
    tr = common_tr(runs)
    points = [on_clock(run.change_points or [], run, tr).tolist() for run in runs]
    # A change is placed no more exactly than the slowest run allows.
    margin = max(int(on_clock(MARGIN, run, tr)) for run in runs)
    blocks = np.arange(n) % -(-n // _MOST_MATCHED)
    scores = np.full((n, n), np.nan)
    for a, b in np.argwhere(np.equal.outer(blocks, blocks)):
        scores[a, b] = f1(points[2 * a], points[2 * b + 1], margin)
    drawn = scores[np.arange(n), Blocks.of(n, blocks).permutations(_PERMUTATIONS, random)]
    means = np.nansum(drawn, axis=1) / np.isfinite(drawn).sum(axis=1).clip(min=1)
    np.fill_diagonal(scores, np.nan)
    return {
        "n_with_change_points": n_changing,
        "f1_same_person": means[0],
        "f1_different_people": np.nanmean(scores) if n > 1 else None,
        "p_value": float(corrected_p(means[0], means, tie=1e-12)) if n > 1 else None,
    }


def _network_agreement(
    pairs: _Pairs, networks: SegmentNetworks | None, edges: Callable[[Run], np.ndarray | None]
) -> dict[str, object]:
    values, kind = networks.run_means(pairs) if networks else np.zeros(0), "consensus"
    if not values.size:
        values, kind = _edges_of([[[a], [b]] for a, b in pairs], edges), "correlation"
    if not values.size:
        return {}
    found = (None if np.isnan(value) else value for value in _identified(values))
    names = "r_same_person", "r_different_people", "identified_share"
    return dict(zip(names, found, strict=True), network=kind)
