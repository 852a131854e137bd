"""Runs FaBiSearch as published, in stages that a killed run need not repeat."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fabisearch_cli.detection.fabisearch.binary_search import BlockLosses, search_candidates
from fabisearch_cli.detection.fabisearch.loss_test import compare_losses, permutation_losses
from fabisearch_cli.detection.method import Problem
from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.nmf.rank import RankEstimate, search_rank


def _basis(problem: Problem, *keys: str) -> dict[str, Any]:
    return _fitter(problem).basis(problem.shifted) | problem.settings.pick(*keys)


def _fitter(problem: Problem) -> Fitter:
    return Fitter.of(problem.settings, problem.runtime)


def published_rank(problem: Problem, highest: int) -> RankEstimate:
    """Search for the rank as Ondrus et al. do, up to `highest`."""
    problem, _ = thinned(problem)
    n_runs, quick = problem.settings.n_runs, problem.settings.rank_search == "quick"
    found = problem.runtime.checkpoints.remember(
        "rank",
        _basis(problem, "n_runs", "rank_search") | {"highest": highest},
        lambda: asdict(search_rank(problem.shifted, highest, n_runs, _fitter(problem), quick)),
    )
    return RankEstimate(found["rank"], tuple(found["losses"]), tuple(found["shuffled_losses"]))


def published_candidates(problem: Problem, rank: int) -> dict[int, float]:
    """Return the binary search's candidates, each with its p-value from the permutation test."""
    fitted, firsts = thinned(problem)
    values, settings, runtime = fitted.shifted, fitted.settings, fitted.runtime
    losses = BlockLosses(values, rank, settings.n_runs, _fitter(problem), settings.shortcuts)
    found = runtime.checkpoints.remember(
        "search",
        _basis(fitted, "n_runs", "min_dist", "shortcuts") | {"rank": rank, "joins": fitted.joins},
        lambda: search_candidates(fitted.parts, settings.min_volumes, losses.exceeds, runtime),
    )
    candidates = firsts[found].tolist()
    return permutation_p_values(problem, rank, candidates, candidates)


def permutation_p_values(
    problem: Problem, rank: int, points: Sequence[int], tested: Sequence[int]
) -> dict[int, float]:
    """Return the original FaBiSearch test's p-value for each of `tested`, among `points`."""
    in_rows = [triple for triple in problem.between_neighbours(points) if triple[1] in tested]
    problem, firsts = thinned(problem)
    settings, triples = problem.settings, np.searchsorted(firsts, in_rows).tolist()
    samples = problem.runtime.checkpoints.remember(
        "test",
        _basis(problem, "n_reps") | {"rank": rank, "splits": triples},
        lambda: permutation_losses(
            problem.shifted, triples, rank, settings.n_reps, _fitter(problem)
        ),
    )
    return {
        split: compare_losses(observed, shuffled, settings.test)
        for (_, split, _), (observed, shuffled) in zip(in_rows, samples, strict=True)
    }


def thinned(problem: Problem) -> tuple[Problem, np.ndarray]:
    """Return the problem with each `thin` rows averaged, and the first row of each average.

    Rows that are left over join the last average of their recording.
    """
    settings, step = problem.settings, problem.settings.thin_step
    if step == 1:
        return problem, np.arange(len(problem.series))
    firsts = np.concatenate([np.arange(a, max(b - step, a) + 1, step) for a, b in problem.parts])
    counts = np.diff(firsts, append=len(problem.series))
    return replace(
        problem,
        series=np.add.reduceat(problem.series, firsts) / counts[:, None],
        volumes=problem.volumes[firsts],
        settings=settings.model_copy(update={"min_dist": settings.min_fitted_rows, "thin": 1}),
        joins=tuple(np.searchsorted(firsts, problem.joins).tolist()),
    ), firsts
