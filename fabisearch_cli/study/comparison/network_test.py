"""Compare the subjects' whole-run networks: as a whole, and by ROI, community and edge."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.signals import unit_length
from fabisearch_cli.runtime import Progress
from fabisearch_cli.stats.correction import LEVEL, corrected_p, share_reaching, step_down_p
from fabisearch_cli.stats.linear_model import (
    LinearModel,
    partial_correlations,
    t_statistics,
    u_statistic,
)
from fabisearch_cli.stats.permutation import N_DRAWS, Estimates, PermutationTest
from fabisearch_cli.study.comparison.comparison import Comparison, is_too_small
from fabisearch_cli.study.comparison.connectivity import Connectivity, connectivity_of
from fabisearch_cli.study.comparison.contrasts import Contrast
from fabisearch_cli.study.parcellation import Parcellation, parcellation_of, usable, usual_rois
from fabisearch_cli.wording import counted

N_FOLDS = 10
# The edges find a change in fine detail, and the communities' mean correlations a broad one. The
# whole network's test spends the level on the two in about these shares.
_SHARES_OF_LEVEL = (0.8, 0.2)
_EDGES_AT_ONCE = 2048
_FEWEST_ROIS = 3


class CommunityDifference(NamedTuple):
    """A contrast's value for the mean correlation within a community, or between two."""

    community_a: str
    community_b: str
    difference: float
    ci_low: float
    ci_high: float
    p_value: float


@dataclass(frozen=True, eq=False)
class NetworkDifference:
    """One contrast's results. Each kind of p-value is corrected over its kind and the contrasts.

    An effect is the share of the edges' variance that the contrast explains beyond chance.
    """

    contrast: Contrast
    n_subjects: int
    effect: float
    p_value: float
    roi_effects: np.ndarray  # NaN for an ROI that too few subjects have
    roi_p_values: np.ndarray
    communities: Sequence[CommunityDifference]
    edge_differences: np.ndarray  # of Pearson's r, in the order of `np.triu_indices`
    edge_p_values: np.ndarray

    @property
    def rois(self) -> list[int]:
        """The significant ROIs, the largest effect first."""
        ranked = np.argsort(-self.roi_effects, kind="stable")
        return [int(roi) for roi in ranked if self.roi_p_values[roi] < LEVEL]

    @property
    def edges(self) -> np.ndarray:
        """The numbers of the significant edges, the smallest p and largest difference first."""
        found = np.flatnonzero(self.edge_p_values < LEVEL)
        return found[np.lexsort((-np.abs(self.edge_differences[found]), self.edge_p_values[found]))]


@dataclass(frozen=True, eq=False)
class NetworkComparison:
    """The test of any difference in the networks, and each contrast's own results."""

    parcellation: Parcellation
    p_value: float
    n_subjects: int
    differences: Sequence[NetworkDifference]
    scores: np.ndarray  # for each cell, its place along the `leading` contrast's pattern
    n_draws: int

    @property
    def effect(self) -> float:
        """The contrasts' mean effect."""
        return float(np.mean([one.effect for one in self.differences]))

    @property
    def leading(self) -> NetworkDifference:
        """The contrast with the smallest p, and among those the largest effect."""
        return _leading(self.differences)


class _ContrastDraws(NamedTuple):
    """One contrast's statistics for every draw, before any correction."""

    contrast: Contrast
    test: PermutationTest
    present: np.ndarray
    effect: float
    whole: np.ndarray  # draws × the edges' and the communities' statistic
    roi_effects: np.ndarray
    rois: np.ndarray  # draws × ROIs
    edges: np.ndarray  # the observed statistics
    edge_maxima: np.ndarray


