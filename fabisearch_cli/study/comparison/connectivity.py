"""Give each cell of a comparison its whole-run connectivity, as a row of edges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from fabisearch_cli.core.run import Run
from fabisearch_cli.core.signals import correlations, z_scores
from fabisearch_cli.intersubject.whitening import prewhitened
from fabisearch_cli.runtime import Progress
from fabisearch_cli.study.comparison.subject_cells import Cell
from fabisearch_cli.study.parcellation import Parcellation, stretches, values_by_name


@dataclass(frozen=True, eq=False)
class Connectivity:
    """Each cell's network in three forms, which are NaN where it lacks an ROI.

    Edges are in the order of `np.triu_indices(n_rois, 1)`.
    """

    tested: np.ndarray  # cells × edges: log(R + I) of the prewhitened series' correlations R
    correlations: np.ndarray  # cells × edges: Pearson's r of the series as they are
    community_pairs: Sequence[tuple[str, str]]
    community_means: np.ndarray  # cells × `community_pairs`: the mean of those correlations


def connectivity_of(
    cells: Sequence[Cell], usable: Sequence[Run], parcellation: Parcellation, progress: Progress
) -> Connectivity:
    """Average the networks of each cell's `usable` runs."""
    names, communities = parcellation.rois.names, parcellation.communities
    upper, wanted = np.triu_indices(len(names), 1), set(usable)
    distinct = list(dict.fromkeys(communities))
    ends = np.array([distinct.index(name) for name in communities])[np.array(upper)]
    pairs, pair_of = np.unique(np.sort(ends, axis=0), axis=1, return_inverse=True)

    tested, plain = np.full((2, len(cells), len(upper[0])), np.nan, dtype=np.float32)
    means = np.full((len(cells), pairs.shape[1]), np.nan)
    progress.stage("Estimating each subject's network", len(cells))
    for number, cell in enumerate(cells):
        networks = [
            _mean(np.array(own))
            for run in cell.runs
            if run in wanted and (own := _networks(cell, run, names, upper))
        ]
        if networks:
            tested[number], plain[number] = _mean(np.array(networks))
            known = ~np.isnan(own_r := plain[number])
            sums, counts = (np.bincount(pair_of.ravel(), w) for w in (np.nan_to_num(own_r), known))
            means[number] = sums / np.where(counts, counts, np.nan)
        progress.advance()
    named = [(distinct[a], distinct[b]) for a, b in pairs.T]
    return Connectivity(tested, plain, named, means)


def _networks(
    cell: Cell, run: Run, names: tuple[str, ...], upper: tuple[np.ndarray, ...]
) -> list[np.ndarray]:
    """Return the tested edges and the plain correlations of each part of a run, 2 × edges."""
    values, kept = values_by_name(run, names), run.timeline.kept
    plain, whitened = np.zeros((2, *values.shape), dtype=np.float32)
    is_used = np.zeros(len(values), dtype=bool)
    for _, _, part in stretches(run):
        plain[part] = z_scores(values[part])
        whitened[part], is_used[part] = prewhitened(plain[part], kept[part]), True
    networks = []
    for rows in cell.rows_in(run):
        if is_used[rows].sum() > 2:
            r, whitened_r = (correlations(one[rows][is_used[rows]]) for one in (plain, whitened))
            variances, axes = eigh(whitened_r, driver="evd", check_finite=False)
            logarithm = (axes * np.log1p(variances)) @ axes.T
            is_known = np.outer(r.diagonal(), r.diagonal())[upper] > 0
            networks.append(np.where(is_known, [logarithm[upper], r[upper]], np.nan))
    return networks


def _mean(networks: np.ndarray) -> np.ndarray:
    """Average along the first axis, over those that have each edge."""
    if len(networks) == 1:
        return np.asarray(networks[0])
    counts = (~np.isnan(networks)).sum(axis=0)
    return np.asarray(np.nansum(networks, axis=0) / np.where(counts, counts, np.nan))
