"""FaBiSearch as published, in stages that a killed run need not repeat."""

from dataclasses import asdict
from typing import Any

import numpy as np

from fabisearch_cli.detection.binary_search import search_candidates
from fabisearch_cli.detection.block_losses import BlockLosses
from fabisearch_cli.detection.permutation import compare_losses, permutation_losses
from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.nmf.rank import RankEstimate, search_rank
from fabisearch_cli.runtime import Runtime, digest
from fabisearch_cli.settings import Settings


def _basis(values: np.ndarray, settings: Settings, *keys: str) -> dict[str, Any]:
    return {"data": digest(values), **settings.pick("seed", "algorithm", *keys)}


def published_rank(
    values: np.ndarray, highest: int, settings: Settings, runtime: Runtime
) -> RankEstimate:
    fitter = Fitter(settings.algorithm, settings.seed, runtime)
    found = runtime.checkpoints.remember(
        "rank",
        _basis(values, settings, "n_runs") | {"highest": highest},
        lambda: asdict(search_rank(values, highest, settings.n_runs, fitter)),
    )
    return RankEstimate(found["rank"], tuple(found["losses"]), tuple(found["shuffled_losses"]))


def published_candidates(
    values: np.ndarray, rank: int, settings: Settings, runtime: Runtime
) -> dict[int, float]:
    """The binary search's candidates, each with its p-value from the permutation test."""
    fitter = Fitter(settings.algorithm, settings.seed, runtime)
    losses = BlockLosses(values, rank, settings.n_runs, fitter, settings.shortcuts)
    candidates = runtime.checkpoints.remember(
        "search",
        _basis(values, settings, "n_runs", "min_dist", "shortcuts") | {"rank": rank},
        lambda: search_candidates(len(values), settings.min_dist, losses.exceeds, runtime),
    )
    samples = runtime.checkpoints.remember(
        "test",
        _basis(values, settings, "n_reps") | {"rank": rank, "candidates": candidates},
        lambda: permutation_losses(values, candidates, rank, settings.n_reps, fitter),
    )
    return {
        candidate: compare_losses(observed, shuffled, settings.test)
        for candidate, (observed, shuffled) in zip(candidates, samples, strict=True)
    }
