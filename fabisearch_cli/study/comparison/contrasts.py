"""Turn a comparison's cells into contrasts: a design matrix and weights for each."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.stats.design import Blocks, Design
from fabisearch_cli.study.comparison.factors import Factor, Value
from fabisearch_cli.study.comparison.subject_cells import Layout
from fabisearch_cli.wording import listed

# Shares of the variance of the tested regressor that covariates explain.
_CONFOUNDED, _CORRELATED = 0.98, 0.6
_SMALLEST_MEAN_BLOCK = 6
_FEWEST_SUBJECTS = 2
Pairs = tuple[tuple[str, ...], ...]


@dataclass(frozen=True, eq=False)
class Covariate:
    """A number or a category for each cell."""

    name: str
    values: np.ndarray
    is_categorical: bool

    @property
    def columns(self) -> np.ndarray:
        """Cells × regressors: itself, or an indicator of each category but the first."""
        if self.is_categorical:
            return np.asarray(1.0 * (self.values[:, None] == np.unique(self.values)[1:]))
        return self.values[:, None]


@dataclass(frozen=True, eq=False)
class Contrast:
    """One thing to test: level A minus level B, a score's slope, or an interaction of two such.

    What varies within subjects is in `weights`, which give each subject one row, such as A minus
    B. What varies between subjects is in `design`, which has a row for each subject.
    """

    name: str  # such as "drug vs placebo", "age" or "pre vs post by patient vs control"
    pairs: Pairs  # for each factor its two levels, or () for a score
    weights: csr_array  # subjects × cells
    design: Design
    covariates: tuple[str, ...]  # those that are in the design

    @property
    def present(self) -> np.ndarray:
        """Which subjects have the cells that it takes."""
        return np.asarray(np.diff(self.weights.indptr) > 0)

    @property
    def tested(self) -> np.ndarray:
        """Which subjects bear on it: those present, but for those of a third group."""
        first_columns = self.design.matrix[:, self.design.contrast != 0]
        is_slope = () in self.pairs and not self.design.is_one_sample
        return np.asarray(self.present & (first_columns.any(axis=1) | is_slope))

    def rows(self, by_cell: np.ndarray) -> np.ndarray:
        """Turn cells × features into subjects × features, which is NaN for an absent subject."""
        rows = self.weights.astype(by_cell.dtype) @ by_cell
        rows[~self.present] = np.nan
        return np.asarray(rows)


def contrast_of(
    layout: Layout, pairs: Pairs, covariates: Sequence[Covariate], blocks: Blocks, remarks: Remarks
) -> Contrast | str:
    """Build the contrast of one pair of levels of each factor, or say why it cannot be tested."""
    factors = layout.factors
    name = " by ".join(
        " vs ".join(pair) or factor.column for pair, factor in zip(pairs, factors, strict=True)
    )
    weights, first_cells = _weights(layout, pairs), first_cell_of_each_subject(layout)
    present = np.diff(weights.indptr) > 0
    matrix, contrast = _crossed(layout, pairs, first_cells, within=False)
    if reason := _inestimable(matrix[present], contrast, () in pairs):
        return f"{name} {reason}"

    plain, is_paired = Design(matrix, contrast, blocks), all(layout.is_within)
    kept: list[np.ndarray] = []
    names = []
    for covariate in covariates:
        by_cell = covariate.columns
        columns = weights @ by_cell
        if not is_paired and np.allclose(columns, 0, atol=1e-9 * np.abs(by_cell).max(initial=0)):
            columns = by_cell[first_cells]  # the same in a subject's cells
        columns = columns / np.maximum(np.abs(by_cell).max(axis=0), 1e-300)
        n_before = len(kept)
        for column in columns.T:
            if _adds_to(column[present], [*plain.nuisance.T, *kept], present):
                kept.append(column)
        names += [covariate.name] * (len(kept) > n_before)
    design = Design(np.column_stack([matrix, *kept]), np.r_[contrast, np.zeros(len(kept))], blocks)
    if kept:
        _check_covariates(plain, design, present, name, names, remarks)
    return Contrast(name, pairs, weights, design, tuple(names))


def first_cell_of_each_subject(layout: Layout) -> list[int]:
    """Return the number of each subject's first cell, which has what is constant in a subject."""
    first: dict[str, int] = {}
    for number, cell in enumerate(layout.cells):
        first.setdefault(cell.subject, number)
    return list(first.values())


def strata_of(layout: Layout, covariates: Sequence[Covariate]) -> tuple[np.ndarray, list[str]]:
    """Number the subjects who are alike in categorical covariates, and name the ones used.

    Sites differ in variance as well as in mean, which regression does not remove. The covariates
    most associated with what is compared come first, and none is used that makes blocks too small.
    """
    first = first_cell_of_each_subject(layout)
    strata: np.ndarray = np.zeros(len(first), dtype=int)
    used: list[str] = []
    if all(layout.is_within):
        return strata, []
    with_levels = [n for n, factor in enumerate(layout.factors) if factor.levels]
    if layout.factors[1:] and with_levels and not any(layout.is_within):
        # An interaction is permuted within one of its factors, whose main effect then stays whole.
        own = [layout.cells[n].levels[with_levels[-1]] for n in first]
        strata, used = (
            np.unique(own, return_inverse=True)[1],
            [layout.factors[with_levels[-1]].column],
        )
    place = layout.is_within.index(False)
    compared = np.array([layout.cells[n].levels[place] for n in first])
    columns = Covariate("", compared, not layout.factors[place].is_score).columns

    def association(covariate: Covariate) -> float:
        own = covariate.values[first]
        return float(np.var([columns[own == level].mean(axis=0) for level in own], axis=0).sum())

    subjects = [cell.subject for cell in layout.cells]
    constant = [
        one
        for one in covariates
        if one.is_categorical and len({*zip(subjects, one.values, strict=True)}) == len(first)
    ]
    for one in sorted(constant, key=association, reverse=True):
        labels = [f"{a} {b}" for a, b in zip(strata, one.values[first], strict=True)]
        if len(set(strata)) < len(set(labels)) <= len(first) / _SMALLEST_MEAN_BLOCK:
            strata, used = np.unique(labels, return_inverse=True)[1], [*used, one.name]
    return strata, used


