"""Average the visits' correlation matrices by state."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fabisearch_cli.intersubject.whitening import standardized
from fabisearch_cli.states.features import SegmentedRun


def state_connectivity(
    runs: Sequence[SegmentedRun], paths: Sequence[np.ndarray], n_states: int, n_rois: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each state's mean Pearson correlations, plain and subject-demeaned.

    Both are states × ROIs × ROIs, weighted by the visits' lengths, and NaN for a pair that none
    of the state's visits has. `paths` holds each run's state in each usable volume, from 1.
    """
    by_subject = defaultdict(list)
    for run, states in zip(runs, paths, strict=True):
        by_subject[run.subject].append((run, states))
    shape = (n_states, n_rois, n_rois)
    totals, demeaned, counts = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    for own in by_subject.values():
        visited = np.unique(np.concatenate([states for _, states in own]))
        products, volumes = np.zeros((2, len(visited), n_rois, n_rois), dtype=np.float32)
        for run, states in own:
            starts = np.flatnonzero(np.diff(states, prepend=0))
            visits = np.split(run.load(), starts[1:])
            for place, visit in zip(np.searchsorted(visited, states[starts]), visits, strict=True):
                scores = standardized(visit)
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
