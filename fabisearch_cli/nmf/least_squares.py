"""Runs scikit-learn's solvers with the start and stopping rule of Ondrus et al."""

import warnings

import numpy as np
from sklearn.decomposition import non_negative_factorization
from sklearn.exceptions import ConvergenceWarning

from fabisearch_cli.nmf.fit import CHECK_EVERY, MAX_ITERATIONS, STABLE_CHECKS, Fit

# Weight of the L1 penalty on H, per entry of the data.
_SPARSITY = 0.01
_SOLVERS: dict[str, dict[str, object]] = {
    "euclidean": {"solver": "mu"},
    "als": {"solver": "cd"},
    # scikit-learn updates W first, so it gets the transposed problem, and its W is our H.
    "sparse": {"solver": "cd", "alpha_W": _SPARSITY, "alpha_H": 0.0, "l1_ratio": 1.0},
}

# Ten iterations at a time never converge, by design. A context manager would race across threads.
warnings.filterwarnings("ignore", "Maximum number of iterations 10 ", ConvergenceWarning)


class LeastSquaresBlock:
    """A matrix whose fits minimise half the squared error."""

    def __init__(self, values: np.ndarray, algorithm: str) -> None:
        self.values = values
        self._transposed = np.ascontiguousarray(values.T, dtype=np.float64)
        self._options = _SOLVERS[algorithm]

    def solve(
        self,
        w: np.ndarray,
        h: np.ndarray,
        cancelled: np.ndarray,
        max_iterations: int = MAX_ITERATIONS,
    ) -> Fit:
        by_roi, by_time = np.ascontiguousarray(h.T), np.ascontiguousarray(w.T)
        if self._options["solver"] == "cd":
            # From a start this far above the data, coordinate descent zeroes whole factors.
            shrink = np.sqrt(self.values.mean() / (w.mean(axis=0) @ h.mean(axis=1)))
            by_roi, by_time = by_roi * shrink, by_time * shrink
        partition = np.full(len(by_roi), -1)
        iterations = stable = 0
        while iterations < max_iterations and stable <= STABLE_CHECKS and not cancelled[0]:
            by_roi, by_time, _ = non_negative_factorization(
                self._transposed,
                by_roi,
                by_time,
                len(h),
                init="custom",
                max_iter=CHECK_EVERY,
                tol=0,
                **self._options,
            )
            iterations += CHECK_EVERY
            previous, partition = partition, by_roi.argmax(axis=1)
            stable = stable + 1 if np.array_equal(previous, partition) else 0
            if not (by_roi.any() and by_time.any()):
                break
        loss = 0.5 * float(np.square(self._transposed - by_roi @ by_time).sum())
        return Fit(loss, iterations, partition)
