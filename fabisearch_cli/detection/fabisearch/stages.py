"""Runs FaBiSearch as published, in stages that a killed run need not repeat."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fabisearch_cli.detection.fabisearch.binary_search import BlockLosses, search_candidates
from fabisearch_cli.detection.method import Problem
from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.nmf.rank import RankEstimate, search_rank
from fabisearch_cli.runtime.streams import stream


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


def permutation_losses(
    values: np.ndarray,
    splits: Sequence[tuple[int, int, int]],
    rank: int,
    n_reps: int,
    fitter: Fitter,
) -> list[tuple[list[float], list[float]]]:
    """Return for each (start, split, stop) its two segments' losses, in order and shuffled."""
    if not splits:
        return []
    runtime = fitter.runtime
    segments = sorted({side for a, b, c in splits for side in ((a, b), (b, c))})
    runtime.progress.stage("Permutation test", n_reps * (len(segments) + 2 * len(splits)))

    def refit(segment: tuple[int, int]) -> np.ndarray:
        block = fitter.prepare(values[slice(*segment)])
        return np.array([f.loss for f in fitter.fit_many(block, rank, n_reps, "refit", *segment)])

    def shuffled_loss(task: tuple[int, int, int, int]) -> float:
        start, split, stop, _ = task
        rows = stream(fitter.seed, "shuffle", *task).permutation(values[start:stop])
        loss = sum(
            fitter.fit(fitter.prepare(part), rank, "shuffled", *task, side).loss
            for side, part in enumerate(np.split(rows, [split - start]))
        )
        runtime.progress.advance()
        return loss

    # A segment between two candidates serves both.
    refits = dict(zip(segments, runtime.side_by_side(refit, segments), strict=True))
    tasks = [(a, b, c, n) for a, b, c in splits for n in range(n_reps)]
    shuffled = np.reshape(runtime.map(shuffled_loss, tasks), (-1, n_reps))
    return [
        ((refits[a, b] + refits[b, c]).tolist(), null.tolist())
        for (a, b, c), null in zip(splits, shuffled, strict=True)
    ]


def compare_losses(observed: Sequence[float], shuffled: Sequence[float], test: str) -> float:
    """Return the one-sided p-value that the observed losses are lower."""
    from scipy import stats

    with warnings.catch_warnings():
        # Solvers that converge give nearly identical losses, which SciPy remarks on.
        warnings.simplefilter("ignore", RuntimeWarning)
        if test == "welch":
            result = stats.ttest_ind(observed, shuffled, equal_var=False, alternative="less")
        elif test == "wilcoxon":
            result = stats.mannwhitneyu(observed, shuffled, alternative="less")
        else:
            # Lower values have the greater distribution function.
            result = stats.ks_2samp(observed, shuffled, alternative="greater")
    return float(np.nan_to_num(result.pvalue, nan=1.0))
