"""Read a covariate, from the participants table or the runs' motion, as numbers or categories."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.run import Run
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.tables.cells import decimal_mark, is_missing, is_number, to_number
from fabisearch_cli.study.comparison.participants import Participants, heading_key, level_key
from fabisearch_cli.study.comparison.sides import Sides
from fabisearch_cli.study.dynamics.measures import mean_displacement
from fabisearch_cli.wording import listed, some_of

MEAN_FD = "mean_fd"
# Columns whose numbers are codes, and not amounts.
_CODED = re.compile(
    r"(^|[\W_])(site|scanner|cent(er|re)|batch|cohort|study|group|sex|gender|race|ethnicity|id)"
    r"(id|code)?$",
    re.I,
)
_MISSING_CODES = (-9999, -999, -99, 999, 9999)
_MOST_CODES = 6


@dataclass(frozen=True)
class Covariate:
    """A number or a category for each subject who has one; if paired, A minus B."""

    name: str
    values: Mapping[str, float] | Mapping[str, str]
    is_categorical: bool

    def regressors(self, subjects: Sequence[str]) -> dict[str, np.ndarray]:
        """Return its columns by name: itself, or an indicator of each category but the first."""
        values = np.array([self.values[subject] for subject in subjects])
        if not self.is_categorical:
            return {self.name: values}
        return {f"{self.name}={level}": 1.0 * (values == level) for level in np.unique(values)[1:]}


def read_covariate(
    name: str, sides: Sides, table: Participants | None, remarks: Remarks
) -> Covariate | None:
    """Read one of `--covariates`; return None for one that cancels in a paired comparison."""
    if heading_key(name) == heading_key(MEAN_FD):
        name, in_table = MEAN_FD, table is not None and table.has(MEAN_FD)
        motion = {run: fd for run in sides.runs if (fd := mean_displacement([run])) is not None}
        measured = _numeric(name, motion, sides)
        # Pipelines define FD differently, so measured and listed values are never mixed.
        if len(motion) == len(sides.runs) or (motion and (sides.paired or not in_table)):
            return measured
        if not in_table:
            raise FabisearchError(
                "--covariates mean_fd: the runs have no framewise displacement; analyse them with "
                "--confounds, or give --participants with a column mean_fd"
            )
        remarks.notes.append(
            "mean_fd comes from the participants table, as runs lack their own motion traces."
        )
    if table is None:
        raise FabisearchError(
            f"--covariates {name}: give --participants with a column of that name"
        )
    typed = table.column(name, sides.runs)
    cells = {run: unicodedata.normalize("NFKC", cell) for run, cell in typed.items()}
    if sides.paired and not _varying(cells):
        remarks.warnings.append(
            f"The covariate {name} was left out: the participants table has one value for each "
            "subject, which cancels in a paired comparison."
        )
        return None
    given = [cell for cell in cells.values() if not is_missing(cell)]
    if not _CODED.search(name) and 2 * sum(map(is_number, given)) >= len(given):
        return _numeric(name, amounts(table, name, cells, remarks), sides)
    categories = _categories(table, name, cells, remarks)
    if not (sides.paired or _varying(categories)):
        return Covariate(name, {run.subject: one for run, one in categories.items()}, True)
    if len(levels := sorted(set(categories.values()))) > 2:
        raise FabisearchError(
            f"the covariate {name} differs between a subject's runs, and has {len(levels)} "
            "categories; give all but one of them a column of 0 and 1",
            table.source,
        )
    return _numeric(name, {run: levels.index(one) for run, one in categories.items()}, sides)


def _varying(cells: Mapping[Run, str]) -> bool:
    """Tell whether any subject's runs differ."""
    pairs = {(run.subject, level_key(cell)) for run, cell in cells.items()}
    return len(pairs) > len({run.subject for run in cells})


