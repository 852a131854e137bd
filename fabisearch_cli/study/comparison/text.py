"""The comparison of measures in words: its findings, and the sentences of a methods section."""

import math

from fabisearch_cli.study.comparison.design import Design
from fabisearch_cli.study.comparison.measures import ALPHA, Difference, MeasureComparison
from fabisearch_cli.wording import counted, listed


def design_in_words(design: Design) -> str:
    """Describe the design as a phrase, such as "dmt minus placebo, paired, in 9 subjects"."""
    a, b = design.side_names
    if design.paired:
        phrase = f"{a} minus {b}, paired, in {counted(len(design.subjects), 'subject')}"
    else:
        phrase = f"{a} ({counted(len(design.a), 'subject')}) minus {b} ({len(design.b)})"
    names = design.covariate_names
    return phrase + (f", adjusted for {listed(names)}" if names else "")


def comparison_summary(comparison: MeasureComparison) -> list[str]:
    """Say which measures differ between the sides, a line for each."""
    design = comparison.design
    tested = [one for one in comparison.differences if not math.isnan(one.p_adjusted)]
    found = [one for one in tested if one.is_significant]
    opening = f"Measures of dynamics, {design_in_words(design)}:"
    if not tested:
        return [f"{opening} too few subjects have them to compare."]
    if not found and _smallest_p(design) >= ALPHA:
        return [f"{opening} with so few subjects, no difference can reach p < {ALPHA}."]
    if not found:
        kinds = ["the rate of change points", "segment length"]
        kinds += ["any state's occupancy or dwell time"] * any(one.state for one in tested)
        smallest = min(one.p_adjusted for one in tested)
        return [
            f"{opening} no significant difference in {listed(kinds, 'or')} (smallest p = "
            f"{smallest:.2g}, family-wise corrected)."
        ]
    return [
        f"{opening} {len(found)} of {len(tested)} differ{'s' * (len(found) == 1)} (p < {ALPHA}, "
        "family-wise corrected).",
        *(_difference_line(one, comparison) for one in found),
    ]


def _difference_line(one: Difference, comparison: MeasureComparison) -> str:
    a, b = comparison.design.side_names
    adjusted = "adjusted " * bool(comparison.design.covariate_names)
    is_duration = one.measure.startswith(("mean_segment", "dwell"))
    return (
        f"{one.name[0].upper()}{one.name[1:]}: {_number(one.mean_a)} in {a}, "
        f"{_number(one.mean_b)} in {b}; {adjusted}difference {_number(one.difference)} (95% CI "
        f"{_number(one.ci_low)} to {_number(one.ci_high)}), corrected p = {one.p_adjusted:.2g}."
    ) + " Most runs have one segment, so this may only reflect run length." * (
        is_duration and not comparison.is_measurable
    )


def comparison_methods(comparison: MeasureComparison) -> str:
    """Describe the comparison of measures for a methods section."""
    design = comparison.design
    has_states = any(one.state for one in comparison.differences)
    measures = ["the rate of change points", "the mean segment length"]
    measures += ["each state's occupancy and dwell time"] * has_states
    n = comparison.n_permutations
    if design.paired:
        rearranged = f"all {n + 1} sign flips" if comparison.is_exhaustive else f"{n} sign flips"
    else:
        within = " within the levels of the categorical covariates" * bool(design.blocks.any())
        rearranged = f"{n} permutations of the subjects{within}"
    return (
        f"For each subject, {listed(measures)} were averaged over runs and compared in a linear "
        f"model ({design_in_words(design)}). Two-sided p-values came from {rearranged} (Smith's "
        "procedure; Winkler et al., 2014), with a heteroscedasticity-consistent t statistic (HC2), "
        "and were family-wise corrected over the measures by the min-p method (Westfall and Young, "
        "1993). Confidence intervals (95%, uncorrected) used the degrees of freedom of Bell and "
        "McCaffrey (2002)."
    )


def _smallest_p(design: Design) -> float:
    n_a, n_b = len(design.a), len(design.b)
    return 2 / 2**n_a if design.paired else (1 + (n_a == n_b)) / math.comb(n_a + n_b, n_a)


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
