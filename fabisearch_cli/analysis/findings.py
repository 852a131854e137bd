"""Defines what an analysis finds. All positions count volumes of the input file."""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.analysis.network import Network
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.core.timeline import Segment
from fabisearch_cli.nmf.rank import RankEstimate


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
class Analysis:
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
