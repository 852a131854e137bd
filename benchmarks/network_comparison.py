"""The comparison of networks: its power beside two peers, and its cost.

Usage: python -m benchmarks.network_comparison power DATA [DRAWS]
       python -m benchmarks.network_comparison cost
"""

import sys
import time
import tracemalloc
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from nilearn.connectome import ConnectivityMeasure
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from threadpoolctl import threadpool_limits

from benchmarks.common import hardware, print_table
from benchmarks.null_studies import GROUPS, NullStudy, real_runs
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.runtime import Progress
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.stats.correction import LEVEL, corrected_p
from fabisearch_cli.stats.design import Design
from fabisearch_cli.stats.permutation import N_DRAWS, PermutationTest
from fabisearch_cli.study.comparison.network_test import NetworkComparison, compare_networks

_NBS_THRESHOLD = 3.1  # of Student's t, the default of the NBS toolbox


def compared(study: NullStudy, seed: int, n_draws: int = N_DRAWS) -> NetworkComparison:
    found = compare_networks(study.comparison, seed, Progress(), Remarks(), n_draws)
    assert not isinstance(found, str), found
    return found


def statements(study: NullStudy, seed: int, unqualified: bool) -> dict[str, bool]:
    """Say which findings the tables of a study hold, for `null_rates`."""
    if study.networks_differ:
        return {}
    found, counts = compared(study, seed, 399), not (unqualified and study.is_qualified)
    made = {
        "Networks differ": found.p_value < LEVEL,
        "ROI": any(one.rois for one in found.differences),
        "Communities": any(p.p_value < LEVEL for one in found.differences for p in one.communities),
        "Edge": any(len(one.edges) for one in found.differences),
    }
    flagged = {"Quality differs": study.is_qualified}
    return {name: is_made and counts for name, is_made in made.items()} | flagged


def _paired_t(kind: str, pairs: Sequence[Sequence[np.ndarray]], seed: int) -> np.ndarray:
    """Return draws × edges of Student's t, for one of nilearn's kinds of connectivity."""
    measure = ConnectivityMeasure(kind=kind, standardize=False)
    matrices = measure.fit_transform([run for pair in pairs for run in pair])
    edges = matrices[:, *np.triu_indices(matrices.shape[1], 1)]
    edges = np.arctanh(edges) if kind == "correlation" else edges
    differences = edges[::2] - edges[1::2]
    test = PermutationTest(Design.one_sample(len(pairs)), stream(seed, "networks"))
    r = test.model().weights @ (differences / np.linalg.norm(differences, axis=0))
    return np.asarray(r * np.sqrt((len(pairs) - 1) / (1 - r**2)))


def _tangent_p(pairs: Sequence[Sequence[np.ndarray]], seed: int) -> float:
    squares = _paired_t("tangent", pairs, seed) ** 2
    sums = (squares / (squares + len(pairs) - 1)).sum(axis=1)
    return float(corrected_p(sums[0], sums))


def _network_based_p(pairs: Sequence[Sequence[np.ndarray]], seed: int) -> float:
    """The network-based statistic (Zalesky et al., 2010): the largest component of either sign."""
    n_rois = pairs[0][0].shape[1]
    ends = np.array(np.triu_indices(n_rois, 1))

    def largest(above: np.ndarray) -> int:
        graph = coo_array((np.ones(above.sum()), tuple(ends[:, above])), shape=(n_rois, n_rois))
        components = connected_components(graph, directed=False)[1]
        return int(np.bincount(components[ends[0, above]], minlength=1).max())

    draws = _paired_t("correlation", pairs, seed)
    sizes = np.array([max(largest(sign * t > _NBS_THRESHOLD) for sign in (1, -1)) for t in draws])
    return float(corrected_p(sizes[0], sizes))


def _eyes(pairs: Sequence[Sequence[np.ndarray]]) -> NullStudy:
    series = {
        f"sub-{subject}_task-{task}": values
        for subject, pair in enumerate(pairs, 1)
        for task, values in zip(("closed", "open"), pair, strict=True)
    }
    return NullStudy(series, [2.0] * len(series), {}, {"compare": "task:closed,open"})


def power(data: str, n_draws: str = "60") -> None:
    """Eyes closed against open, in draws of ten pairs."""
    runs = real_runs(Path(data), "eyes/*.npy")
    everyone, outcomes = list(zip(runs[::2], runs[1::2], strict=True)), []
    for seed in range(int(n_draws)):
        pairs = [everyone[n] for n in stream(seed, "pairs").permutation(len(everyone))[:10]]
        ours = compared(_eyes(pairs), seed)
        p_values = ours.p_value, np.nanmin(ours.leading.roi_p_values)
        outcomes.append([*p_values, _tangent_p(pairs, seed), _network_based_p(pairs, seed)])
    names = ["Whole network", "Any ROI", "Tangent space", "Network-based statistic"]
    print_table(names, [[f"{share:.0%}" for share in np.mean(np.less(outcomes, LEVEL), axis=0)]])
    whole = compared(_eyes(everyone), 0)
    print(f"All {len(everyone)} pairs: p = {whole.p_value:.3g}, {len(whole.leading.rois)} ROIs")


def cost() -> None:
    """What the comparison of networks and of data quality add to `group`, on one core."""
    rows = []
    for n_subjects, n_rois in ((200, 333), (2000, 333), (200, 1000)):
        values = stream(0, "cost").standard_normal((n_subjects, 200, n_rois), dtype=np.float32)
        series = {f"sub-{number}": own for number, own in enumerate(values, 1)}
        study = NullStudy(
            series, [2.0] * n_subjects, {"group": ["a", "b"] * (n_subjects // 2)}, GROUPS
        )
        tracemalloc.start()
        began = time.process_time()
        compared(study, 0)
        seconds, peak = time.process_time() - began, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([n_subjects, n_rois, f"{seconds:.1f}", f"{peak / 1e6:.0f}"])
    print(hardware())
    print_table(["Subjects", "ROIs", "CPU seconds", "MB"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        (power if sys.argv[1] == "power" else cost)(*sys.argv[2:])
