"""The kernel beside scikit-learn, R and matrix multiplication, and on two cores.

Usage: python -m benchmarks.kernel [gordfmri.csv]
"""

import sys
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks import competitors
from benchmarks.common import fastest, hardware, print_table, reference_run
from fabisearch_cli.nmf.fit import shifted
from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.runtime import Runtime

_RANK = 11
_RANKS = (3, 4, 5, 6, 8, 11, 14, 17, 20)


def against_libraries(block: np.ndarray) -> Iterator[Sequence[object]]:
    own = competitors.ours(block, _RANK)
    in_r = competitors.r_package(block, [_RANK])
    times = {"fabisearch": own, "scikit-learn, float64": competitors.scikit_learn(block, _RANK)}
    for name, seconds in (times | ({"R NMF, brunet": in_r[0]} if in_r else {})).items():
        yield name, f"{seconds * 1e6:.0f}", f"{seconds / own:.1f}"


def against_matrix_multiply(block: np.ndarray) -> Iterator[Sequence[object]]:
    square = np.ones((1024, 1024), dtype=np.float32)
    for rank in _RANKS:
        # Measured beside each rank, because a shared machine's speed drifts.
        peak = 2 * 1024**3 / fastest(lambda: square @ square, 7)
        rate = 8 * block.size * rank / competitors.ours(block, rank)
        yield rank, f"{rate / 1e9:.0f}", f"{peak / 1e9:.0f}", f"{rate / peak:.0%}"


def on_two_cores(block: np.ndarray) -> float:
    def fifty_starts(jobs: int) -> None:
        with Runtime(jobs) as runtime:
            fitter = Fitter("kl", 0, runtime)
            fitter.fit_many(fitter.prepare(block), _RANK, 50, "benchmark")

    return fastest(lambda: fifty_starts(1)) / fastest(lambda: fifty_starts(2))


def main() -> None:
    block = shifted(reference_run(sys.argv[1:]), 100)[:70]
    print(f"Machine: {hardware()}")
    with Runtime(1):
        print_table(
            [f"70 × 333 at rank {_RANK}, one core", "µs per iteration", "Times ours"],
            against_libraries(block),
        )
        print_table(["Rank", "GFLOPS", "Matrix multiply", "Share"], against_matrix_multiply(block))
    print(f"Fifty starts run {on_two_cores(block):.2f} times as fast on two cores as on one.")


if __name__ == "__main__":
    main()
