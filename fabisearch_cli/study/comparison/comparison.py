"""Build the comparison that `--compare`, `--by`, `--covariates` and `--families` ask for."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.run import Run
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.people.sheets import heading_key
from fabisearch_cli.people.table import People
from fabisearch_cli.people.variables import Variable
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.stats.design import Blocks
from fabisearch_cli.stats.permutation import N_DRAWS, Estimates, PermutationTest
from fabisearch_cli.study.comparison.contrasts import Contrast, Covariate, contrast_of, strata_of
from fabisearch_cli.study.comparison.factors import MOST_LEVELS, Factor, check_form, factor_of
from fabisearch_cli.study.comparison.quality import (
    MEAN_FD,
    QUALITY_MEASURES,
    QualityMeasure,
    quality_of,
)
from fabisearch_cli.study.comparison.subject_cells import Cell, Layout, layout_of
from fabisearch_cli.wording import counted, listed, some_of

_FAMILY_ID = "family_id"


@dataclass(frozen=True, eq=False)
class Comparison(Layout):
    """A study's question, as contrasts over the same subjects, each of whom counts once."""

    contrasts: tuple[Contrast, ...]
    covariates: tuple[str, ...]  # those of --covariates that are in the model
    strata: tuple[str, ...]  # the covariates within whose levels subjects are permuted
    quality: np.ndarray  # cells × QUALITY_MEASURES
    variables: tuple[Variable, ...]  # the columns that were read from a table

    @property
    def name(self) -> str:
        """The comparison as a whole, such as "drug vs placebo" or "rest vs maths vs video"."""
        return " by ".join(" vs ".join(factor.levels) or factor.column for factor in self.factors)

    @property
    def blocks(self) -> Blocks:
        """The exchangeability blocks, which all contrasts have in common."""
        return self.contrasts[0].design.blocks

    def tests(self, seed: int, *purpose: str, n_draws: int = N_DRAWS) -> list[PermutationTest]:
        """Return each contrast's test. All have the same draws, which are named by `purpose`."""
        return [
            PermutationTest(contrast.design, stream(seed, *purpose), n_draws)
            for contrast in self.contrasts
        ]

    def estimates(self, by_cell: np.ndarray, tests: Sequence[PermutationTest]) -> Estimates:
        """Test cells × measures, with NaN for a missing value, as one family.

        The result has the measures of the first contrast, then those of the second, and so on.
        """
        pairs = zip(self.contrasts, tests, strict=True)
        return Estimates.joined([test.estimates(one.rows(by_cell)) for one, test in pairs])


def is_too_small(tests: Sequence[PermutationTest]) -> bool:
    """Tell whether the subjects have too few relabellings for any effect to be significant."""
    return min(test.smallest_p for test in tests) >= LEVEL


def check_question(plan: Plan) -> None:
    """Refuse, before any work, options that cannot make a comparison."""
    for option, given in (("--by", plan.by), ("--covariates", plan.covariates)):
        if given and not plan.compare:
            raise FabisearchError(f"{option} is part of a comparison; give --compare too")
    for option, text in _questions(plan):
        check_form(option, text)


def _questions(plan: Plan) -> list[tuple[str, str]]:
    return [(flag, text) for flag, text in (("--compare", plan.compare), ("--by", plan.by)) if text]


def family_column(plan: Plan, people: People) -> Variable | None:
    """Read who is related to whom: from --families, or else from a column named family_id."""
    name = plan.families or _FAMILY_ID
    if name.casefold() == "none" or not (plan.families or people.has(name)):
        return None
    return people.variable(name, "levels")


def families_by_subject(column: Variable | None) -> dict[str, str]:
    """Return the family of each subject who has one."""
    return {run.subject: str(family) for run, family in column.values.items()} if column else {}


def family_labels(subjects: Sequence[str], families: Mapping[str, str]) -> np.ndarray:
    """Number the subjects' families in order; a subject without one is a family of their own."""
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(families.get(s, (s,)), len(numbers)) for s in subjects])


def comparison_of(
    runs: Sequence[Run], people: People, plan: Plan, families: Mapping[str, str], remarks: Remarks
) -> Comparison:
    """Build the plan's comparison, and say who was left out and why."""
    check_question(plan)
    factors = [factor_of(option, text, runs, people) for option, text in _questions(plan)]
    if len({factor.column for factor in factors}) < len(factors):
        raise FabisearchError(f"--compare and --by both name {factors[0].column}; change one")
    taking_part = [run for run in runs if not any(run in factor.missing for factor in factors)]
    asked = {heading_key(name): name for name in plan.covariates}.values()
    sources = [_source(name, taking_part, people, remarks) for name in asked]
    comparison = _adjusted_for(sources, runs, factors, families, own := Remarks())
    if unused := [source for source in sources if source.name not in comparison.covariates]:
        # Built again, so that nobody is left out for lacking a covariate that plays no part.
        used = [source for source in sources if source not in unused]
        comparison = _adjusted_for(used, runs, factors, families, own := Remarks())
    cause = "cancels in a paired comparison" if all(comparison.is_within) else "does not vary"
    remarks.warnings += [
        f"The covariate {source.name} was left out: it {cause}, or follows from the others."
        for source in unused
    ]
    remarks.warnings += own.warnings + _about_tasks(comparison)
    if comparison.left_out:
        remarks.warnings.append(
            f"The comparison leaves out {counted(len(comparison.left_out), 'subject')}: "
            f"{left_out_text(comparison)}."
        )
    _add_listed_motion(comparison, people)
    return comparison