def _weights(layout: Layout, pairs: Pairs) -> csr_array:
    """Weigh each subject's cells by the factors that vary within subjects; 0 if one is lacking."""
    numbers: dict[str, list[int]] = defaultdict(list)
    for number, cell in enumerate(layout.cells):
        numbers[cell.subject].append(number)
    entries: list[tuple[float, int, int]] = []
    for row, own in enumerate(numbers.values()):
        matrix, contrast = _crossed(layout, pairs, own, within=True)
        weights = contrast @ np.linalg.pinv(matrix)
        if np.allclose(weights @ matrix, contrast):
            is_used = np.abs(weights) > 1e-9 * np.abs(weights).max()
            entries += [(w, row, c) for w, c, u in zip(weights, own, is_used, strict=True) if u]
    values, rows, columns = np.reshape(entries, (-1, 3)).T
    shape = len(numbers), len(layout.cells)
    return csr_array((values, (rows.astype(int), columns.astype(int))), shape=shape)


def _crossed(
    layout: Layout, pairs: Pairs, cells: Sequence[int], within: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells' design matrix and contrast, for the factors within or between subjects."""
    matrix, contrast = np.ones((len(cells), 1)), np.ones(1)
    for n, (factor, pair) in enumerate(zip(layout.factors, pairs, strict=True)):
        if layout.is_within[n] == within:
            columns, own = _coded(factor, pair, [layout.cells[c].levels[n] for c in cells])
            matrix = (matrix[:, :, None] * columns[:, None, :]).reshape(len(cells), -1)
            contrast = np.kron(contrast, own)
    return matrix, contrast


def _coded(
    factor: Factor, pair: tuple[str, ...], values: Sequence[Value]
) -> tuple[np.ndarray, np.ndarray]:
    """Return a factor's regressors and contrast: each level's mean, or an intercept and a slope."""
    if factor.is_score:
        scores = np.array(values, dtype=float)
        return np.column_stack([np.ones(len(values)), scores - scores.mean()]), np.array([0.0, 1.0])
    levels = np.array(factor.levels)
    return 1.0 * (np.array(values)[:, None] == levels), 1.0 * (levels == pair[0]) - (
        levels == pair[1]
    )


def _inestimable(matrix: np.ndarray, contrast: np.ndarray, has_score: bool) -> str | None:
    if not has_score or matrix.shape[1] == 1:
        counts = (matrix[:, contrast != 0] != 0).sum(axis=0)
        if counts.min() >= _FEWEST_SUBJECTS:
            return None
        each = " on each side" * (len(counts) > 1)
        return (
            f"needs at least {_FEWEST_SUBJECTS} subjects{each}, but has {listed(counts.tolist())}"
        )
    scaled = matrix / (scale := np.maximum(np.abs(matrix).max(axis=0, initial=0), 1e-300))
    wanted = contrast / scale / np.abs(contrast / scale).max()
    if len(matrix) and np.allclose(wanted @ np.linalg.pinv(scaled) @ scaled, wanted):
        is_enough = len(matrix) > np.linalg.matrix_rank(scaled)
        return None if is_enough else f"needs more subjects than the {len(matrix)} that it has"
    return "has no slope, since the score does not vary"


def _explained(target: np.ndarray, by: np.ndarray) -> np.ndarray:
    scaled = by / np.maximum(np.abs(by).max(axis=0, initial=0), 1e-300)
    return np.asarray(scaled @ np.linalg.lstsq(scaled, target, rcond=1e-9)[0])


def _adds_to(column: np.ndarray, others: Sequence[np.ndarray], present: np.ndarray) -> bool:
    by = np.reshape(others, (len(others), len(present))).T[present]
    return bool(np.abs(column - _explained(column, by)).max() > 1e-7)


def _check_covariates(
    plain: Design,
    adjusted: Design,
    present: np.ndarray,
    name: str,
    names: Sequence[str],
    remarks: Remarks,
) -> None:
    """Refuse covariates that leave too few degrees of freedom, or that mimic the comparison."""
    which = f"covariate{'s' * (len(names) > 1)} {listed(names)}"
    n_added = adjusted.matrix.shape[1] - plain.matrix.shape[1]
    if present.sum() - np.linalg.matrix_rank(plain.matrix[present]) - n_added < 2:
        raise FabisearchError(
            f"{present.sum()} subjects are too few for the {which}, which take {n_added} degrees "
            "of freedom; give fewer --covariates"
        )
    regressor = plain.regressor[present]
    before, after = (
        ((regressor - _explained(regressor, one.nuisance[present])) ** 2).sum()
        for one in (plain, adjusted)
    )
    if (share := 1 - after / before) > _CONFOUNDED:
        raise FabisearchError(
            f"the {which} cannot be told from the comparison of {name}, which it predicts; take "
            "it out of --covariates"
        )
    if share > _CORRELATED:
        remarks.warnings.append(
            f"The comparison of {name} is largely confounded with the {which} (R² = {share:.2f}), "
            "so it has little power."
        )
