"""Least squares for one contrast and all its draws, with robust intervals and test statistics."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import orth
from scipy.special import stdtr, stdtrit

from fabisearch_cli.stats.correction import LEVEL

_FEWEST_DEGREES_OF_FREEDOM = 4
# Beyond this many subjects, a U-statistic's variance is taken from subsets, in linear time.
_MOST_IN_GRAM = 256
_IMPUTATIONS = 8


class LinearModel:
    """The tested regressor under each draw, less what the nuisance explains (Smith's procedure).

    `regressors` is draws × subjects, the observed one first, and `nuisance` subjects × columns.
    """

    def __init__(self, regressors: np.ndarray, nuisance: np.ndarray, families: np.ndarray) -> None:
        scaled = nuisance / np.maximum(np.abs(nuisance).max(axis=0, initial=0), 1e-300)
        self.basis = orth(scaled, 1e-9) if nuisance.size else nuisance[:, :0]
        self.leverage = (self.basis**2).sum(axis=1)
        self.families = families
        self.regressors = regressors - regressors @ self.basis @ self.basis.T
        self.regressor = self.regressors[0]
        self.size = float(self.regressor @ self.regressor)
        self.degrees_of_freedom = len(nuisance) - self.basis.shape[1] - 1
        self._varies = self.size > 1e-9 * float(regressors[0] @ regressors[0])

    @property
    def is_estimable(self) -> bool:
        """Whether the coefficient has an estimate that rests on more than one subject."""
        if not self._varies or len(set(self.families.tolist())) < 2:
            return False
        shares = self.regressor**2 / self.size
        return bool((self.leverage + shares)[shares > 1e-12].max() < 1 - 1e-9)

    @property
    def is_testable(self) -> bool:
        """Whether there are subjects enough for a U-statistic."""
        return self._varies and self.degrees_of_freedom >= _FEWEST_DEGREES_OF_FREEDOM

    @property
    def residual_shares(self) -> np.ndarray:
        """The share of each subject's own variance that the fit under the null leaves."""
        return np.asarray(np.maximum(1 - self.leverage, 1e-3))

    @cached_property
    def weights(self) -> np.ndarray:
        """The regressors at unit length in single precision, draws × subjects."""
        lengths = np.linalg.norm(self.regressors, axis=1, keepdims=True)
        return np.asarray(self.regressors / np.maximum(lengths, 1e-150), dtype=np.float32)

    @cached_property
    def squares(self) -> np.ndarray:
        """The squares of `weights`; one row, if all draws have the same."""
        squares = self.weights**2
        return squares[:1] if np.allclose(squares, squares[0], rtol=1e-5, atol=0) else squares

    @cached_property
    def relatives(self) -> np.ndarray:
        """The pairs of different subjects in one family, 2 × pairs, each in both orders."""
        related = np.flatnonzero(np.bincount(self.families)[self.families] > 1)
        same = np.equal.outer(self.families[related], self.families[related])
        return related[np.array(np.nonzero(same & ~np.eye(len(related), dtype=bool)))]

    def residuals(self, rows: np.ndarray) -> np.ndarray:
        """Return subjects × features less their fit under the null; a missing value gets 0."""
        basis = self.basis.astype(rows.dtype)
        residuals = rows - basis @ (basis.T @ rows) if basis.size else rows.copy()
        if (gaps := np.flatnonzero(np.isnan(residuals.sum(axis=0)))).size:
            known = ~np.isnan(own := rows[:, gaps])
            own = np.where(known, own, 0)
            if np.allclose(self.basis @ self.basis.sum(axis=0), 1):
                own = known * (own - own.sum(axis=0) / np.maximum(known.sum(axis=0), 1))
            # Refitting with the gaps at their fitted values converges on the fit without them.
            for _ in range(_IMPUTATIONS * bool(basis.size)):
                own = known * (own - basis @ (basis.T @ own))
            residuals[:, gaps] = own
        return residuals

    def coefficients(self, rows: np.ndarray) -> np.ndarray:
        """Return the contrast's value for each column of subjects × features; NaN is missing."""
        regressor = (self.regressor / self.size).astype(rows.dtype)
        values = regressor @ rows
        if (gaps := np.isnan(values)).any():
            own = rows[:, gaps]
            mirrored = self.residuals(np.where(np.isnan(own), own, regressor[:, None]))
            sizes = (mirrored**2).sum(axis=0) * self.size
            sums = regressor @ self.residuals(own)
            values[gaps] = sums / np.where(sizes > 1e-3, sizes, np.nan)
        return np.asarray(values)

    def standard_errors(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients' robust standard errors, and their degrees of freedom.

        The errors are HC2, or CR2 over families (Bell and McCaffrey, 2002). The degrees of freedom
        are Satterthwaite's, over the subjects on each side of the contrast. For two equally large
        groups this is Welch's t-test.
        """
        basis = np.column_stack([self.basis, self.regressor / np.sqrt(self.size)])
        weights = self.regressor / self.size
        adjusted = weights / np.sqrt(np.maximum(1 - (basis**2).sum(axis=1), 1e-9))
        for family in np.unique(self.families[self.relatives[0]]):
            inside = self.families == family
            free, axes = np.linalg.eigh(np.eye(inside.sum()) - basis[inside] @ basis[inside].T)
            adjusted[inside] = axes @ (weights[inside] @ axes / np.sqrt(free.clip(1e-9)))
        terms = self._by_family(adjusted[:, None] * (rows - basis @ (basis.T @ rows))) ** 2
        own, shared = self._by_family(adjusted**2), self._by_family(adjusted[:, None] * basis)
        is_above = self._by_family(weights) > -1e-9 * np.abs(weights).max()
        sides = [side for side in (is_above, ~is_above) if own[side].sum() > 1e-9 * own.sum()]
        sizes = np.array([[_effective_size(own[side], shared[side])] for side in sides])
        parts = np.array([terms[side].sum(axis=0) for side in sides])
        # A small side whose variance is low by chance would get too many, so it weighs more.
        freedom = [
            np.maximum(one.sum(axis=0) ** 2 / ((one**2 / sizes).sum(axis=0) + 1e-300), 1)
            for one in (parts, parts / (sizes + 1))
        ]
        return np.sqrt(parts.sum(axis=0)), np.min(freedom, axis=0).clip(
            max=max(self.degrees_of_freedom, 1)
        )

    def t_test(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the half-widths of the coefficients' 95% intervals, and two-sided p-values."""
        errors, freedom = self.standard_errors(rows)
        t = np.abs(self.coefficients(rows)) / np.maximum(errors, 1e-150)
        return errors * stdtrit(freedom, 1 - LEVEL / 2), 2 * stdtr(freedom, -t)

    def group_scales(self, residuals: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Return each subject's group's relative standard deviation, over all the features."""
        unit = self.weights[0]
        errors = residuals - np.outer(unit, unit @ residuals)
        squares, free = np.einsum("ij,ij->i", errors, errors), 1 - self.leverage - unit**2
        # Each group starts from one degree of freedom of the pooled variance.
        pooled = squares.sum() / free.sum() + 1e-30
        variances = (np.bincount(groups, squares) + pooled) / (np.bincount(groups, free) + 1)
        return np.asarray(np.sqrt(variances / pooled)[groups])

    def _by_family(self, values: np.ndarray) -> np.ndarray:
        sums = np.zeros((self.families.max() + 1, *values.shape[1:]))
        np.add.at(sums, self.families, values)
        return sums


def _effective_size(own: np.ndarray, shared: np.ndarray) -> float:
    """Return the degrees of freedom of a sum of squared terms, whose covariance is D - SSᵀ."""
    lost = (shared**2).sum(axis=1)
    spread = own @ (own - 2 * lost) + ((shared.T @ shared) ** 2).sum()
    return max(float((own - lost).sum() ** 2 / max(spread, 1e-300)), 1)


def t_statistics(model: LinearModel, rows: np.ndarray) -> np.ndarray:
    """Return draws × features of |t|, robust to unequal variances, for subjects × features.

    The variance is estimated under the null, which makes it a score test.
    """
    residuals = model.residuals(rows)
    # Rounding error must not make a difference out of a constant measure.
    sizes = np.abs(residuals).max(axis=0)
    varies = sizes > 100 * np.finfo(rows.dtype).eps * np.fmax.reduce(np.abs(rows), axis=0)
    residuals = (residuals / np.where(varies, sizes, np.inf)).astype(np.float32)
    statistics = np.abs(model.weights @ residuals)
    statistics /= np.sqrt(model.squares @ residuals**2 + 1e-12)
    return np.asarray(statistics)


def partial_correlations(model: LinearModel, rows: np.ndarray) -> np.ndarray:
    """Return draws × features of |r| with the tested regressor, which orders as the ordinary t."""
    residuals = model.residuals(rows).astype(np.float32)
    return np.asarray(
        np.abs(model.weights @ (residuals / (np.linalg.norm(residuals, axis=0) + 1e-20)))
    )


@dataclass(frozen=True)
class Agreement:
    """How far the subjects' vectors point the same way, or differ along the contrast."""

    effect: float  # an unbiased estimate of the squared length of the coefficients
    standard_error: float  # of the effect, under the null
    statistics: np.ndarray  # the observed one, and then one for each draw


def u_statistic(model: LinearModel, rows: np.ndarray) -> Agreement:
    """Test all of subjects × features at once, by the studentised U of Chen and Qin (2010).

    It sums the products of unrelated subjects' rows, so nobody's own noise adds to it.
    """
    residuals, weights, squares = model.residuals(rows), model.weights, model.squares
    n_subsets = -(-len(rows) // _MOST_IN_GRAM)
    subsets = [slice(first, None, n_subsets) for first in range(n_subsets)]
    left, right = _corrected_factors(model, residuals)
    grams = [_gram(model, residuals, left, right, subset) for subset in subsets]
    # Residuals are too small at extreme scores, which are just where a slope has its weight (HC2).
    adjusted = squares / model.residual_shares.astype(np.float32)
    variances = n_subsets * sum(
        np.einsum("ij,ij->i", adjusted[:, subset] @ gram**2, adjusted[:, subset])
        for subset, gram in zip(subsets, grams, strict=True)
    )
    if n_subsets == 1:
        sums = np.einsum("ij,ij->i", weights @ grams[0], weights)
    else:
        totals, (a, b) = weights @ residuals, model.relatives
        own = np.einsum("ij,ij->i", residuals, residuals) + np.einsum("ij,ij->i", left, right)
        related = [residuals[i] @ residuals[j] + left[i] @ right[j] for i, j in model.relatives.T]
        sums = np.einsum("ij,ij->i", totals, totals) - squares @ own
        sums -= (weights[:, a] * weights[:, b]) @ np.array(related, dtype=np.float32)
    errors = np.sqrt(2 * variances + 1e-20)
    scale = model.size * _share_of_pairs(model)
    return Agreement(float(sums[0]) / scale, float(errors[0]) / scale, sums / errors)


def _share_of_pairs(model: LinearModel) -> float:
    return max(1 - float((np.bincount(model.families, model.squares[0]) ** 2).sum()), 1e-12)


def _corrected_factors(model: LinearModel, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return two factors whose product corrects the residuals' Gram matrix.

    Regression spreads each subject's own noise over the others' residuals. In hundreds of
    dimensions that bias rivals the standard error, so its HC2 estimate is removed.
    """
    basis = model.basis.astype(residuals.dtype)
    if not basis.size:
        return basis, basis
    noise = np.einsum("ij,ij->i", residuals, residuals) / model.residual_shares
    weighted = basis * noise.astype(basis.dtype)[:, None]
    half = weighted - basis @ (basis.T @ weighted) / 2
    return np.hstack([half, basis]), np.hstack([basis, half])


def _gram(
    model: LinearModel, residuals: np.ndarray, left: np.ndarray, right: np.ndarray, subset: slice
) -> np.ndarray:
    """Return the dot products of some subjects' residuals, with 0 within a family."""
    gram = residuals[subset] @ residuals[subset].T + left[subset] @ right[subset].T
    gram[np.equal.outer(model.families[subset], model.families[subset])] = 0
    return np.asarray(gram)
