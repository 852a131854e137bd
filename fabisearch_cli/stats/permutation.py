"""The permutation engine: any statistic of the subjects' rows, under the draws of a design."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from fabisearch_cli.stats.correction import effective_tests, step_down_p, uncorrected_p
from fabisearch_cli.stats.design import Design
from fabisearch_cli.stats.linear_model import LinearModel, t_statistics

N_DRAWS = 999
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Estimates:
    """The contrast's value for each of several measures; NaN where too few subjects have one.

    Permutations take the subjects to vary alike, and give too small a p-value where a small group
    varies more. So no p-value is below that of the robust t-test, which gives the intervals.
    """

    values: np.ndarray
    low: np.ndarray  # 95% confidence intervals, not corrected
    high: np.ndarray
    statistics: np.ndarray  # draws × measures, the observed first
    least_p: np.ndarray  # that of the t-test, or 0 for sign flips, which allow unequal variances

    @classmethod
    def joined(cls, parts: Sequence["Estimates"]) -> "Estimates":
        """Make one family of several tests that share their draws."""
        return cls(*map(np.hstack, zip(*(vars(part).values() for part in parts), strict=True)))

    @property
    def p_values(self) -> np.ndarray:
        """Two-sided, and not corrected."""
        return np.asarray(np.maximum(uncorrected_p(self.statistics), self.least_p))

    @property
    def p_adjusted(self) -> np.ndarray:
        """Two-sided, and family-wise corrected over the measures."""
        least = 1 - (1 - self.least_p) ** effective_tests(self.statistics)
        return np.asarray(np.maximum(step_down_p(self.statistics), least))


class PermutationTest:
    """A design's draws under the null: sign flips for one sample, and else permutations.

    Designs with the same blocks get the same draws from the same random stream, so the maximum
    over their statistics corrects over them.
    """

    def __init__(self, design: Design, random: np.random.Generator, n_draws: int = N_DRAWS) -> None:
        self.design, self._repeat = design, (deepcopy(random), n_draws)
        self._nuisance, self._families = design.nuisance, design.blocks.families
        regressor = design.model().regressor
        if design.is_one_sample:
            signs = design.blocks.sign_flips(n_draws, random)
            self._regressors, labels = signs * regressor, signs
        else:
            orders = design.blocks.permutations(n_draws, random)
            self._regressors, labels = regressor[orders], design.labels[orders]
            labels -= design.labels.mean()
        # Covariates make each draw's regressor differ, but add no relabellings: three subjects
        # against three have 20. So a draw that leaves the labels as they are is the observed one.
        tolerance = 1e-9 * np.abs(labels[0]).max()
        self._is_observed = np.any(
            [np.abs(labels - sign * labels[0]).max(axis=1) <= tolerance for sign in (1, -1)], axis=0
        )
        self._regressors[self._is_observed] = regressor
        self._last: tuple[bytes, LinearModel] | None = None

    @property
    def n_draws(self) -> int:
        """The number of draws under the null."""
        return len(self._regressors) - 1

    @cached_property
    def smallest_p(self) -> float:
        """The p-value that the clearest possible effect gets."""
        return float(self._is_observed.mean())

    def weighted(self, scales: np.ndarray) -> "PermutationTest":
        """Return the test, with the same draws, of rows that were divided by these scales.

        Groups that vary unequally can be exchanged once each is scaled by its own deviation.
        """
        random, n_draws = self._repeat
        return PermutationTest(replace(self.design, scales=scales), deepcopy(random), n_draws)

    def model(self, present: np.ndarray | None = None) -> LinearModel:
        """Return the model of the subjects in a mask; by default, of all."""
        present = np.ones(len(self._families), dtype=bool) if present is None else present
        if self._last is None or self._last[0] != present.tobytes():
            parts = self._regressors[:, present], self._nuisance[present], self._families[present]
            self._last = present.tobytes(), LinearModel(*parts)
        return self._last[1]

    def apply(
        self,
        statistic: Callable[[LinearModel, np.ndarray], Result],
        rows: np.ndarray,
        present: np.ndarray | None = None,
    ) -> Result | None:
        """Compute a statistic of subjects × features for every draw; None with too few present."""
        model = self.model(present)
        if not model.is_testable:
            return None
        return statistic(model, rows if present is None or present.all() else rows[present])

    def estimates(self, values: np.ndarray) -> Estimates:
        """Estimate and test each column of subjects × measures, in which NaN is missing."""
        coefficients, margins, least_p = np.full((3, values.shape[1]), np.nan)
        statistics = np.zeros((self.n_draws + 1, values.shape[1]), dtype=np.float32)
        patterns, pattern_of = np.unique(np.isfinite(values.T), axis=0, return_inverse=True)
        for number, present in enumerate(patterns):
            if (model := self.model(present)).is_estimable:
                columns = pattern_of.ravel() == number
                rows = values[np.ix_(present, columns)].astype(float)
                statistics[:, columns] = t_statistics(model, rows)
                found = np.array([model.coefficients(rows), *model.t_test(rows)])
                found[:, ~statistics[:, columns].any(axis=0)] = [[0], [0], [1]]  # constant
                coefficients[columns], margins[columns], least_p[columns] = found
        return Estimates(
            *(coefficients, coefficients - margins, coefficients + margins, statistics),
            least_p * (not self.design.is_one_sample),
        )