def compare_networks(
    comparison: Comparison, seed: int, progress: Progress, remarks: Remarks, n_draws: int = N_DRAWS
) -> NetworkComparison | str:
    """Test the comparison on each cell's network; or say why that cannot be done."""
    names = usual_rois(comparison.runs)
    runs = usable(comparison.runs, names, "The comparison of networks", remarks)
    if len(names) < _FEWEST_ROIS or not runs:
        return "the runs have too few ROIs or volumes"
    parcellation = parcellation_of([run for run in runs if run.rois.names == names] or runs)
    connectivity = connectivity_of(comparison.cells, runs, parcellation, progress)
    tests = comparison.tests(seed, "networks", n_draws=n_draws)
    progress.stage("Comparing the networks", len(tests))
    drawn: list[_ContrastDraws] = []
    for contrast, test in zip(comparison.contrasts, tests, strict=True):
        own = _draws_of(contrast, test, comparison.groups, connectivity, len(names))
        drawn += filter(None, [own])
        progress.advance()
    if not drawn or is_too_small([one.test for one in drawn]):
        n_families = comparison.blocks.n_families
        units = counted(n_families, "subject")
        units = units if n_families == len(comparison.subjects) else f"{n_families} families"
        return f"{units} are too few to reach p < {LEVEL} with this design"

    overall = _combined(np.mean([one.whole for one in drawn], axis=0)[None])[:, 0]
    p_value = float(corrected_p(overall[0], overall))
    differences = _corrected(drawn, connectivity, p_value)
    leading = drawn[differences.index(_leading(differences))]
    return NetworkComparison(
        parcellation,
        p_value,
        int(np.any([one.present & one.contrast.tested for one in drawn], axis=0).sum()),
        differences,
        _cross_validated_scores(comparison, leading, connectivity.tested),
        tests[0].n_draws,
    )


def _leading(differences: Sequence[NetworkDifference]) -> NetworkDifference:
    return min(differences, key=lambda one: (one.p_value, -one.effect))


def _residuals(model: LinearModel, rows: np.ndarray) -> np.ndarray:
    """Return the residuals under the null; 0 in a column that under half of the subjects have."""
    residuals = model.residuals(rows)
    residuals[:, 2 * np.isnan(rows).sum(axis=0) > len(rows)] = 0
    return residuals


def _draws_of(
    contrast: Contrast,
    test: PermutationTest,
    groups: np.ndarray,
    connectivity: Connectivity,
    n_rois: int,
) -> _ContrastDraws | None:
    rows = contrast.rows(connectivity.tested)
    present = ~np.isnan(rows).all(axis=1)
    if not ((model := test.model(present)).is_testable and model.is_estimable):
        return None
    # The edges are not standardised: they vary about alike, and it would cap a large effect.
    rows = _residuals(model, rows[present])
    squares = np.einsum("ij,ij->j", rows, rows)
    means = _residuals(model, contrast.rows(connectivity.community_means)[present])
    size, scales = model.size, np.ones(len(present))
    if groups.any():
        scales[present] = model.group_scales(rows, groups[present])
        model = test.weighted(scales).model(present)
        rows /= scales[present, None].astype(rows.dtype)
    whole = u_statistic(model, rows)
    # A sum over the pairs of communities would drown a change in only one of them.
    broad = t_statistics(model, means / scales[present, None]).max(axis=1)

    numbers = np.zeros((n_rois, n_rois), dtype=np.int32)
    numbers[np.triu_indices(n_rois, 1)] = np.arange(rows.shape[1])
    numbers += numbers.T
    roi_effects, rois = np.full(n_rois, np.nan), np.full((test.n_draws + 1, n_rois), -np.inf)
    for roi in range(n_rois):
        own = np.delete(numbers[roi], roi)
        if len(own := own[squares[own] > 0]):
            found = u_statistic(model, rows.take(own, axis=1))
            roi_effects[roi] = found.effect * size / squares[own].sum()
            rois[:, roi] = found.statistics

    # Scaled groups need no robust statistic, which in a small group could never be large.
    of_edges = partial_correlations if groups.any() else t_statistics
    edges, maxima = [], np.zeros(test.n_draws + 1)
    for first in range(0, rows.shape[1], _EDGES_AT_ONCE):
        statistics = of_edges(model, rows[:, first : first + _EDGES_AT_ONCE])
        edges.append(statistics[0].copy())
        np.maximum(maxima, statistics.max(axis=1), out=maxima)
    effect = whole.effect * size / max(float(squares.sum()), 1e-20)
    both = np.column_stack([whole.statistics, broad])
    return _ContrastDraws(
        contrast, test, present, effect, both, roi_effects, rois, np.hstack(edges), maxima
    )


