"""Put a study's sections in order, with the answer first, and sum them up for the terminal."""

from collections.abc import Sequence
from dataclasses import replace

from fabisearch_cli.report.study import (
    design_section,
    measure_sections,
    network_section,
    single_run_sections,
    time_sections,
)
from fabisearch_cli.report.study.section import Section, StudyFigure
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.study.comparison.balance import differing
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.wording import counted, listed

# Each has `sections(overview)`. Among equals, the earlier is told first.
_TELLERS = (network_section, time_sections, measure_sections, single_run_sections, design_section)
# Smaller p-values differ only by their numbers of draws.
_CLEAR_P = 0.005


def sections_of(overview: Overview) -> list[Section]:
    """Return the sections, led by the strongest supported answer to the question asked."""
    sections = sorted((one for t in _TELLERS for one in t.sections(overview)), key=_rank)
    n_tests = sum(bool(one.is_comparison and one.answer) for one in sections)
    quality = [measure.words for measure in differing(overview.balances)]
    return [_qualified(one, quality, n_tests) for one in sections]


def figures_of(sections: Sequence[Section]) -> list[StudyFigure]:
    """List the page's figures in their order, and then those that are drawn only on request."""
    shown = [figure for section in sections for figure in section.figures]
    return shown + [figure for section in sections for figure in section.on_request]


def summary(overview: Overview, sections: Sequence[Section]) -> list[str]:
    """Return the lines that `fabisearch group` prints, the answer first."""
    lines = []
    for one in sections:
        # Why the question could not be answered comes before anything else.
        lines += [one.untested] * bool(one.is_comparison and one.untested and not one.answer)
        lines += [str(one.answer)] if one.answer else []
        lines += [f"  {line}" for line in (*one.details, *one.cautions)]
    lines += [*dict.fromkeys(one.untested for one in sections if one.untested not in ("", *lines))]
    readings = design_section.reading_lines(overview.readings)
    return [*lines, sample_line(overview), *readings, *overview.notes]


def sample_line(overview: Overview) -> str:
    """Count the runs and subjects, and say if times cannot be given in seconds."""
    runs = overview.runs
    line = f"{counted(len(runs), 'run')} of {counted(len({r.subject for r in runs}), 'subject')}"
    if n_out := len({one.name for one in overview.left_out if one.analysis == "all"}):
        line += f"; left_out.csv names {n_out} more"
    if not any(run.timeline.tr for run in runs):
        return f"{line}. The TR is unknown, so runs are compared by volume number, not in seconds."
    return f"{line}."


def _rank(section: Section) -> tuple[bool, int, bool, float]:
    """The comparison comes first; then findings, descriptions, and tests that found nothing."""
    answer = section.answer
    if not answer or answer.p_value is None:
        return not section.is_comparison, 1 if answer else 3, False, 0
    if not answer.is_significant:
        return not section.is_comparison, 2, False, 0
    strength = max(answer.p_value, _CLEAR_P) if section.is_comparison else 0
    return (
        not section.is_comparison,
        0,
        section.is_comparison and bool(answer.qualifications),
        strength,
    )


def _qualified(section: Section, quality: Sequence[str], n_tests: int) -> Section:
    """Add to a comparison's finding what else differs, and whether it is one of several tries."""
    if not (section.is_comparison and (answer := section.answer) and answer.is_significant):
        return section
    clauses = list(answer.qualifications)
    if quality:
        verb = "differ" if quality[1:] else "differs"
        clauses.append(f"{listed(quality)} {verb} too and may explain it")
    if (answer.p_value or 0) * n_tests >= LEVEL:
        clauses.append(f"it would not survive correction for the {n_tests} kinds of comparison")
    return replace(section, answer=replace(answer, qualifications=clauses))
