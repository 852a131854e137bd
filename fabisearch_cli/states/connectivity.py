"""Average the segments' correlation matrices by state."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fabisearch_cli.intersubject.whitening import standardized
from fabisearch_cli.states.features import SegmentedRun


def state_connectivity(
    runs: Sequence[SegmentedRun], labels: Sequence[np.ndarray], n_states: int, n_rois: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each state's mean Pearson correlations, plain and subject-demeaned.

    Both are states × ROIs × ROIs, weighted by the segments' lengths, and NaN for a pair that none
    of the state's segments has. `labels` holds each run's segments' states, from 1.
    """
    by_subject = defaultdict(list)
    for run, states in zip(runs, labels, strict=True):
        by_subject[run.subject].append((run, states))
    shape = (n_states, n_rois, n_rois)
    totals, demeaned, counts = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    for own in by_subject.values():
        visited = np.unique(np.concatenate([states for _, states in own]))
        products, volumes = np.zeros((2, len(visited), n_rois, n_rois), dtype=np.float32)
        for run, states in own:
            segments = np.split(run.load(), np.cumsum(run.lengths)[:-1])
            for place, segment in zip(np.searchsorted(visited, states), segments, strict=True):
                scores = standardized(segment)
                present = scores.any(axis=0).astype(np.float32)
                products[place] += scores.T @ scores
                volumes[place] += len(scores) * (present.all() or np.outer(present, present))
        usual = products.sum(axis=0) / np.maximum(volumes.sum(axis=0), 1)
        for state, product, volume in zip(visited - 1, products, volumes, strict=True):
            totals[state] += product
            demeaned[state] += product - volume * usual
            counts[state] += volume
    counts[counts == 0] = np.nan
    return totals / counts, demeaned / counts
