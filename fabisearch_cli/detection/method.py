"""Defines what a detector is given, returns and declares, and how its candidates are checked."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from fabisearch_cli.detection.surrogate.scan import ScanPoint, scan
from fabisearch_cli.detection.surrogate.surrogate_test import SurrogateTest, benjamini_hochberg
from fabisearch_cli.nmf.fit import shifted
from fabisearch_cli.nmf.rank import RankEstimate, parallel_analysis_rank
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.methods import entry_of

# Which test decides: the method's own, that and the surrogate test, the surrogate test starting
# from the method's candidates, or the surrogate test alone.
Rule = Literal["paper", "checked", "refined", "evidence"]
FoundBy = Literal["search", "evidence", "both"]
NULL = (
    "stationary surrogate data with the run's own spectrum and covariance "
    "(cf. Liégeois et al., 2017)"
)
ADJUSTED = "adjusted for the false discovery rate (Benjamini and Hochberg, 1995)"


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
        s = self.settings
        return SurrogateTest(
            self.series, self.volumes, s.min_volumes, s.seed, self.joins, s.damping
        )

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
    """A detector, as its module declares it."""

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


def checking_rule(settings: Settings) -> Rule:
    """Return the rule of a method whose candidates stay where they are."""
    return "checked" if settings.stationary_check else "paper"


def checked_splits(problem: Problem, p_values: Mapping[int, float]) -> list[Split]:
    """Return the candidates, given with the p-values of their own test, with both tests' results.

    The surrogate test keeps the promising ones by backward elimination. Testing all at once between
    their neighbours would leave windows so short that true changes are lost.
    """
    settings, alpha = problem.settings, problem.settings.alpha
    problem.runtime.progress.stage("Surrogate test", 0)
    test = problem.surrogate_test.only_at(list(p_values))
    kept = test.propose([])
    while (failure := test.least_significant(kept, alpha)) is not None:
        kept.remove(failure)
    splits = []
    for row, p_adjusted in zip(p_values, benjamini_hochberg([*p_values.values()]), strict=True):
        p_stationary = test.adjusted_p_value(row, kept, alpha)
        by_paper, by_surrogates = p_adjusted < alpha, p_stationary < alpha
        splits.append(
            Split(
                row,
                p_values[row],
                p_adjusted,
                p_stationary,
                accepted=by_paper and (by_surrogates or not settings.stationary_check),
                accepted_by_permutation=by_paper,
                evidence_peak=test.location(row, kept).split if by_surrogates else None,
                search_row=row,
            )
        )
    return splits


def search_and_test_text(s: Settings, search: str, test: str) -> str:
    """Return the methods sentence for a search and its own test."""
    return (
        f"Candidate change points at least {s.min_volumes} volumes apart were found by {search}, "
        f"and tested against {test} at α = {s.alpha:g}, {ADJUSTED}."
    )


def check_text(s: Settings) -> str:
    """Return the methods sentence for the surrogate test, if it has a say."""
    return f" They also had to pass a test against {NULL} at the same level." * s.stationary_check