def _combined(whole: np.ndarray) -> np.ndarray:
    """Turn contrasts × draws × both statistics into draws × contrasts, by the weighted least p."""
    weighted = [
        share_reaching(own, own.max(axis=0)) / share
        for own, share in zip(whole.transpose(2, 0, 1), _SHARES_OF_LEVEL, strict=True)
    ]
    return np.asarray(-np.log(np.min(weighted, axis=0)).T)


def _corrected(
    drawn: Sequence[_ContrastDraws], connectivity: Connectivity, overall_p: float
) -> list[NetworkDifference]:
    """Correct each kind of test over its own kind and over the contrasts."""
    # No pair of levels is said to differ unless the test of any difference says so.
    p_values = np.maximum(step_down_p(_combined(np.array([d.whole for d in drawn]))), overall_p)
    roi_p_values = step_down_p(np.hstack([one.rois for one in drawn])).reshape(len(drawn), -1)
    means = Estimates.joined(
        [one.test.estimates(one.contrast.rows(connectivity.community_means)) for one in drawn]
    )
    numbers = np.column_stack([means.values, means.low, means.high, means.p_adjusted])
    maxima = np.max([one.edge_maxima for one in drawn], axis=0)
    return [
        NetworkDifference(
            one.contrast,
            int((one.present & one.contrast.tested).sum()),
            one.effect,
            float(p_value),
            one.roi_effects,
            np.where(np.isnan(one.roi_effects), np.nan, own_rois),
            [
                CommunityDifference(*pair, *row)
                for pair, row in zip(connectivity.community_pairs, own.tolist(), strict=True)
                if not np.isnan(row[0])
            ],
            one.test.model(one.present).coefficients(
                one.contrast.rows(connectivity.correlations)[one.present]
            ),
            corrected_p(one.edges, maxima),
        )
        for one, p_value, own_rois, own in zip(
            drawn, p_values, roi_p_values, np.split(numbers, len(drawn)), strict=True
        )
    ]


def _cross_validated_scores(
    comparison: Comparison, drawn: _ContrastDraws, by_cell: np.ndarray
) -> np.ndarray:
    """Project each cell on the contrast's pattern of edges, as estimated from other families."""
    design, present = drawn.test.design, drawn.present
    rows = _residuals(drawn.test.model(present), drawn.contrast.rows(by_cell)[present])
    families = design.blocks.families
    # Dealt out in the order of the labels, so that every fold has some of each.
    in_order = list(dict.fromkeys(families[np.argsort(design.labels, kind="stable")]))
    folds = np.argsort(in_order)[families] % N_FOLDS
    numbers = {subject: n for n, subject in enumerate(comparison.subjects)}
    cell_folds = folds[[numbers[cell.subject] for cell in comparison.cells]]

    weights = np.zeros((folds.max() + 1, len(folds)), dtype=np.float32)
    for fold, own in enumerate(weights):
        if (used := present & (folds != fold)).any():
            own[used] = design.take(used).model().regressor
    patterns = unit_length(weights[:, present] @ rows)
    known = ~np.isnan(by_cell)
    means = np.nansum(by_cell, axis=0) / np.maximum(known.sum(axis=0), 1).astype(np.float32)
    projections = np.where(known, by_cell - means, 0) @ patterns.T
    scores = np.full(len(by_cell), np.nan)
    for fold, own in enumerate(projections.T):
        scores[cell_folds == fold] = own[cell_folds == fold] - own[cell_folds != fold].mean()
    scores[~known.any(axis=1)] = np.nan
    return np.asarray(scores / (np.nanstd(scores) or 1))
