"""Runs the original FaBiSearch test: do two segments fit better than their rows shuffled?"""

import warnings
from collections.abc import Sequence

import numpy as np

from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.runtime.streams import stream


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