def _numeric(name: str, values: Mapping[Run, float], sides: Sides) -> Covariate:
    """Average each subject's runs; a subject with a run that lacks the value has none."""
    a, b = sides.table(lambda runs: float(np.mean([values.get(run, np.nan) for run in runs]))).T
    means = zip(sides.subjects, a - b if sides.paired else np.fmax(a, b), strict=True)
    return Covariate(name, {s: float(mean) for s, mean in means if not np.isnan(mean)}, False)


def _categories(
    table: Participants, name: str, cells: Mapping[Run, str], remarks: Remarks
) -> dict[Run, str]:
    # "None" is no number, but it is a category, as of medication.
    cells = {
        run: cell
        for run, cell in cells.items()
        if cell.lower() == "none" or not (is_missing(cell) or re.fullmatch(r"-99+(\.0)?", cell))
    }
    n_subjects = len({run.subject for run in cells})
    spelled: dict[str, str] = {}
    values = {run: spelled.setdefault(level_key(cell), cell) for run, cell in cells.items()}
    with_digits = sum(bool(re.match(r"[<>~]?\s*[-+]?\d", level)) for level in spelled)
    if len(spelled) > max(n_subjects / 2, 2) or (
        with_digits > _MOST_CODES and not _CODED.search(name)
    ):
        raise FabisearchError(
            f"the covariate {name} has {len(spelled)} different texts for {n_subjects} subjects "
            f"({some_of(list(spelled.values()), 3)}); write plain numbers, or fewer categories",
            table.source,
        )
    for short, long in permutations(spelled, 2):
        if len(short) == 1 and long.isalpha() and long.startswith(short):
            remarks.warnings.append(
                f"'{spelled[short]}' and '{spelled[long]}' are two categories of {name}. If they "
                "are one, spell them alike."
            )
    subjects = defaultdict(set)
    for run, level in values.items():
        subjects[level].add(run.subject)
    if rare := [f"'{level}' (subject {min(s)})" for level, s in subjects.items() if len(s) == 1]:
        remarks.warnings.append(
            f"A category of {name} with a single subject adds nothing to the comparison: "
            f"{some_of(rare)}. Check the spelling."
        )
    return values


def amounts(
    table: Participants, name: str, cells: Mapping[Run, str], remarks: Remarks
) -> dict[Run, float]:
    """Read a column's cells as numbers, leaving out the missing ones and codes such as -999."""
    cells = {run: cell for run, cell in cells.items() if not is_missing(cell)}
    try:
        decimal = decimal_mark(cells.values(), table.delimiter)
    except FabisearchError:
        raise FabisearchError(
            f"the commas in {name} could mark decimals or thousands; write its numbers with a "
            "decimal point and nothing else",
            table.source,
        ) from None
    values = {}
    for run, cell in cells.items():
        if (value := to_number(cell, decimal)) is None or not math.isfinite(value):
            raise FabisearchError(
                f"the {name} of subject {run.subject} is '{cell}', which is not a number written "
                "like the others; correct it, or write n/a",
                table.source,
            )
        values[run] = value
    largest = max((abs(v) for v in values.values() if v not in _MISSING_CODES), default=math.inf)
    coded = {v for v in values.values() if v in _MISSING_CODES and (v < 0 or v > 3 * largest)}
    if coded and all(
        v >= 0 or abs(v) < min(map(abs, coded)) / 3 for v in {*values.values()} - coded
    ):
        remarks.warnings.append(f"In {name}, {listed([f'{v:g}' for v in coded])} was read as n/a.")
        values = {run: value for run, value in values.items() if value not in coded}
    distinct = sorted(set(values.values()))
    if 2 < len(distinct) <= _MOST_CODES and all(v in range(_MOST_CODES + 1) for v in distinct):
        remarks.warnings.append(
            f"The covariate {name} ({listed([f'{v:g}' for v in distinct])}) was read as an "
            "amount. If these are codes of categories, write them as words."
        )
    return values