def _adjusted_for(
    sources: Sequence[Variable | QualityMeasure],
    runs: Sequence[Run],
    factors: Sequence[Factor],
    families: Mapping[str, str],
    remarks: Remarks,
) -> Comparison:
    columns = [source for source in sources if isinstance(source, Variable)]
    lacking = {run: why for column in reversed(columns) for run, why in column.missing.items()}
    if MEAN_FD in sources:
        lacking = {run: "no mean_fd" for run in runs if run.displacement is None} | lacking
    layout = layout_of(runs, factors, lacking)
    if not layout.cells:
        raise FabisearchError(f"no subject can be compared; left out: {left_out_text(layout)}")
    quality = quality_of(layout.cells)
    covariates = [_covariate(source, layout.cells, quality) for source in sources]
    strata, stratified = strata_of(layout, covariates)
    blocks = Blocks.of(0, strata, family_labels(layout.subjects, families))
    contrasts = _contrasts(layout, covariates, blocks, remarks)
    used = [one.name for one in covariates if any(one.name in c.covariates for c in contrasts)]
    read = [factor.variable for factor in factors if factor.variable] + columns
    return Comparison(
        **vars(layout),
        contrasts=tuple(contrasts),
        covariates=tuple(used),
        strata=tuple(stratified),
        quality=quality,
        variables=tuple(read),
    )


def left_out_text(layout: Layout) -> str:
    """List who was left out, by reason."""
    subjects = defaultdict(list)
    for subject, reason in layout.left_out.items():
        subjects[reason].append(subject)
    return "; ".join(f"{some_of(who, 12)} ({reason})" for reason, who in subjects.items())


def _contrasts(
    layout: Layout, covariates: Sequence[Covariate], blocks: Blocks, remarks: Remarks
) -> list[Contrast]:
    """Build a contrast for each pair of levels; refuse the design if none can be estimated."""
    every = list(product(*(factor.pairs for factor in layout.factors)))
    if len(every) > (most := MOST_LEVELS * (MOST_LEVELS - 1) // 2):
        raise FabisearchError(
            f"--compare and --by make {len(every)} contrasts, and {most} is the most; name fewer "
            "levels, as in --by group:patient,control"
        )
    built = [contrast_of(layout, pairs, covariates, blocks, remarks) for pairs in every]
    reasons = [one for one in built if isinstance(one, str)]
    if len(reasons) == len(built):
        advice = f"left out: {left_out_text(layout)}" if layout.left_out else "add subjects"
        raise FabisearchError(f"the comparison of {reasons[0]}; {advice}")
    if reasons:
        remarks.warnings.append(f"Not tested: {some_of(reasons, 3)}.")
    return [one for one in built if isinstance(one, Contrast)]


def _source(
    name: str, runs: Sequence[Run], people: People, remarks: Remarks
) -> Variable | QualityMeasure:
    """Find a covariate: a column of the table, or else a measure of the runs' own quality."""
    measure = next((one for one in QUALITY_MEASURES if _is_named(one, name)), None)
    if measure is not MEAN_FD:
        return measure if measure and not people.has(name) else people.variable(name)
    # Pipelines define FD differently, so measured and listed values are never mixed.
    n_measured = sum(run.displacement is not None for run in runs)
    if n_measured == len(runs) or (n_measured and not people.has(name)):
        return MEAN_FD
    if not people.has(name):
        raise FabisearchError(
            "--covariates mean_fd: the runs have no framewise displacement; analyse them with "
            "--confounds, or give --participants with a column mean_fd"
        )
    remarks.notes.append("mean_fd comes from the participants table, as runs lack their own.")
    return people.variable(name, "amount")


def _is_named(measure: QualityMeasure, name: str) -> bool:
    return heading_key(measure.name) == heading_key(name)


def _covariate(
    source: Variable | QualityMeasure, cells: Sequence[Cell], quality: np.ndarray
) -> Covariate:
    if isinstance(source, QualityMeasure):
        values = quality[:, QUALITY_MEASURES.index(source)].copy()
        if unknown := [c.subject for c, v in zip(cells, values, strict=True) if np.isnan(v)]:
            raise FabisearchError(
                f"--covariates {source.name}: the {source.words} of subject {some_of(unknown)} is "
                "unknown; leave the covariate out"
            )
        return Covariate(source.name, values, False)
    own = [[source.values[run] for run in cell.runs] for cell in cells]
    if source.kind == "amount":
        return Covariate(source.name, np.array([np.array(one, float).mean() for one in own]), False)
    return Covariate(source.name, np.array([listed(sorted(set(one))) for one in own]), True)


def _add_listed_motion(comparison: Comparison, people: People) -> None:
    """Where no run has a motion trace, show the mean FD that the table lists."""
    motion = comparison.quality[:, QUALITY_MEASURES.index(MEAN_FD)]
    if np.isnan(motion).all() and people.has(MEAN_FD.name):
        try:
            listed_fd = people.variable(MEAN_FD.name, "amount").values
        except FabisearchError:  # a column that was not asked for must not stop the analysis
            return
        motion[:] = comparison.cell_means(lambda run: float(listed_fd.get(run, np.nan)))


def _about_tasks(layout: Layout) -> list[str]:
    """Warn where the levels were not scanned under the same tasks."""
    factor = layout.factors[0]
    tasks: dict[object, set[str]] = defaultdict(set)
    for cell in layout.cells:
        tasks[cell.levels[0]] |= {run.condition.task for run in cell.runs}
    if factor.is_score or "task" in [one.column for one in layout.factors]:
        return []
    if len({frozenset(own) for own in tasks.values()}) == 1:
        return []
    each = "; ".join(f"{some_of(sorted(t))} in {factor.label(str(n))}" for n, t in tasks.items())
    return [f"The sides have different tasks ({each}), which may explain any difference."]
