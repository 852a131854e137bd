"""Show who was compared: how their table was read, their data's quality, and the model."""

from collections import Counter
from pathlib import PurePath

import numpy as np

from fabisearch_cli.people.variables import Reading
from fabisearch_cli.report.study.section import PageTable, Section
from fabisearch_cli.report.study.statements import number_text, sample_text
from fabisearch_cli.study.comparison.balance import sides_of
from fabisearch_cli.study.comparison.comparison import Comparison
from fabisearch_cli.study.comparison.comparison_tables import QUALITY, SUBJECTS
from fabisearch_cli.study.comparison.factors import Factor
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.wording import counted, listed, p_cell


def sections(overview: Overview) -> list[Section]:
    """Return the section on the subjects and their data, if a table was read or sides compared."""
    comparison = overview.comparison
    rows = [
        {
            "Column": one.column,
            "Read as": one.kind,
            "Values": one.values,
            "Missing": one.missing or None,
            "From": PurePath(one.source).name,
        }
        for one in overview.readings
    ]
    file = SUBJECTS.name if comparison else ""
    readings = PageTable(rows, file, "How each column that was used was read.")
    if comparison is None:
        return [Section("Subjects", content=[readings])] * bool(rows)
    return [
        Section(
            "Subjects and data quality",
            content=[readings, _quality_table(overview, comparison)],
            methods=_methods(comparison),
            supplement=_supplement(overview, comparison),
        )
    ]


def reading_lines(readings: list[Reading]) -> list[str]:
    """Lay the readings out as a short table of text, for the summary."""
    if not readings:
        return []
    sources = listed(list(dict.fromkeys(one.source for one in readings)))
    width = max(len(one.column) for one in readings)
    return [f"Read from {sources}:"] + [
        f"  {one.column:<{width}}  {one.kind:<8}  {one.values}"
        + f"; missing: {one.missing}" * bool(one.missing)
        for one in readings
    ]


def _quality_table(overview: Overview, comparison: Comparison) -> PageTable:
    sides = sides_of(comparison)
    rows = [
        {"Data quality": f"{one.measure.words[0].upper()}{one.measure.words[1:]}"}
        | {"Unit": one.measure.unit}
        | {
            f"Mean, {side}": number_text(np.nanmean(own)) if np.isfinite(own).any() else None
            for side, inside in sides.items()
            for own in [one.values[inside]]
        }
        | {"Corrected p": p_cell(one.p_value), "Covariate": one.measure.name}
        | {"": "differs" if one.differs else "adjusted for" if one.is_covariate else None}
        for one in overview.balances
    ]
    return PageTable(rows, QUALITY.name, "Each can be given to --covariates by that name.")


def _factor_text(factor: Factor, is_within: bool) -> str:
    what = "as a linear slope" if factor.is_score else listed(factor.levels)
    return f"{factor.column} ({what}; {'within' if is_within else 'between'} subjects)"


def _methods(comparison: Comparison) -> str:
    factors = list(map(_factor_text, comparison.factors, comparison.is_within))
    effect = (
        f"the interaction of {listed(factors)}" if factors[1:] else f"the effect of {factors[0]}"
    )
    sentences = [f"We tested {effect} in a linear model of {sample_text(comparison)}."]
    if reasons := Counter(comparison.left_out.values()):
        why = "; ".join(f"{reason}: {n}" for reason, n in reasons.items())
        sentences.append(f"This left out {counted(len(comparison.left_out), 'subject')} ({why}).")
    has_families = comparison.blocks.n_families < len(comparison.subjects)
    if comparison.contrasts[0].design.is_one_sample:
        whose = "whole families'" if has_families else "the subjects'"
        how = f"flipping the signs of {whose} differences"
    else:
        how = f"permuting {'whole families' if has_families else 'the subjects'}"
        how += f" within {listed(comparison.strata)}" if comparison.strata else ""
    return " ".join([*sentences, f"P-values came from {how} (Winkler et al., 2014)."])


def _supplement(overview: Overview, comparison: Comparison) -> str:
    is_permuted = not comparison.contrasts[0].design.is_one_sample
    measures = [f"{one.measure.words} ({one.measure.unit})" for one in overview.balances]
    sentences = [
        "Covariates were handled by Smith's procedure." * bool(comparison.covariates),
        "Each pair of levels used the subjects who have both."
        * (any(comparison.is_within) and len(comparison.contrasts) > 1),
        "Confidence intervals (95%, uncorrected) used robust standard errors (Bell and McCaffrey, "
        "2002) with Satterthwaite's degrees of freedom"
        f"{', and no p-value of a t statistic was let fall below that t-test' * is_permuted}.",
        f"The same model tested data quality: {listed(measures)}.",
    ]
    return " ".join(filter(None, sentences))
