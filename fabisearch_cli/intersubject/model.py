"""The null hypothesis about subjects, and its tests by sign flips or by permutations."""

import math
from dataclasses import dataclass
from itertools import count, product

import numpy as np
from scipy.linalg import orth
from scipy.special import stdtrit

LEVEL = 0.05
N_DRAWS = 999
# Single precision must not break a tie between the observed labels and a draw that equals them.
_TIE = 1e-4
_FEWEST_DEGREES_OF_FREEDOM = 4


@dataclass(frozen=True)
class Agreement:
    """How far the subjects' vectors point the same way, or the two groups' means differ."""

    effect: float
    standard_error: float  # of the effect, under the null
    statistics: np.ndarray  # the observed one, and then one for each draw


@dataclass(frozen=True)
class Estimates:
    """The tested coefficient for each of several measures; NaN with too few subjects."""

    values: np.ndarray
    low: np.ndarray  # 95% intervals, not corrected
    high: np.ndarray
    p_values: np.ndarray  # two-sided, and family-wise corrected over the measures


def corrected_p(statistics: np.ndarray | float, maxima: np.ndarray) -> np.ndarray:
    """Return max-statistic p-values. `maxima` has the observed data's first, which is the +1."""
    null = np.sort(maxima[1:])
    reached = len(null) - np.searchsorted(null, np.asarray(statistics) - _TIE)
    return np.asarray((1 + reached) / len(maxima))


def step_down_p(statistics: np.ndarray) -> np.ndarray:
    """Return Westfall and Young's step-down p-values for draws × tests, the observed data first."""
    order = np.argsort(statistics[0], kind="stable")
    maxima = np.maximum.accumulate(statistics[:, order], axis=1)
    ranked = (maxima >= statistics[0, order] - _TIE).mean(axis=0)
    p_values = np.empty(len(order))
    p_values[order] = np.maximum.accumulate(ranked[::-1])[::-1]
    return p_values


def critical_value(maxima: np.ndarray) -> float:
    """Return the statistic above which `corrected_p` is below the level."""
    allowed = math.ceil(LEVEL * len(maxima)) - 2
    return float(np.sort(maxima[1:])[-allowed - 1]) + _TIE if allowed >= 0 else math.inf


def fewest_subjects(between_groups: bool) -> int:
    """Return how many subjects, in each group if there are two, can reach the level."""
    return next(
        n for n in count(1) if (math.comb(2 * n, n) if between_groups else 2**n) / 2 > 1 / LEVEL
    )


class _Fit:
    """The model for the subjects who are present."""

    def __init__(self, regressors: np.ndarray, nuisance: np.ndarray) -> None:
        self.basis = (orth(nuisance) if nuisance.size else nuisance[:, :0]).astype(np.float32)
        self.leverage = (self.basis**2).sum(axis=1)
        self.contrasts = np.ascontiguousarray(self.residuals(regressors.T).T)
        self.squares = self.contrasts**2
        self.size = float(self.squares[0].sum())
        self.degrees_of_freedom = len(nuisance) - self.basis.shape[1] - 1
        self.is_testable = (
            self.degrees_of_freedom >= _FEWEST_DEGREES_OF_FREEDOM and self.size > 1e-3
        )

    def residuals(self, values: np.ndarray) -> np.ndarray:
        return values - self.basis @ (self.basis.T @ values) if self.basis.size else values

    def products(self, vectors: np.ndarray) -> np.ndarray:
        """Return the dot products of different subjects' residuals, with a diagonal of 0."""
        residuals = self.residuals(vectors)
        gram = residuals @ residuals.T
        if self.basis.size:
            # Regression spreads each subject's own noise over the others' residuals. In hundreds
            # of dimensions that bias rivals the standard error, so its HC2 estimate is removed.
            noise = gram.diagonal() / np.maximum(1 - self.leverage, 1e-3)
            weighted = self.basis * noise[:, None]
            half = (weighted - self.basis @ (self.basis.T @ weighted) / 2) @ self.basis.T
            gram += half + half.T
        np.fill_diagonal(gram, 0)
        return np.asarray(gram)


