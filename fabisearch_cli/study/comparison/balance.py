"""Find the measures of data quality that go with what is compared."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from fabisearch_cli.people.sheets import heading_key
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.study.comparison.comparison import Comparison
from fabisearch_cli.study.comparison.quality import QUALITY_MEASURES, QualityMeasure
from fabisearch_cli.wording import listed

# A difference below this share of a measure's mean is no concern, however certain.
_NEGLIGIBLE = 0.004


@dataclass(frozen=True)
class Balance:
    """How one measure of quality goes with the comparison."""

    measure: QualityMeasure
    values: np.ndarray  # for each cell
    p_value: float  # of the t-test, with Bonferroni's correction; NaN for a covariate
    is_covariate: bool

    @property
    def differs(self) -> bool:
        """Whether it differs, beyond what the covariates account for."""
        return self.p_value < LEVEL


def balance_of(comparison: Comparison) -> list[Balance]:
    """Test each known measure of quality with the comparison's own design and covariates."""
    covariates = set(map(heading_key, comparison.covariates))
    known = [
        (one, values, heading_key(one.name) in covariates)
        for one, values in zip(QUALITY_MEASURES, comparison.quality.T, strict=True)
        if np.isfinite(values).any() and not (one.is_of_whole_runs and comparison.is_of_events)
    ]
    n_tests = max(sum(np.nanmax(values) > np.nanmin(values) for _, values, _ in known), 1)
    return [
        Balance(one, values, np.nan if used else _p_value(comparison, one, values, n_tests), used)
        for one, values, used in known
    ]


def differing(balances: Sequence[Balance]) -> list[QualityMeasure]:
    """Return the measures that may explain a finding."""
    return [one.measure for one in balances if one.differs]


def sides_of(comparison: Comparison) -> dict[str, np.ndarray]:
    """Return which cells each level has, or each pair of levels of an interaction.

    A score has no sides, so its cells are "all".
    """
    factors = [(n, one) for n, one in enumerate(comparison.factors) if one.levels]
    sides = {}
    for levels in product(*(factor.levels for _, factor in factors)):
        name = ", ".join(f.label(level) for (_, f), level in zip(factors, levels, strict=True))
        own = [tuple(cell.levels[n] for n, _ in factors) == levels for cell in comparison.cells]
        sides[name or "all"] = np.array(own)
    return sides


def about_balance(comparison: Comparison, balances: Sequence[Balance]) -> list[str]:
    """Warn of what differs, with each side's mean, and say how to adjust for it."""
    if not (found := [one for one in balances if one.differs]):
        return []
    factor, sides = comparison.factors[0], sides_of(comparison)

    def described(one: Balance) -> str:
        known = np.isfinite(one.values)
        if factor.is_score:
            scores = np.array([cell.levels[0] for cell in comparison.cells], dtype=float)
            r = np.corrcoef(scores[known], one.values[known])[0, 1]
            return f"{one.measure.words} (r = {r:.2f})"
        means = [
            f"{one.values[inside & known].mean():.3g} in {side}"
            for side, inside in sides.items()
            if (inside & known).any()
        ]
        return f"{one.measure.words} ({listed(means)})"

    how = f"with {factor.column}" if factor.is_score else "between the sides"
    text = f"{listed([*map(described, found)])} differ{'s' * (len(found) == 1)} {how}"
    names = ",".join([*comparison.covariates, *(one.measure.name for one in found)])
    return [
        f"{text[0].upper()}{text[1:]}, which can pass for an effect. To adjust, give --covariates "
        f"{names}."
    ]


def _p_value(
    comparison: Comparison, measure: QualityMeasure, values: np.ndarray, n_measures: int
) -> float:
    # A t-test, since few subjects have too few relabellings to show even a complete confound.
    p_values, least = [], max(measure.negligible, _NEGLIGIBLE * np.nanmean(np.abs(values)))
    for contrast in comparison.contrasts:
        present = np.isfinite(rows := contrast.rows(values))
        if present.any() and (model := contrast.design.take(present).model()).is_estimable:
            own = rows[present, None]
            # Between the subjects whom the contrast sets furthest apart, or between two levels.
            size = abs(model.coefficients(own)[0]) * np.ptp(np.r_[0, model.regressor])
            p_values.append(1.0 if size <= least else model.t_test(own)[1][0])
    return float(min(min(p_values) * len(p_values) * n_measures, 1)) if p_values else np.nan
