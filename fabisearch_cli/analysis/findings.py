"""Defines what an analysis finds. All positions count volumes of the input file."""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.core.timeline import Segment
from fabisearch_cli.networks.changes import Change
from fabisearch_cli.networks.clusters import Adjacency
from fabisearch_cli.nmf.rank import RankEstimate


@dataclass(frozen=True, eq=False)
class Network:
    """A segment's network. Matrices have a row and a column for every name, NaN if it was dropped.

    Attributes
    ----------
    segment : Segment
        Its volumes: `start`, `stop` (excluded), and `n_volumes` kept.
    names : tuple of str
        The ROIs, in the order of the matrices.
    adjacency : ndarray of shape (ROIs, ROIs)
        Symmetric, 1 for an edge and 0 for none, with a zero diagonal. The first of `cuts`.
    consensus : ndarray of shape (ROIs, ROIs)
        How consistently the fits put two ROIs together, from 0 to 1.
    cuts : tuple of Adjacency
        Each has `matrix`, `threshold` and `n_edges`. There are several with several thresholds.
    rank : int
        The rank of the fits.
    clusters : ndarray of shape (ROIs,)
        Each ROI's cluster, from 1, matched across segments; 0 for a dropped ROI.
    n_clusters : int
        How many there are.
    firmness : ndarray of shape (ROIs,)
        Assignment stability: the share of fits that put the ROI in its cluster.
    change : Change or None
        What differs from the segment before: the connectivity between communities (`couplings`),
        and the ROIs that changed cluster (`moves`). None for the first segment, and after a join.
    correlation : ndarray of shape (ROIs, ROIs)
        Pearson's correlations of the cleaned series in the segment.

    Examples
    --------
    Eight ROIs follow two signals.

    >>> import numpy as np
    >>> from fabisearch_cli import estimate_network
    >>> random = np.random.default_rng(0)
    >>> series = random.normal(size=(100, 2)).repeat(4, axis=1)
    >>> series += 0.2 * random.normal(size=series.shape)
    >>> (network,) = estimate_network(series, clusters=2, network_runs=10)
    >>> network.clusters.tolist(), network.cuts[0].n_edges
    ([1, 1, 1, 1, 2, 2, 2, 2], 12)
    """

    segment: Segment
    names: tuple[str, ...]
    consensus: np.ndarray
    cuts: tuple[Adjacency, ...]
    rank: int | None = None
    clusters: np.ndarray | None = None
    firmness: np.ndarray | None = None
    change: Change | None = None
    correlation: np.ndarray | None = None

    @property
    def adjacency(self) -> np.ndarray:
        """Return the 0/1 matrix of the first cut."""
        return self.cuts[0].matrix

    @property
    def n_clusters(self) -> int | None:
        """Return the number of clusters."""
        return None if self.clusters is None else len(set(self.clusters.tolist()) - {0})


@dataclass(frozen=True)
class Candidate:
    """A point that was tested. The fields are the columns of the candidates file, in order.

    Attributes
    ----------
    change_point : int
        The number of volumes before the change, dropped and censored ones included.
    time_s : float or None
        `change_point` × TR, if the TR is known.
    p_value, p_adjusted : float
        Of the method's own test, before and after the Benjamini-Hochberg adjustment.
    p_stationary : float
        Against stationary surrogate data, adjusted likewise.
    ci_low, ci_high : int or None
        A 95% interval for the position, both ends included.
    evidence_peak : int or None
        Where the surrogate test puts a candidate that passes it.
    label : str or None
        The table's label, such as a date, for the first volume after the change.
    fd_near, fd_before, fd_after : float or None
        Framewise displacement in mm: the largest near the change, and the mean on each side.
    accepted : bool
        Whether it is one of the change points.
    accepted_by_permutation : bool or None
        Whether the original FaBiSearch test accepts it; None where it was not run.
    found_by : {"search", "evidence", "both"}
        The method's own search, the surrogate test's scan, or both.
    search_position : int or None
        Where the method's own search had put it.

    Examples
    --------
    >>> import numpy as np
    >>> from fabisearch_cli import detect
    >>> random = np.random.default_rng(0)
    >>> series = random.normal(size=(120, 2)).repeat(6, axis=1)  # volumes × ROIs, in two groups
    >>> series[60:] = np.roll(series[60:], 3, axis=1)  # which change after volume 60
    >>> series += 0.2 * random.normal(size=series.shape)
    >>> candidates = detect(series, method="scan", networks=False).candidates
    >>> [(point.change_point, point.p_adjusted < 0.01) for point in candidates if point.accepted]
    [(60, True)]
    """

    change_point: int
    time_s: float | None
    p_value: float
    p_adjusted: float
    p_stationary: float
    ci_low: int | None
    ci_high: int | None
    evidence_peak: int | None
    label: str | None
    fd_near: float | None
    fd_before: float | None
    fd_after: float | None
    accepted: bool
    accepted_by_permutation: bool | None
    found_by: str | None = None
    search_position: int | None = None


@dataclass(frozen=True, eq=False)
class Findings:
    """A run's results. Programs get them as `api.Analysis`, whose docstring explains the fields."""

    series: RoiSeries
    rank_estimate: RankEstimate
    candidates: tuple[Candidate, ...]
    segments: tuple[Segment, ...]
    networks: tuple[Network, ...]
    scores: np.ndarray
    warnings: tuple[str, ...]
    significant_score: float | None = None

    @property
    def rank(self) -> int:
        """The rank of the factorisation."""
        return self.rank_estimate.rank

    @property
    def change_points(self) -> list[int]:
        """For each accepted candidate, the number of volumes before it."""
        return [candidate.change_point for candidate in self.candidates if candidate.accepted]
