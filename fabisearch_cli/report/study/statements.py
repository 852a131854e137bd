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


def compared_text(comparison: Comparison, contrast: Contrast | None = None) -> str:
    """Say what is compared, to follow "differs": "between drug and placebo", or "with age".

    An interaction reads "between pre and post differently in patient and control".
    """
    factors = comparison.factors
    levels = contrast.pairs if contrast else [factor.levels for factor in factors]
    names = [
        listed([*map(factor.label, own)]) if own else factor.column
        for factor, own in zip(factors, levels, strict=True)
    ]
    text = f"{'with' if factors[0].is_score else 'between'} {names[0]}"
    if not factors[1:]:
        return text
    return f"{text} differently {'at each' if factors[1].is_score else 'in'} {names[1]}"


def differ_text(comparison: Comparison, contrast: Contrast | None = None, s: str = "") -> str:
    """Say "differ between drug and placebo" or "change with age"; `s` is the verb's ending."""
    is_plain = not comparison.factors[1:] and not comparison.factors[0].is_score
    return f"{'differ' if is_plain else 'change'}{s} {compared_text(comparison, contrast)}"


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
