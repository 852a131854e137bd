"""Compares long steps with exact iterations, from the same starts.

Usage: python -m benchmarks.long_steps DATA [N], with N data sets of each simulation.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import print_table, runs_in
from fabisearch_cli import detect, estimate_network, extract
from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.simulation.designs import simulate
from fabisearch_cli.simulation.scoring import false_positives, true_positives

_STEPPINGS = ("long", "exact")
_N_STARTS = 30
# Few starts leave room for a difference, and keep the exact half short.
_SEARCH: dict[str, Any] = {"rank": 5, "min_dist": 50, "n_runs": 10, "n_reps": 20, "alpha": 0.05}
_PUBLISHED: dict[str, Any] = {"as_published": True, "jobs": 1}


def fits(run: np.ndarray, stocks: np.ndarray) -> Iterator[Sequence[object]]:
    """Yield for each kind of block how the long steps' losses and time compare."""
    random = np.random.default_rng(0)
    counts = random.poisson(random.gamma(0.3, 1, (80, 4)) @ random.gamma(0.3, 1, (4, 100)))
    block = run[:70] + 100
    for name, values, rank in [
        ("gordfmri, 70 rows", block, 7),
        ("35 rows", block[:35], 7),
        ("35 rows", block[:35], 30),
        ("70 rows × 1e-9", block * 1e-9, 7),
        ("70 rows × 1e9", block * 1e9, 7),
        ("logSP500, 100 rows", stocks[:100] + 100, 5),
        (f"Counts, {np.mean(counts == 0):.0%} zeros", counts, 5),
    ]:
        (long, seconds), (exact, exact_seconds) = (_losses(values, rank, s) for s in (True, False))
        yield (
            *(name, rank, f"{exact_seconds / seconds:.1f}"),
            *(f"{of(long) / of(exact) - 1:+.1%}" for of in (np.mean, np.min)),
            f"{np.max(long / exact) - 1:+.1%}",
            f"{np.corrcoef(long, exact)[0, 1]:.2f}",
        )


def _losses(values: np.ndarray, rank: int, long_steps: bool) -> tuple[np.ndarray, float]:
    with Runtime(1) as runtime:
        fitter = Fitter("kl", 0, runtime, long_steps)
        block = fitter.prepare(values.astype(np.float32))
        fitter.fit(block, rank, "compile", most=1)
        began = time.process_time()
        losses = [fitter.fit(block, rank, "start", n).loss for n in range(_N_STARTS)]
        return np.array(losses), time.process_time() - began


def networks(run: np.ndarray) -> Iterator[Sequence[object]]:
    """Yield the correlation between the published estimator's consensus from different seeds."""
    pairs = np.triu_indices(run.shape[1], 1)
    for stepping in _STEPPINGS:
        options: dict[str, Any] = _PUBLISHED | {"rank": 7, "stepping": stepping}
        found = [estimate_network(run[:70], seed=n, **options)[0].consensus for n in range(3)]
        agreement = [np.corrcoef(a[pairs], b[pairs])[0, 1] for a, b in combinations(found, 2)]
        yield stepping, f"{np.mean(agreement):.3f}"


def searches(n_datasets: int) -> Iterator[Sequence[object]]:
    """Yield what the original test finds within 10 volumes of a change, and elsewhere."""
    for name in ("sim1", "sim2", "sim5", "sim8"):
        datasets = [simulate(name, seed) for seed in range(n_datasets)]
        hits, false = dict.fromkeys(_STEPPINGS, 0), dict.fromkeys(_STEPPINGS, 0)
        for stepping in _STEPPINGS:
            options: dict[str, Any] = {
                **_PUBLISHED,
                **_SEARCH,
                "stepping": stepping,
                "networks": False,
            }
            for seed, data in enumerate(datasets):
                found = detect(data.values, seed=seed, **options).change_points
                hits[stepping] += sum(true_positives(found, data.changes, 10))
                false[stepping] += false_positives(found, data.changes, 10)
        yield name, n_datasets * len(datasets[0].changes), *hits.values(), *false.values()


def main(data: str, n_datasets: str = "10") -> None:
    folder = Path(data, "fabisearch-r")
    (run,), stocks = runs_in(folder, "gordfmri.csv"), extract(next(folder.glob("logSP500.*")))
    losses = ["Mean loss", "Lowest loss", "Worst start", "r of the losses"]
    print_table(["Block", "Rank", "Times as fast", *losses], fits(run, stocks.values))
    print_table(["Published networks", "r between seeds"], networks(run))
    columns = [f"{what}: {stepping}" for what in ("Found", "False") for stepping in _STEPPINGS]
    print_table(["Data", "Changes", *columns], searches(int(n_datasets)))


if __name__ == "__main__":
    main(*sys.argv[1:])
