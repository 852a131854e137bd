"""Turn a participants column into regressors, and check them against the comparison."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.group.comparison.participants import Participants
from fabisearch_cli.inputs.tables.cells import decimal_mark, is_missing, is_number, to_number
from fabisearch_cli.wording import listed, some_of

# Columns whose numbers are codes, and not amounts.
_CODED = re.compile(
    r"(^|[\W_])(site|scanner|cent(er|re)|batch|cohort|study|group|sex|gender|race|ethnicity|id)"
    r"(id|code)?$",
    re.I,
)
_MISSING_CODES = (-9999, -999, -99, 999, 9999)
_MOST_CODES = 6
# Shares of the variance of the comparison's regressor that covariates explain.
_CONFOUNDED, _CORRELATED = 0.98, 0.6
_SMALLEST_MEAN_BLOCK = 6


@dataclass(frozen=True)
class Covariate:
    """A number or a category for each subject who has one."""

    name: str
    values: Mapping[str, float] | Mapping[str, str]
    is_categorical: bool

    def regressors(self, subjects: Sequence[str]) -> dict[str, np.ndarray]:
        """Return its columns by name: itself, or an indicator of each category but the first."""
        values = np.array([self.values[subject] for subject in subjects])
        if not self.is_categorical:
            return {self.name: values}
        return {f"{self.name}={level}": 1.0 * (values == level) for level in np.unique(values)[1:]}


def level_key(cell: str) -> str:
    """Reduce a category so that ASD and asd are one, as are 1, 01 and 1.0."""
    return re.sub(r"^0*(\d+)([.,]0{1,2})?$", r"\1", " ".join(cell.casefold().split()))


def covariate_from(
    table: Participants, name: str, cells: Mapping[str, str], remarks: Remarks
) -> Covariate:
    """Read a column's cells, by subject, as amounts or as categories."""
    given = {subject: cell for subject, cell in cells.items() if not is_missing(cell)}
    texts = {subject: cell for subject, cell in given.items() if not is_number(cell)}
    if _CODED.search(name) or 2 * len(texts) > len(given):
        # "None" is no number, but it is a category, as of medication.
        named = {s: cell for s, cell in cells.items() if s in given or cell.lower() == "none"}
        return Covariate(name, _categories(table, name, named, remarks), True)
    return Covariate(name, _amounts(table, name, given, remarks), False)


def _categories(
    table: Participants, name: str, cells: Mapping[str, str], remarks: Remarks
) -> dict[str, str]:
    spelled: dict[str, str] = {}
    values = {s: spelled.setdefault(level_key(cell), cell) for s, cell in cells.items()}
    with_digits = sum(bool(re.match(r"[<>~]?\s*[-+]?\d", level)) for level in spelled)
    if len(spelled) > max(len(values) / 2, 2) or (
        with_digits > _MOST_CODES and not _CODED.search(name)
    ):
        raise FabisearchError(
            f"the covariate {name} has {len(spelled)} different texts for {len(values)} subjects "
            f"({some_of(list(spelled.values()), 3)}); write plain numbers, or fewer categories",
            table.source,
        )
    for short, long in permutations(spelled, 2):
        if len(short) == 1 and long.isalpha() and long.startswith(short):
            remarks.warnings.append(
                f"'{spelled[short]}' and '{spelled[long]}' are two categories of {name}. If they "
                "are one, spell them alike."
            )
    return values


def _amounts(
    table: Participants, name: str, cells: Mapping[str, str], remarks: Remarks
) -> dict[str, float]:
    try:
        decimal = decimal_mark(cells.values(), table.delimiter)
    except FabisearchError:
        raise FabisearchError(
            f"the commas in {name} could mark decimals or thousands; write its numbers with a "
            "decimal point and nothing else",
            table.source,
        ) from None
    values = {}
    for subject, cell in cells.items():
        if (value := to_number(cell, decimal)) is None or not math.isfinite(value):
            raise FabisearchError(
                f"the {name} of subject {subject} is '{cell}', which is not a number written like "
                "the others; correct it, or write n/a",
                table.source,
            )
        values[subject] = value
    largest = max((abs(v) for v in values.values() if v not in _MISSING_CODES), default=math.inf)
    coded = {v for v in values.values() if v in _MISSING_CODES and (v < 0 or v > 3 * largest)}
    if coded and all(
        v >= 0 or abs(v) < min(map(abs, coded)) / 3 for v in {*values.values()} - coded
    ):
        remarks.warnings.append(f"In {name}, {listed([f'{v:g}' for v in coded])} was read as n/a.")
        values = {subject: value for subject, value in values.items() if value not in coded}
    distinct = sorted(set(values.values()))
    if 2 < len(distinct) <= _MOST_CODES and all(v in range(_MOST_CODES + 1) for v in distinct):
        remarks.warnings.append(
            f"The covariate {name} ({listed([f'{v:g}' for v in distinct])}) was read as an "
            "amount. If these are codes of categories, write them as words."
        )
    return values


