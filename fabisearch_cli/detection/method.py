"""Defines what a detector is given, what it returns, and what else it declares."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from fabisearch_cli.detection.surrogate.scan import ScanPoint, scan
from fabisearch_cli.detection.surrogate.surrogate_test import SurrogateTest
from fabisearch_cli.nmf.rank import RankEstimate, parallel_analysis_rank
from fabisearch_cli.nmf.shift import shifted
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.methods import entry_of

# Which test decides: the method's own, that and the surrogate test, the surrogate test starting
# from the method's candidates, or the surrogate test alone.
Rule = Literal["paper", "checked", "refined", "evidence"]
FoundBy = Literal["search", "evidence", "both"]


@dataclass(frozen=True, eq=False)
class Problem:
    """A run's kept rows × usable ROIs.

    `volumes` numbers the rows in time, and `joins` are the first rows of later recordings. A method
    searches within `parts`, and never fits or tests across a join.
    """

    series: np.ndarray
    volumes: np.ndarray
    settings: Settings
    runtime: Runtime
    joins: tuple[int, ...] = ()

    @property
    def parts(self) -> list[tuple[int, int]]:
        """The first row of each recording, and the row after its last."""
        return list(pairwise([0, *self.joins, len(self.series)]))

    def between_neighbours(self, points: Sequence[int]) -> list[tuple[int, int, int]]:
        """Return each point with the points, joins or ends on its two sides."""
        bounds = sorted([0, *points, *self.joins, len(self.series)])
        return [(bounds[n - 1], p, bounds[n + 1]) for n, p in enumerate(bounds) if p in points]

    @cached_property
    def shifted(self) -> np.ndarray:
        """The series made non-negative, for NMF."""
        return shifted(self.series, self.settings.shift)

    @cached_property
    def surrogate_test(self) -> SurrogateTest:
        """The run's test against stationary surrogate data."""
        min_dist, seed = self.settings.min_volumes, self.settings.seed
        return SurrogateTest(self.series, self.volumes, min_dist, seed, self.joins)

    @cached_property
    def scanned(self) -> list[ScanPoint]:
        """What the scan tested, accepted or not."""
        return scan(self.surrogate_test, self.settings.alpha)

    @property
    def scan_points(self) -> list[int]:
        """The rows at which the scan finds a change."""
        return [point.split for point in self.scanned if point.interval]


@dataclass(frozen=True)
class Split:
    """A candidate; positions are numbers of rows before them."""

    row: int
    p_value: float
    p_adjusted: float
    p_stationary: float
    accepted: bool
    accepted_by_permutation: bool | None = None
    interval: tuple[int, int] | None = None
    evidence_peak: int | None = None
    found_by: FoundBy = "search"
    search_row: int | None = None


def _rank_from_singular_values(problem: Problem, highest: int) -> RankEstimate:
    return RankEstimate(parallel_analysis_rank(problem.series, highest, problem.settings.seed))


@dataclass(frozen=True, kw_only=True)
class Method:
    """A detector, as the `entry.py` of its folder declares it."""

    search: Callable[[Problem, int], list[Split]]  # given the rank
    rule: Callable[[Settings], Rule]
    # Of one core, for so many volumes and ROIs, beyond the scan that all need.
    core_seconds: Callable[[int, int, Settings], float]
    methods_text: Callable[[Settings], str]
    rank: Callable[[Problem, int], RankEstimate] = _rank_from_singular_values  # given the highest
    rank_basis: str = "from the singular values"
    defaults: Mapping[str, Any] = field(default_factory=dict)
    own_test: str | None = None  # what its p_value asks, if that is not the stationary test
    uses_rank: bool = True
    factorises: bool = False  # it fits NMF, and so takes long enough to deserve a first answer
    told_the_clusters: bool = False  # simulation studies give it the true number, plus one


def method_of(settings: Settings) -> Method:
    """Return the detector that the settings name."""
    method: Method = entry_of(settings.method)
    return method
