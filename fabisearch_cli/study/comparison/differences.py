"""Test the runs' measures in any comparison, as one family over measures and contrasts."""

from dataclasses import dataclass, fields
from itertools import product

import numpy as np

from fabisearch_cli.results.tables import Filled, Table
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.stats.permutation import Estimates
from fabisearch_cli.study.comparison.comparison import Comparison, is_too_small
from fabisearch_cli.study.comparison.contrasts import Contrast
from fabisearch_cli.study.measures import Measurements, Quantity

N_DRAWS = 9999


@dataclass(frozen=True, eq=False)
class Difference:
    """One measure in one contrast; NaN from `difference` on if too few subjects have it."""

    quantity: Quantity
    contrast: Contrast
    n_a: int
    n_b: int | None
    mean_a: float | None
    mean_b: float | None
    cohens_d: float | None
    difference: float
    ci_low: float
    ci_high: float
    p_value: float
    p_adjusted: float

    @property
    def is_significant(self) -> bool:
        """Whether p < 0.05, family-wise corrected."""
        return self.p_adjusted < LEVEL


DIFFERENCES = Table(
    "compare_measures.csv",
    "Each measure that could be estimated, in each contrast.",
    (
        *("measure", "n_a", "n_b", "mean_a", "mean_b", "difference", "ci_low", "ci_high"),
        *("p_value", "p_adjusted", "state", "cohens_d", "contrast"),
    ),
    notes={
        "mean_a, mean_b": "Not adjusted; empty for a score or an interaction",
        "difference": "Adjusted for covariates; with a score, the slope",
        "p_adjusted": "Corrected over measures and contrasts",
    },
)


@dataclass(frozen=True, eq=False)
class MeasureComparison:
    """The differences in all measures, and the cells' values behind them."""

    comparison: Comparison
    differences: list[Difference]
    values: dict[Quantity, np.ndarray]  # for each cell; NaN where it has none
    n_draws: int
    is_too_small: bool  # for any difference to be significant
    has_unequal_lengths: bool

    @property
    def tested(self) -> list[Difference]:
        """Those that have a p-value, the smallest first."""
        known = (one for one in self.differences if not np.isnan(one.p_adjusted))
        return sorted(known, key=lambda one: one.p_adjusted)


def compare_measures(
    measured: Measurements, comparison: Comparison, seed: int
) -> MeasureComparison | None:
    """Test each measure, averaged over each cell's runs; None for conditions within runs.

    A rate or a duration follows the run's length if changes come at fixed places in a run, and not
    if they come at a fixed rate. So where lengths differ, it must differ under both readings.
    """
    if comparison.is_of_events:
        return None
    quantities = measured.estimable(comparison.runs)
    levels = {(run.condition, cell.levels) for cell in comparison.cells for run in cell.runs}
    if len(levels) == len({condition for condition, _ in levels}):
        # A lag is relative to its condition's mean, so conditions cannot differ in it.
        quantities = [one for one in quantities if one.measure.needs != "shared change points"]
    if not quantities:
        return MeasureComparison(comparison, [], {}, 0, False, False)

    cells = [cell.runs for cell in comparison.cells]
    tests = comparison.tests(seed, "compare", "measures", n_draws=N_DRAWS)
    values = measured.means(quantities, cells)
    readings = [comparison.estimates(values, tests)]
    lengths = [measured.duration(run) for run in comparison.runs]
    if np.ptp(lengths) > 1e-6 and any(one.measure.length_power for one in quantities):
        stretched = measured.means(quantities, cells, float(np.mean(lengths)))
        readings.append(comparison.estimates(stretched, tests))
    by_quantity = dict(zip(quantities, values.T, strict=True))
    differences = [
        Difference(one, contrast, *_described(comparison, contrast, by_quantity[one], row[0]), *row)
        for (contrast, one), row in zip(
            product(comparison.contrasts, quantities), _under_all(readings).tolist(), strict=True
        )
    ]
    n_draws, is_small = tests[0].n_draws, is_too_small(tests)
    return MeasureComparison(
        comparison, differences, by_quantity, n_draws, is_small, len(readings) > 1
    )


def difference_tables(found: MeasureComparison) -> list[Filled]:
    """Return compare_measures.csv, which has no rows if no measure could be estimated."""
    rows = (
        {field.name: getattr(one, field.name) for field in fields(one)}
        | {"measure": one.quantity.measure.name, "state": one.quantity.state}
        | {"contrast": one.contrast.name}
        for one in found.differences
    )
    return [DIFFERENCES.of(rows)]


def _under_all(readings: list[Estimates]) -> np.ndarray:
    """Return tests × (the first value, the widest interval, the largest p and corrected p).

    This is an intersection-union test, whose p is 1 if the readings differ in sign.
    """
    agree = ~(readings[0].values * readings[-1].values < 0)
    p_values = np.max([(one.p_values, one.p_adjusted) for one in readings], axis=0)
    low = np.min([one.low for one in readings], axis=0)
    high = np.max([one.high for one in readings], axis=0)
    return np.column_stack([readings[0].values, low, high, *np.where(agree, p_values, 1)])


def _described(
    comparison: Comparison, contrast: Contrast, values: np.ndarray, difference: float
) -> tuple[int, int | None, float | None, float | None, float | None]:
    """Return the sizes and means of two levels, and Cohen's d; of other contrasts, the size."""
    is_used = contrast.tested & np.isfinite(contrast.rows(values[:, None])[:, 0])
    if contrast.pairs[1:] or not contrast.pairs[0]:
        return int(is_used.sum()), None, None, None, None
    used = {subject for subject, is_in in zip(comparison.subjects, is_used, strict=True) if is_in}
    a, b = (
        values[[cell.subject in used and cell.levels[0] == level for cell in comparison.cells]]
        for level in contrast.pairs[0]
    )
    mean_a, mean_b = (float(side.mean()) if len(side) else np.nan for side in (a, b))
    squares = ((a - mean_a) ** 2).sum() + ((b - mean_b) ** 2).sum()
    deviation = round(float(np.sqrt(squares / max(len(a) + len(b) - 2, 1))), 9) or np.nan
    return len(a), len(b), mean_a, mean_b, difference / deviation
