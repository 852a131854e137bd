"""The number of clusters that resamples of a segment agree on best."""

import numpy as np

from fabisearch_cli.networks.resampling import resamples
from fabisearch_cli.networks.stable import seedless_clusters
from fabisearch_cli.runtime.streams import stream

MOST_CLUSTERS, N_PAIRS = 20, 20


def most_stable_count(block: np.ndarray, seed: int) -> int:
    """The largest number whose agreement is within a standard error of the best.

    Whole clusters merge as reliably as they form, so a coarser cut often ties with the true one.
    """
    from sklearn.metrics import adjusted_rand_score

    counts = range(2, min(MOST_CLUSTERS, block.shape[1] // 2) + 1)
    if not counts:
        return 1

    all_rows = resamples(len(block), 2 * N_PAIRS, stream(seed, "cluster count"))
    drawn = (seedless_clusters(block[rows], counts) for rows in all_rows)
    agreement = np.array(
        [list(map(adjusted_rand_score, *pair)) for pair in zip(drawn, drawn, strict=True)]
    )
    mean, error = agreement.mean(axis=0), agreement.std(axis=0, ddof=1) / np.sqrt(N_PAIRS)
    return counts[np.flatnonzero(mean + error >= mean.max())[-1]]
