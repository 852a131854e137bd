"""What an analysis finds. All positions count volumes of the input file."""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.analysis.network import Network
from fabisearch_cli.inputs.series import RoiSeries, Segment
from fabisearch_cli.nmf.rank import RankEstimate


@dataclass(frozen=True)
class Candidate:
    """The fields are the columns of the candidates file, in order."""

    change_point: int  # the number of volumes before the change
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
    found_by: str | None = None  # "search", "evidence" or "both"
    search_position: int | None = None  # where the method's own search had put it


@dataclass(frozen=True, eq=False)
class Analysis:
    series: RoiSeries
    rank_estimate: RankEstimate
    candidates: tuple[Candidate, ...]
    segments: tuple[Segment, ...]
    networks: tuple[Network, ...]  # one per segment, or none
    scores: np.ndarray  # the stationary score of a change before each volume; NaN near the ends
    warnings: tuple[str, ...]  # those of the series included
    significant_score: float | None = None  # about where a peak of the scores begins to count

    @property
    def rank(self) -> int:
        return self.rank_estimate.rank

    @property
    def change_points(self) -> list[int]:
        return [candidate.change_point for candidate in self.candidates if candidate.accepted]
