"""What the starts agree on. Loadings are ROIs × starts × factors, each of unit length."""

import numpy as np

from fabisearch_cli.networks.clusters import closeness, shares


def consensus_of(loadings: np.ndarray) -> np.ndarray:
    """The mean cosine of two ROIs' loadings; for 0/1 loadings, the share of starts together."""
    side_by_side = loadings.reshape(len(loadings), -1)
    consensus = (side_by_side @ side_by_side.T).astype(np.float64) / loadings.shape[1]
    np.fill_diagonal(consensus, 1)
    return np.asarray(consensus)


def firmness_of(loadings: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """For each ROI, the share of starts in which its own cluster's centre is the nearest."""
    weights = shares(clusters)
    agreeing = np.zeros(len(clusters))
    for start in loadings.swapaxes(0, 1):
        near = closeness(start @ (start.T @ weights), weights).round(6)
        nearest = near == near.max(axis=1, keepdims=True)
        # Clusters that a start cannot tell apart share its vote.
        agreeing += nearest[np.arange(len(clusters)), clusters] / nearest.sum(axis=1)
    return agreeing / loadings.shape[1]
