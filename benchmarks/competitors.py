"""Seconds per KL iteration, here and in the libraries that we compare with."""

import shutil
import subprocess
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from sklearn.decomposition import NMF

from benchmarks.common import fastest, scratch
from fabisearch_cli.nmf.fit import random_start
from fabisearch_cli.nmf.kernel import KLBlock

_NEVER_CANCELLED = np.zeros(1, dtype=bool)
_R_SCRIPT = """
suppressMessages(library(NMF))
arguments <- commandArgs(TRUE)
x <- as.matrix(read.table(arguments[1]))
invisible(nmf(x, 2, "brunet", seed = 1, maxIter = 10))
for (rank in as.integer(arguments[-1])) {
  fits <- lapply(1:2, function(seed) nmf(x, rank, "brunet", seed = seed))
  cat(min(sapply(fits, function(fit) runtime(fit)[["elapsed"]] / niter(fit))), "\\n")
}
"""


def ours(values: np.ndarray, rank: int) -> float:
    """A whole fit, with its checks and its final loss, over its iterations."""
    block, start = KLBlock(values), random_start(values, rank, np.random.default_rng(0))
    iterations = block.solve(*start, _NEVER_CANCELLED).iterations
    return fastest(lambda: block.solve(*start, _NEVER_CANCELLED), 7) / iterations


def scikit_learn(values: np.ndarray, rank: int, iterations: int = 1000) -> float:
    x = values.astype(np.float64)
    w, h = random_start(x, rank, np.random.default_rng(0))
    model = NMF(
        rank, init="custom", solver="mu", beta_loss="kullback-leibler", max_iter=iterations, tol=0
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fastest(lambda: model.fit(x, W=w.copy(), H=h.copy())) / iterations


def r_package(values: np.ndarray, ranks: Sequence[int]) -> list[float] | None:
    """None where R or its package NMF is not installed."""
    if not shutil.which("Rscript"):
        return None
    with scratch() as folder:
        script, data = Path(folder, "time.R"), Path(folder, "x.txt")
        script.write_text(_R_SCRIPT)
        np.savetxt(data, values)
        command = ["Rscript", str(script), str(data), *map(str, ranks)]
        run = subprocess.run(command, capture_output=True, text=True)
    return None if run.returncode else [float(word) for word in run.stdout.split()]
