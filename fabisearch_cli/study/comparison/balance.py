"""Find the measures of data quality that go with what is compared."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.people.sheets import heading_key
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.study.comparison.comparison import Comparison
from fabisearch_cli.study.comparison.quality import QUALITY_MEASURES, QualityMeasure

# A difference below this share of a measure's mean is no concern, however certain it is.
_NEGLIGIBLE = 0.002


@dataclass(frozen=True)
class Balance:
    """How one measure of quality goes with the comparison."""

    measure: QualityMeasure
    values: np.ndarray  # for each cell
    p_value: float  # of the t-test, corrected over the contrasts alone; NaN if there is none
    is_covariate: bool

    @property
    def differs(self) -> bool:
        """Whether it differs, beyond what the covariates account for."""
        return self.p_value < LEVEL and not self.is_covariate


def balance_of(comparison: Comparison) -> list[Balance]:
    """Test each known measure of quality with the comparison's own design and covariates."""
    covariates = set(map(heading_key, comparison.covariates))
    return [
        Balance(one, values, _p_value(comparison, values), heading_key(one.name) in covariates)
        for one, values in zip(QUALITY_MEASURES, comparison.quality.T, strict=True)
        if np.isfinite(values).any() and not (one.is_of_whole_runs and comparison.is_of_events)
    ]


def differing(balances: Sequence[Balance]) -> list[QualityMeasure]:
    """Return the measures that may explain a finding."""
    return [one.measure for one in balances if one.differs]


def _p_value(comparison: Comparison, values: np.ndarray) -> float:
    # A t-test, since few subjects have too few relabellings to show even a complete confound.
    p_values = []
    for contrast in comparison.contrasts:
        present = np.isfinite(rows := contrast.rows(values))
        if present.any() and (model := contrast.design.take(present).model()).is_estimable:
            own = rows[present, None]
            explained = model.coefficients(own)[0] * model.regressor
            is_negligible = np.abs(explained).max() <= _NEGLIGIBLE * np.nanmean(np.abs(values))
            p_values.append(1.0 if is_negligible else model.t_test(own)[1][0])
    return min(min(p_values) * len(p_values), 1) if p_values else np.nan