def checked_regressors(
    columns: Mapping[str, Mapping[str, np.ndarray]],
    contrast: np.ndarray,
    paired: bool,
    comparison: str,
    remarks: Remarks,
) -> dict[str, np.ndarray]:
    """Return the covariates' independent columns, refusing any that mimic the comparison.

    `columns` holds each covariate's regressors. Between groups they are centred; in a paired
    design they are differences, whose zero matters.
    """

    def centred(values: np.ndarray) -> np.ndarray:
        return values if paired else values - values.mean()

    def explained(target: np.ndarray, by: Sequence[np.ndarray]) -> float:
        if not by:
            return 0.0
        matrix = np.column_stack([column / np.linalg.norm(column) for column in by])
        fitted = matrix @ np.linalg.lstsq(matrix, target, rcond=1e-9)[0]
        return float(fitted @ fitted / (target @ target))

    kept: dict[str, np.ndarray] = {}
    shares = {}
    for name, own in columns.items():
        varying = {
            label: centred(values)
            for label, values in own.items()
            if np.abs(centred(values)).max() > 1e-9 * np.abs(values).max()
        }
        shares[name] = explained(centred(contrast), list(varying.values()))
        n_before = len(kept)
        for label, values in varying.items():
            if explained(values, list(kept.values())) < 1 - 1e-9:
                kept[label] = values
        if len(kept) == n_before:
            cause = "follows from the other covariates" if varying else "does not vary"
            remarks.warnings.append(f"The covariate {name} {cause}, and was left out.")
    if len(contrast) - len(kept) - (1 if paired else 2) < (2 if kept else 1):
        raise FabisearchError(
            f"{len(contrast)} subjects are too few for the covariates {listed(list(columns))}, "
            f"which take {len(kept)} degrees of freedom; give fewer --covariates"
        )
    together = explained(centred(contrast), list(kept.values()))
    for limit in (_CONFOUNDED, _CORRELATED):
        if together > limit:
            names = [name for name, share in shares.items() if share > limit] or list(shares)
            which = f"covariate{'s' * (len(names) > 1)} {listed(names)}"
            if limit == _CONFOUNDED:
                raise FabisearchError(
                    f"the {which} cannot be told from the comparison of {comparison}: it gives "
                    "away each subject's side; take it out of --covariates"
                )
            remarks.warnings.append(
                f"The comparison of {comparison} is largely confounded with the {which} "
                f"(R² = {together:.2f}), so it has little power."
            )
    return kept


def exchangeability_blocks(
    covariates: Sequence[Covariate], subjects: Sequence[str], contrast: np.ndarray
) -> np.ndarray:
    """Number the blocks within which to permute subjects: those alike in categorical covariates.

    Sites differ in variance as well as in mean, which regression does not remove. The covariates
    most associated with the sides come first, and none is used that makes the blocks too small.
    """

    def association(covariate: Covariate) -> float:
        levels = np.unique([covariate.values[s] for s in subjects], return_inverse=True)[1]
        return float(np.var((np.bincount(levels, contrast) / np.bincount(levels))[levels]))

    blocks = np.zeros(len(subjects), dtype=int)
    categorical = [covariate for covariate in covariates if covariate.is_categorical]
    for covariate in sorted(categorical, key=association, reverse=True):
        cells = [
            f"{block} {covariate.values[s]}" for block, s in zip(blocks, subjects, strict=True)
        ]
        if len(subjects) >= _SMALLEST_MEAN_BLOCK * len(Counter(cells)):
            blocks = np.unique(cells, return_inverse=True)[1]
    return blocks
