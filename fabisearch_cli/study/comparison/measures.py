"""Compare the runs' measures between the two sides of a design."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass, fields
from functools import partial
from operator import attrgetter

import numpy as np

from fabisearch_cli.core.run import Run
from fabisearch_cli.results.delimited import table_text
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.study.comparison.design import Design
from fabisearch_cli.study.comparison.permutation import permutation_test
from fabisearch_cli.study.dynamics.analysis import Dynamics
from fabisearch_cli.study.dynamics.measures import RunMeasures

TABLE_NAMES = r"compare_(measures|subjects)\.csv"
ALPHA = 0.05
_IN_WORDS = {
    "changes_per_minute": "change points per minute",
    "changes_per_100_volumes": "change points per 100 volumes",
    "mean_segment_s": "mean segment length (s)",
    "mean_segment_volumes": "mean segment length (volumes)",
    "occupancy": "occupancy of state {}",
    "dwell_s": "dwell time in state {} (s)",
    "dwell_volumes": "dwell time in state {} (volumes)",
}
_Measure = tuple[str, int | None, Callable[[RunMeasures], float]]


@dataclass(frozen=True)
class Difference:
    """One measure on side A minus side B. The fields are the columns of compare_measures.csv.

    The means are plain; the difference is adjusted for the covariates. It is NaN, as is all that
    follows from it, where too few subjects have the measure.
    """

    measure: str  # its column in measures.csv or state_measures.csv
    n_a: int
    n_b: int
    mean_a: float
    mean_b: float
    difference: float
    ci_low: float
    ci_high: float
    p_value: float
    p_adjusted: float  # family-wise corrected over the measures
    state: int | None
    cohens_d: float  # the difference over the sides' pooled standard deviation

    @property
    def name(self) -> str:
        """The measure in words, with its unit."""
        return _IN_WORDS[self.measure].format(self.state)

    @property
    def is_significant(self) -> bool:
        """Whether p < 0.05, family-wise corrected."""
        return self.p_adjusted < ALPHA


@dataclass(frozen=True, eq=False)
class MeasureComparison:
    """The differences in all measures, and the subjects' values behind them."""

    design: Design
    differences: list[Difference]
    values: np.ndarray  # differences × the design's subjects × sides A and B; NaN where none
    n_permutations: int
    is_exhaustive: bool  # whether those are all that there are
    is_measurable: bool  # as of `Dynamics`


def compare_measures(dynamics: Dynamics, design: Design, seed: int) -> MeasureComparison:
    """Test each measure, averaged over each subject's runs, for a difference between the sides."""
    by_run = {one.run: one for one in dynamics.runs}

    def mean(of: Callable[[RunMeasures], float], runs: Sequence[Run]) -> float | None:
        values = [of(by_run[run]) for run in runs if run in by_run]
        known = [value for value in values if not np.isnan(value)]
        return sum(known) / len(known) if known else None

    measures = list(_measures(len(dynamics.states), all(run.timeline.tr for run in design.runs)))
    values = np.array([design.table(partial(mean, of)) for _, _, of in measures])
    if design.paired:
        values[np.isnan(values).any(axis=2)] = np.nan
    a, b = values[:, :, 0], values[:, :, 1]
    test = permutation_test(
        (a - b if design.paired else np.fmax(a, b)).T,
        design.contrast,
        design.covariates,
        None if design.paired else design.blocks,
        stream(seed, "compare", "measures"),
    )
    differences = []
    for (measure, state, _), table, estimate in zip(measures, values, test.estimates, strict=True):
        sides = [side[~np.isnan(side)] for side in table.T]
        n_a, n_b = map(len, sides)
        mean_a, mean_b = (float(side.mean()) if len(side) else np.nan for side in sides)
        difference, low, high, p_value, p_adjusted = astuple(estimate) if estimate else [np.nan] * 5
        squares = ((sides[0] - mean_a) ** 2).sum() + ((sides[1] - mean_b) ** 2).sum()
        deviation = round(float(np.sqrt(squares / max(n_a + n_b - 2, 1))), 9) or np.nan
        differences.append(
            Difference(
                *(measure, n_a, n_b, mean_a, mean_b, difference, low, high, p_value, p_adjusted),
                *(state, difference / deviation),
            )
        )
    return MeasureComparison(
        design, differences, values, test.n_permutations, test.is_exhaustive, dynamics.is_measurable
    )


def comparison_tables(design: Design, comparison: MeasureComparison | None) -> dict[str, str]:
    """Return the table of who was compared, and that of any differences, by file name."""
    subjects: list[tuple[object, ...]] = [
        (subject, label, len(side[subject]), None)
        for subject in design.subjects
        for label, side in zip(design.labels, (design.a, design.b), strict=True)
        if subject in side
    ]
    subjects += [(one.subject, None, 0, one.reason) for one in design.left_out]
    tables = {
        "compare_subjects.csv": table_text(["subject", "side", "n_runs", "left_out"], subjects)
    }
    if comparison:
        tables["compare_measures.csv"] = table_text(
            [field.name for field in fields(Difference)], map(astuple, comparison.differences)
        )
    return tables


def _measures(n_states: int, has_tr: bool) -> Iterator[_Measure]:
    """Yield each measure's column, its state if it has one, and how to get it from a run."""

    def occupancy(state: int, run: RunMeasures) -> float:
        return run.states.occupancy[state - 1] if run.states else np.nan

    def dwell(state: int, run: RunMeasures) -> float:
        if has_tr or not run.states:
            return run.dwell_s(state)
        return float(run.states.dwell_volumes[state - 1])

    unit = "s" if has_tr else "volumes"
    for column in (f"changes_per_{'minute' if has_tr else '100_volumes'}", f"mean_segment_{unit}"):
        yield column, None, attrgetter(column)
    # A single state fills every run, so its measures would only restate run length.
    for column, of in (("occupancy", occupancy), (f"dwell_{unit}", dwell)) if n_states > 1 else ():
        for state in range(1, n_states + 1):
            yield column, state, partial(of, state)
