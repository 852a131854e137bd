"""Warn of differences between the sides that can pass for differences in dynamics."""

import warnings

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.study.comparison.covariates import MEAN_FD, amounts
from fabisearch_cli.study.comparison.participants import Participants
from fabisearch_cli.study.comparison.sides import Sides
from fabisearch_cli.study.dynamics.measures import mean_displacement
from fabisearch_cli.wording import some_of


def imbalances(sides: Sides, participants: Participants | None, adjusts_motion: bool) -> list[str]:
    """Return a warning for each of head motion, run length, TR and task that differs."""
    lengths = sides.table(lambda runs: float(np.mean([len(run.timeline.kept) for run in runs])))
    trs = sides.table(lambda runs: float(np.mean([run.timeline.tr or np.nan for run in runs])))
    told = []
    if found := _difference(sides, _motion(sides, participants), "mm"):
        advice = "It is a covariate." if adjusts_motion else "Consider --covariates mean_fd."
        told.append(f"Head motion differs between the sides (mean FD {found}). {advice}")
    if found := _difference(sides, lengths, "usable volumes"):
        told.append(
            f"Run length differs between the sides ({found}). Longer runs have longer segments, "
            "and their change points are found more easily."
        )
    if found := _difference(sides, trs, "s"):
        told.append(
            f"The TR differs between the sides (mean {found}), which can pass for a difference in "
            "dynamics unless a covariate such as site accounts for it."
        )
    a, b = (
        sorted({run.condition.task for runs in side.values() for run in runs})
        for side in (sides.a, sides.b)
    )
    if sides.column != "task" and a != b:
        told.append(
            f"The sides have different tasks ({some_of(a)} in {sides.side_names[0]}; "
            f"{some_of(b)} in {sides.side_names[1]}), which may explain any difference."
        )
    return told


def _motion(sides: Sides, participants: Participants | None) -> np.ndarray:
    """Return the mean FD, subjects × sides: as measured, or else as the table lists it."""
    measured = sides.table(mean_displacement)
    if not np.isnan(measured).all() or not (participants and participants.has(MEAN_FD)):
        return measured
    try:
        cells = participants.column(MEAN_FD, sides.runs)
        listed = amounts(participants, MEAN_FD, cells, Remarks())
    except FabisearchError:  # a column that was not asked for must not stop the analysis
        return measured
    return sides.table(lambda runs: float(np.mean([listed.get(run, np.nan) for run in runs])))


def _difference(sides: Sides, table: np.ndarray, unit: str) -> str | None:
    """Describe the sides' means, if they differ by over 5% and by a t-test at p < 0.05."""
    from scipy.stats import ttest_ind, ttest_rel

    table = table[~np.isnan(table).any(axis=1)] if sides.paired else table
    a, b = (side[~np.isnan(side)] for side in table.T)
    if min(len(a), len(b)) < 2 or np.isclose(a.mean(), b.mean(), rtol=0.05):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # constant values give p = 0, rightly
        p_value = (ttest_rel(a, b) if sides.paired else ttest_ind(a, b, equal_var=False)).pvalue
    if not p_value < 0.05:
        return None
    first, second = sides.side_names
    return f"{a.mean():.4g} {unit} in {first} and {b.mean():.4g} in {second}"
