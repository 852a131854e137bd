"""Tell the reader how the runs' measures compare, and how reliable they and the networks are."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from fabisearch_cli.report.study import dynamics_figures
from fabisearch_cli.report.study.section import Answer, PageTable, Section, StudyFigure
from fabisearch_cli.report.study.statements import (
    differ_text,
    difference_text,
    interval_text,
    number_text,
    sample_text,
    selection_note,
)
from fabisearch_cli.results.tables import File, Table
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.stats.reliability import N_RESAMPLES, Icc
from fabisearch_cli.study.comparison.differences import DIFFERENCES, Difference, MeasureComparison
from fabisearch_cli.study.measures import Quantity
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.study.retest import MARGIN, MOST_EDGES, RELIABILITY, RETEST, Reliability, Retest
from fabisearch_cli.wording import counted, listed, p_cell, p_text, some_of

_MOST_NAMED, _MOST_PANELS, _MOST_INTERVALS = 3, 12, 24
# A skewed measure can give too small a p-value in a group under this size that is much the smaller.
_SMALL_GROUP, _UNEQUAL, _BEYOND_DOUBT = 50, 1.5, 0.005

MEASURE_FIGURE = File("figure_compare_measures.pdf", "Each subject's measures, as compared.")
MEASURE_VALUES = Table(
    "figure_compare_measures.csv",
    "Each subject's measures, as drawn.",
    ("measure", "state", "subject", "side", "value", "by"),
    notes={"side, by": "The levels or scores of `--compare` and `--by`"},
)
RELIABILITY_FIGURE = File("figure_reliability.pdf", "Each ICC with its interval.")


def sections(overview: Overview) -> list[Section]:
    """Return the sections on the comparison of measures and on reliability, where they ran."""
    found, retest = overview.measure_comparison, overview.retest
    compared = [_comparison(found)] if found and found.differences else []
    return compared + ([_reliability(retest)] if retest.agreements or retest.tasks else [])


def _comparison(found: MeasureComparison) -> Section:
    title, comparison, tested = "Comparison of measures", found.comparison, found.tested
    if not tested or found.is_too_small:
        why = f"no difference can reach p < {LEVEL}" if tested else "they have no standard error"
        return Section(
            title, untested=f"The measures were not compared: with so few subjects, {why}."
        )
    differing = [one for one in tested if one.is_significant]
    if differing:
        names = list(dict.fromkeys(one.quantity.label for one in differing))
        what = (
            listed(names)
            if len(names) <= _MOST_NAMED
            else f"{some_of(names, _MOST_NAMED - 1)} measures"
        )
        verb = differ_text(comparison, s="" if names[1:] else "s")
        claim, p = f"The {what} {verb}", p_text(*(one.p_adjusted for one in differing))
    else:
        claim = f"No measure of dynamics was found to {differ_text(comparison)}"
        p = f"{p_text(tested[0].p_adjusted)}, the smallest of {len(tested)}"
        p = (
            p
            if tested[1:]
            else f"{p_text(tested[0].p_adjusted)} for the {tested[0].quantity.label}"
        )
    statistics = f"{sample_text(comparison)}; corrected {p}"
    return Section(
        title,
        Answer(claim, statistics, tested[0].p_adjusted, list(_qualifications(found, differing))),
        is_comparison=True,
        details=[_effect(found, one) for one in differing[:_MOST_NAMED]],
        content=[*_measure_figure(found), _difference_table(found)],
        methods=f"{_definitions(found.values)} These measures were averaged over each subject's "
        f"runs at each level and tested two-sided ({found.n_draws} draws), with step-down "
        "family-wise correction (Westfall and Young, 1993).",
        supplement="As runs differed in length, a rate or duration had to differ both as measured "
        "and with every run stretched to the mean length; the larger p-value and the union of the "
        "intervals are reported." * found.has_unequal_lengths,
    )


def _qualifications(found: MeasureComparison, differing: list[Difference]) -> Iterator[str]:
    runs = found.comparison.runs
    n_steady = sum(len(run.segments) == 1 for run in runs)
    if n_steady and any(one.quantity.state for one in differing):
        yield (
            f"in the {counted(n_steady, 'run')} with no change point a state may reflect "
            "connectivity that is constant"
        )
    doubtful = [one for one in differing if one.p_adjusted > _BEYOND_DOUBT]
    sizes = [sorted((one.n_a, one.n_b)) for one in doubtful if one.n_b]
    if any(small < _SMALL_GROUP and large >= _UNEQUAL * small for small, large in sizes):
        yield "with groups this small and unequal, a skewed measure can give too small a p-value"


def _effect(found: MeasureComparison, one: Difference) -> str:
    comparison = found.comparison
    what = difference_text(comparison, one.contrast) + ","
    if one.n_b:
        a, b = map(comparison.factors[0].label, one.contrast.pairs[0])
        what = f"{number_text(one.mean_a)} in {a}, {number_text(one.mean_b)} in {b}; "
        what += f"{'adjusted ' * bool(one.contrast.covariates)}difference"
    return (
        f"{one.quantity.title}: {what} {number_text(one.difference)} (95% CI "
        f"{number_text(one.ci_low)} to {number_text(one.ci_high)}; {p_text(one.p_adjusted)})."
    )


def _measure_figure(found: MeasureComparison) -> Iterator[StudyFigure]:
    smallest: dict[Quantity, float] = {}
    for one in found.tested:
        if np.nanmax(values := found.values[one.quantity]) > np.nanmin(values):
            smallest.setdefault(one.quantity, one.p_adjusted)
    chosen = list(smallest)[:_MOST_PANELS]
    if not (shown := {one: smallest[one] for one in found.values if one in chosen}):
        return

    rows = (
        (one.measure.name, one.state, cell.subject, side, value, by)
        for one, values in found.values.items()
        for cell, value in zip(found.comparison.cells, values, strict=True)
        for side, by in [(*cell.levels, None)[:2]]
        if not np.isnan(value)
    )
    yield StudyFigure(
        MEASURE_FIGURE,
        partial(dynamics_figures.measure_figure, found, shown),
        "Each dot is a subject, and each bar or line a plain mean or fit. The p-values are "
        "family-wise corrected over all the rows of the table."
        + selection_note(chosen, len(smallest), "measures"),
        [MEASURE_VALUES.name, DIFFERENCES.name],
        [MEASURE_VALUES.of(rows)],
    )


def _difference_table(found: MeasureComparison) -> PageTable:
    comparison = found.comparison
    is_several, is_paired = len(comparison.contrasts) > 1, all(comparison.is_within)
    estimate = "Slope" if comparison.factors[0].is_score else "Difference"
    rows = [
        {
            "Measure": one.quantity.title,
            "Contrast": one.contrast.name if is_several else None,
            "Means": one.n_b and f"{number_text(one.mean_a)}, {number_text(one.mean_b)}",
            f"{estimate} (95% CI)": interval_text(one.difference, one.ci_low, one.ci_high),
            "Cohen's d": number_text(one.cohens_d, "z.2f"),
            "Subjects": f"{one.n_a}, {one.n_b}" if one.n_b and not is_paired else one.n_a,
            "Corrected p": p_cell(one.p_adjusted),
        }
        for one in found.tested
    ]
    what = (
        ""
        if is_several
        else f"{estimate}s: {difference_text(comparison, comparison.contrasts[0])}. "
    )
    return PageTable(rows, DIFFERENCES.name, f"{what}The intervals are not corrected.")


def _definitions(quantities: Iterable[Quantity]) -> str:
    return " ".join(dict.fromkeys(one.measure.sentence for one in quantities))


def _reliability(retest: Retest) -> Section:
    title, is_several = "Test-retest reliability", len(retest.tasks) > 1
    intervals: dict[str, Icc] = {}
    answers, details = [], []
    for one in retest.tasks:
        where = f" in {one.task or 'runs without a task'}" * is_several
        intervals |= {f"Network (median edge){where}": one.network} if one.network else {}
        intervals |= {quantity.title + where: icc for quantity, icc in one.measures.items()}
        answers += _network_answer(one, where)
        if ranked := sorted(one.measures.items(), key=lambda item: -item[1].value):
            each = [f"{quantity.label}, {_icc_text(icc)}" for quantity, icc in ranked]
            rest = f"; {len(each) - _MOST_NAMED} more are lower" * (len(each) > _MOST_NAMED)
            details.append(f"Test-retest ICC{where}: {'; '.join(each[:_MOST_NAMED])}{rest}.")
    if not intervals:
        why = "fewer than three subjects repeat a task with the same ROIs"
        return Section(title, untested=f"Test-retest reliability was not estimated: {why}.")

    draw = partial(
        dynamics_figures.reliability_figure, dict(list(intervals.items())[:_MOST_INTERVALS])
    )
    caption = (
        "Each ICC with its 95% confidence interval. An ICC of 1 means that subjects get the same "
        "value each time, and 0 that they differ from themselves as much as from each other."
    )
    has_f1 = any(row.get("p_value") is not None for row in retest.agreements)
    supplement = [
        f"The median ICC used at most {MOST_EDGES} random edges, and its interval {N_RESAMPLES} "
        "bootstrap samples of the subjects.",
        f"Agreement of change points was their F1 score within {MARGIN} volumes, tested by pairing "
        "subjects at random." * has_f1,
        _definitions(quantity for one in retest.tasks for quantity in one.measures),
    ]
    return Section(
        title,
        answers[0] if answers else Answer(details.pop(0).removesuffix(".")),
        details=[*map(str, answers[1:_MOST_NAMED]), *details[:_MOST_NAMED]],
        content=[
            StudyFigure(RELIABILITY_FIGURE, draw, caption, [RELIABILITY.name]),
            _agreement_table(retest, has_f1),
        ],
        methods="Test-retest reliability was the intraclass correlation for absolute agreement, "
        "ICC(2,1) (Shrout and Fleiss, 1979); for the network, its median over the edges' Fisher z. "
        "A network identified its subject if it correlated more with their other network than with "
        "anyone else's (Finn et al., 2015).",
        supplement=" ".join(filter(None, supplement)),
    )


def _network_answer(one: Reliability, where: str) -> list[Answer]:
    if not (one.network and one.identified):
        return []
    n = one.network.n_subjects
    return [
        Answer(
            f"Test-retest reliability{where}: over {one.n_repeats} {one.repeated} the median edge "
            f"has an ICC of {_icc_text(one.network)}, and {one.identified.share:.0%} of networks "
            "identify their owner",
            f"{counted(n, 'subject')}; chance {1 / n:.{0 if n < 100 else 1}%}",
        )
    ]


def _icc_text(icc: Icc) -> str:
    return f"{icc.value:z.2f} (95% CI {icc.low:z.2f} to {icc.high:z.2f})"


def _agreement_table(retest: Retest, has_f1: bool) -> PageTable:
    rows = [
        {
            "Task": row["task"] or None,
            "Run": row.get("run") or None,
            "Sessions": None if "run_a" in row else f"{row['session_a']}, {row['session_b']}",
            "Session": row["session_a"] or None if "run_a" in row else None,
            "Runs": f"{row['run_a']}, {row['run_b']}" if "run_a" in row else None,
            "Subjects": row["n_subjects"],
            "Network r within subjects": number_text(row.get("r_same_person"), "z.2f"),
            "r between": number_text(row.get("r_different_people"), "z.2f"),
            "F1 within subjects": number_text(row.get("f1_same_person"), ".2f"),
            "F1 between": number_text(row.get("f1_different_people"), ".2f"),
            "p": p_cell(row.get("p_value")),
        }
        for row in retest.agreements
    ]
    note = f"F1 scores the agreement of change points within {MARGIN} volumes; p is that of F1."
    return PageTable(rows, RETEST.name, note * has_f1)