class Model:
    """A linear model of the subjects, with one tested regressor and its draws under the null."""

    def __init__(self, regressors: np.ndarray, nuisance: np.ndarray, groups: np.ndarray) -> None:
        self._regressors = regressors.astype(np.float32)  # the observed one, and then the draws
        self._nuisance = nuisance
        self.groups = groups  # 1 for A and 0 for B; all 1 in a test of one sample
        self.is_between_groups = not groups.all()
        self._last: tuple[bytes, _Fit] | None = None

    @classmethod
    def one_sample(
        cls,
        n_subjects: int,
        random: np.random.Generator,
        covariates: np.ndarray | None = None,
        n_draws: int = N_DRAWS,
    ) -> "Model":
        """Test the subjects' mean by sign flips: by all of them, if they are few enough."""
        if 2 ** (n_subjects - 1) <= n_draws + 1:
            signs = np.array([(1, *rest) for rest in product((1, -1), repeat=n_subjects - 1)])
        else:
            signs = np.vstack([np.ones(n_subjects), random.choice((1, -1), (n_draws, n_subjects))])
        nuisance = np.zeros((n_subjects, 0)) if covariates is None else covariates
        regressor = _Fit(np.ones((1, n_subjects)), nuisance).contrasts[0]
        return cls(signs * regressor, nuisance, np.ones(n_subjects, dtype=bool))

    @classmethod
    def two_groups(
        cls,
        in_a: np.ndarray,
        random: np.random.Generator,
        covariates: np.ndarray | None = None,
        blocks: np.ndarray | None = None,
        n_draws: int = N_DRAWS,
    ) -> "Model":
        """Test A minus B by permuting, within blocks, the labels' residuals on the covariates."""
        n_subjects = len(in_a)
        nuisance = np.column_stack(
            [np.ones(n_subjects), *([] if covariates is None else covariates.T)]
        )
        regressors = np.tile(_Fit(in_a[None].astype(float), nuisance).contrasts, (n_draws + 1, 1))
        blocks = np.zeros(n_subjects) if blocks is None else blocks
        for block in np.unique(blocks):
            inside = blocks == block
            regressors[1:, inside] = random.permuted(regressors[1:, inside], axis=1)
        return cls(regressors, nuisance, in_a.astype(bool))

    @property
    def n_draws(self) -> int:
        """The number of draws under the null."""
        return len(self._regressors) - 1

    @property
    def smallest_p(self) -> float:
        """The p-value that the clearest possible effect gets."""
        observed = self._regressors[0]
        distances = [np.abs(self._regressors - sign * observed).max(axis=1) for sign in (1, -1)]
        is_testable = self._fit(np.ones(len(observed), dtype=bool)).is_testable
        return float(np.mean(np.minimum(*distances) < _TIE)) if is_testable else 1.0

    def _fit(self, present: np.ndarray) -> _Fit:
        if self._last is None or self._last[0] != present.tobytes():
            fit = _Fit(self._regressors[:, present], self._nuisance[present])
            self._last = present.tobytes(), fit
        return self._last[1]

    def weighted_products(self, vectors: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Return the terms, subjects × subjects, whose sum is the effect of `agreement`."""
        terms = np.zeros((len(present), len(present)), dtype=np.float32)
        if (fit := self._fit(present)).is_testable:
            weights = np.outer(fit.contrasts[0], fit.contrasts[0]) / self._pairs(fit)
            terms[np.ix_(present, present)] = fit.products(vectors[present]) * weights
        return terms

    @staticmethod
    def _pairs(fit: _Fit) -> float:
        return max(fit.size**2 - float((fit.squares[0] ** 2).sum()), 1e-12)

    def agreement(self, vectors: np.ndarray, present: np.ndarray) -> Agreement | None:
        """Test subjects × features by a studentised U-statistic; None with too few present."""
        fit = self._fit(present)
        if not fit.is_testable:
            return None
        vectors = vectors if present.all() else vectors[present]
        if self._nuisance.size:
            gram = fit.products(vectors)
            sums = np.einsum("ij,ij->i", fit.contrasts @ gram, fit.contrasts)
            variances = np.einsum("ij,ij->i", fit.squares @ gram**2, fit.squares)
        elif len(vectors) <= vectors.shape[1]:
            gram = fit.products(vectors)
            sums = np.einsum("ij,ij->i", fit.contrasts @ gram, fit.contrasts)
            variances = np.atleast_1d(np.vdot(gram, gram))
        else:
            # The same sums without a matrix of subjects × subjects, so in linear time.
            totals, cross = fit.contrasts @ vectors, vectors.T @ vectors
            own = np.einsum("ij,ij->i", vectors, vectors)
            sums = np.einsum("ij,ij->i", totals, totals) - own.sum()
            variances = np.atleast_1d(np.maximum(np.vdot(cross, cross) - own @ own, 0))
        errors = np.sqrt(2 * variances + 1e-20)
        pairs = self._pairs(fit)
        return Agreement(float(sums[0]) / pairs, float(errors[0]) / pairs, sums / errors)

    def estimates(self, values: np.ndarray) -> Estimates:
        """Test each column of subjects × measures, in which NaN is missing."""
        n_measures = values.shape[1]
        coefficients, margins = np.full((2, n_measures), np.nan)
        statistics = np.zeros((self.n_draws + 1, n_measures))
        patterns, pattern_of = np.unique(~np.isnan(values.T), axis=0, return_inverse=True)
        for number, present in enumerate(patterns):
            if not (fit := self._fit(present)).is_testable:
                continue
            columns, contrast = pattern_of.ravel() == number, fit.contrasts[0]
            residuals = fit.residuals(values[np.ix_(present, columns)])
            errors = np.sqrt(fit.squares @ residuals**2 + 1e-20)
            statistics[:, columns] = np.abs(fit.contrasts @ residuals) / errors
            coefficients[columns] = contrast @ residuals / fit.size
            left = residuals - np.outer(contrast, coefficients[columns])
            weights = fit.squares[0] / np.maximum(
                1 - fit.leverage - fit.squares[0] / fit.size, 1e-3
            )
            quantile = stdtrit(fit.degrees_of_freedom, 1 - LEVEL / 2)
            margins[columns] = quantile * np.sqrt(weights @ left**2) / fit.size
        p_values = step_down_p(statistics)
        p_values[np.isnan(coefficients)] = np.nan
        return Estimates(coefficients, coefficients - margins, coefficients + margins, p_values)

    def resampled(self, n_samples: int, random: np.random.Generator) -> np.ndarray:
        """Return how often each subject is in each bootstrap sample, drawn within the groups."""
        counts = np.zeros((n_samples, len(self.groups)), dtype=np.float32)
        for inside in (self.groups, ~self.groups)[: 1 + self.is_between_groups]:
            size = int(inside.sum())
            counts[:, inside] = random.multinomial(size, np.full(size, 1 / size), n_samples)
        return counts
