"""Check the covariates' regressors against the comparison, and form the permutation blocks."""

from collections.abc import Mapping, Sequence

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.study.comparison.covariates import Covariate
from fabisearch_cli.wording import listed

# Shares of the variance of the comparison's regressor that covariates explain.
_CONFOUNDED, _CORRELATED = 0.98, 0.6
_SMALLEST_MEAN_BLOCK = 6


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
        if len(subjects) >= _SMALLEST_MEAN_BLOCK * len(set(cells)):
            blocks = np.unique(cells, return_inverse=True)[1]
    return blocks
