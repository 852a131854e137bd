"""What a detector is given, what it returns, and what else it must be able to say."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from fabisearch_cli.detection.stationary.evidence import Evidence
from fabisearch_cli.detection.stationary.scan import ScanPoint, scan
from fabisearch_cli.nmf.quick_rank import quick_rank
from fabisearch_cli.nmf.rank import RankEstimate
from fabisearch_cli.nmf.shift import shifted
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.methods import entry_of

# Who has the last word: the method's own test, that and the stationary check, the stationary
# evidence starting from the method's candidates, or that evidence alone.
Rule = Literal["paper", "checked", "refined", "evidence"]
FoundBy = Literal["search", "evidence", "both"]


@dataclass(frozen=True, eq=False)
class Problem:
    """A run's kept rows and usable ROIs. `volumes` numbers the rows in time."""

    series: np.ndarray
    volumes: np.ndarray
    settings: Settings
    runtime: Runtime

    @cached_property
    def shifted(self) -> np.ndarray:
        return shifted(self.series, self.settings.shift)

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.series, self.volumes, self.settings.min_dist, self.settings.seed)

    @cached_property
    def scanned(self) -> list[ScanPoint]:
        return scan(self.evidence, self.settings.alpha)

    @property
    def scan_points(self) -> list[int]:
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
    return RankEstimate(quick_rank(problem.series, highest, problem.settings.seed))


@dataclass(frozen=True, kw_only=True)
class Method:
    search: Callable[[Problem, int], list[Split]]  # given the rank
    rule: Callable[[Settings], Rule]
    # Of one core, for so many volumes and ROIs, beyond the stationary evidence that all need.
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
    method: Method = entry_of(settings.method)
    return method
