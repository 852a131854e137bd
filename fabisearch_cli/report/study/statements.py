"""Word numbers, p-values and comparisons alike in all of a study's sentences and tables."""

import math
from collections import Counter
from collections.abc import Sequence

from fabisearch_cli.study.comparison.comparison import Comparison
from fabisearch_cli.study.comparison.contrasts import Contrast
from fabisearch_cli.study.comparison.factors import Factor
from fabisearch_cli.wording import counted, listed


def number_text(value: float | None, form: str = "") -> str | None:
    """Format a number, by default with three digits; None if there is none."""
    if value is None or math.isnan(value):
        return None
    return format(value, form or ("z.0f" if abs(value) >= 100 else "z.3g"))


def interval_text(value: float, low: float, high: float, form: str = "") -> str:
    """Format an estimate with its interval, such as "0.12 (0.05 to 0.19)"."""
    return f"{number_text(value, form)} ({number_text(low, form)} to {number_text(high, form)})"


def roi_name(name: str) -> str:
    """Name an ROI; a bare number becomes "ROI 41"."""
    return f"ROI {name}" if name.isdigit() else name


def selection_note(
    shown: Sequence[object], total: int, things: str, having: str = "smallest p"
) -> str:
    """Say which of the things are drawn, as a further sentence; nothing if all are."""
    note = f" Of {total} {things}, the {len(shown)} with the {having} are drawn."
    return note * (len(shown) < total)


def differ_text(comparison: Comparison, s: str = "") -> str:
    """Say "differ between drug and placebo" or "change with age"; `s` is the verb's ending."""
    first, *by = comparison.factors
    if by:
        return f"show{s} an interaction of {first.column} and {by[0].column}"
    if first.is_score:
        return f"change{s} with {first.column}"
    return f"differ{s} between {listed([*map(first.label, first.levels)])}"


def difference_text(comparison: Comparison, contrast: Contrast) -> str:
    """Say what a contrast's value is: "drug minus placebo", or "slope per unit of age"."""

    def own(factor: Factor, pair: Sequence[str]) -> str:
        return " minus ".join(map(factor.label, pair)) or f"slope per unit of {factor.column}"

    return ", in ".join(map(own, comparison.factors, contrast.pairs))


def sample_text(comparison: Comparison) -> str:
    """Count the subjects: "22 subjects, paired" or "8 and 24 subjects, adjusted for age"."""
    text = counted(len(comparison.subjects), "subject")
    for n, (factor, within) in enumerate(
        zip(comparison.factors, comparison.is_within, strict=True)
    ):
        if not within and factor.levels:
            levels = {cell.subject: cell.levels[n] for cell in comparison.cells}
            counts = Counter(levels.values())
            text = f"{listed([counts[level] for level in factor.levels])} subjects"
            break
    if (n_families := comparison.blocks.n_families) < len(comparison.subjects):
        text += f" in {n_families} families"
    text += ", paired" * all(comparison.is_within)
    return text + f", adjusted for {listed(comparison.covariates or [''])}" * bool(
        comparison.covariates
    )
