"""A permutation test of one regressor in a linear model, for several measures at once.

nilearn's `permuted_ols` has no exchangeability blocks, no robust standard errors, and no room for
a measure that some subjects lack, such as the dwell time in a state that they never visit.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth
from scipy.stats import rankdata
from scipy.stats import t as student

N_PERMUTATIONS = 9999
_BATCH_VALUES = 500_000


@dataclass(frozen=True)
class Estimate:
    """The regressor's coefficient, its 95% confidence interval, and two-sided p-values."""

    coefficient: float
    ci_low: float
    ci_high: float
    p_value: float
    p_adjusted: float  # family-wise corrected over the measures


@dataclass(frozen=True)
class PermutationTest:
    """The estimates, with None for a measure that too few subjects have."""

    estimates: list[Estimate | None]
    n_permutations: int
    is_exhaustive: bool


class _Model:
    """The least-squares fit of one measure, to the subjects who have it."""

    def __init__(self, values: np.ndarray, nuisance: np.ndarray) -> None:
        self.present = np.isfinite(values)
        own = nuisance[self.present]
        self._basis = (
            orth(own / np.maximum(np.abs(nuisance).max(axis=0), 1e-300)) if own.size else own
        )
        self._leverage = (self._basis**2).sum(axis=1)
        self._scale = float(np.abs(values[self.present]).max(initial=0)) or 1.0
        self._values = self._residuals(values[self.present] / self._scale)

    def can_estimate(self, regressor: np.ndarray) -> bool:
        """Tell whether the coefficient has an estimate that rests on more than one subject."""
        own = self._residuals(regressor[self.present])
        if own @ own < 1e-9:
            return False
        return bool((self._leverage + own**2 / (own @ own))[own**2 > 1e-12].max() < 1 - 1e-9)

    def fit(self, regressors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients of permutations × subjects, and their HC2 standard errors."""
        own = self._residuals(regressors[:, self.present])
        weights = own / np.maximum((own**2).sum(axis=1, keepdims=True), 1e-12)
        coefficients = weights @ self._values
        errors = self._values - coefficients[:, None] * own
        free = np.maximum(1 - self._leverage - own * weights, 1e-9)
        deviations = np.sqrt(((weights * errors) ** 2 / free).sum(axis=1))
        # Rounding error must not make a difference out of a constant measure.
        coefficients[np.abs(coefficients) < 1e-12] = 0
        return coefficients * self._scale, np.maximum(deviations, 1e-14) * self._scale

    def degrees_of_freedom(self, regressor: np.ndarray) -> float:
        """Return Bell and McCaffrey's degrees of freedom for the HC2 standard error."""
        own = self._residuals(regressor[self.present])
        basis = np.column_stack([self._basis, own / np.linalg.norm(own)])
        leverage = (basis**2).sum(axis=1)
        shares = own**2 / np.maximum(1 - leverage, 1e-9)
        squares = shares**2 @ (1 - 2 * leverage) + ((basis.T * shares @ basis) ** 2).sum()
        return float((own @ own) ** 2 / squares)

    def _residuals(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values - values @ self._basis @ self._basis.T)


def permutation_test(
    values: np.ndarray,
    regressor: np.ndarray,
    covariates: np.ndarray,
    blocks: np.ndarray | None,
    random: np.random.Generator,
) -> PermutationTest:
    """Test `regressor` on subjects × measures, with NaN for a missing value, by Smith's procedure.

    The regressor, less what the covariates explain of it, is permuted within `blocks`. Without
    blocks the values are paired differences: the model has no other intercept, and signs are
    flipped. The family-wise correction is Westfall and Young's single-step min-p.
    """
    n_subjects = len(values)
    nuisance = covariates if blocks is None else np.column_stack([np.ones(n_subjects), covariates])
    models = [_Model(column, nuisance) for column in values.T]
    tested = [model for model in models if model.can_estimate(regressor)]
    is_exhaustive = blocks is None and 2**n_subjects <= N_PERMUTATIONS + 1
    n_rows = 2**n_subjects if is_exhaustive else N_PERMUTATIONS + 1
    if not tested:
        return PermutationTest([None] * len(models), n_rows - 1, is_exhaustive)

    # The first row is the data as they are.
    rest = regressor - nuisance @ np.linalg.lstsq(nuisance, regressor)[0]
    statistics = np.concatenate(
        [
            np.column_stack([np.abs(np.divide(*model.fit(batch))) for model in tested])
            for batch in _rearranged(rest, blocks, n_rows, is_exhaustive, random)
        ]
    )
    # Single precision makes ties of statistics that differ only by rounding error.
    p_values = rankdata(-statistics.astype(np.float32), "max", axis=0) / n_rows
    smallest = p_values.min(axis=1)
    estimates = {}
    for model, p_value in zip(tested, p_values[0], strict=True):
        coefficient, error = (float(part[0]) for part in model.fit(regressor[None]))
        margin = round(error * student.ppf(0.975, model.degrees_of_freedom(regressor)), 9)
        estimates[model] = Estimate(
            coefficient,
            coefficient - margin,
            coefficient + margin,
            float(p_value),
            float(np.mean(smallest <= p_value)),
        )
    return PermutationTest([estimates.get(model) for model in models], n_rows - 1, is_exhaustive)


def _rearranged(
    regressor: np.ndarray,
    blocks: np.ndarray | None,
    n_rows: int,
    is_exhaustive: bool,
    random: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Yield the regressor, and then its permutations or sign flips, in batches of rows."""
    yield regressor[None]
    n_subjects = len(regressor)
    step = max(_BATCH_VALUES // n_subjects, 1)
    for rows in np.split(np.arange(1, n_rows), range(step, n_rows - 1, step)):
        batch = np.tile(regressor, (len(rows), 1))
        if is_exhaustive:
            batch *= 1 - 2 * (rows[:, None] >> np.arange(n_subjects) & 1)
        elif blocks is None:
            batch *= random.choice([-1, 1], batch.shape)
        else:
            for block in np.unique(blocks):
                batch[:, blocks == block] = random.permuted(batch[:, blocks == block], axis=1)
        yield batch
