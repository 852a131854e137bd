"""Tell a change in covariance from a response that the stimulus evokes in all subjects."""

import numpy as np

from fabisearch_cli.intersubject.cohort import Cohort
from fabisearch_cli.intersubject.model import Model, corrected_p
from fabisearch_cli.intersubject.scores import FEWEST_VOLUMES, Scores
from fabisearch_cli.intersubject.whitening import unit_rows

N_TIME_COURSES = 6


def covariance_and_mean_p(
    scores: Scores, model: Model, time: int, span: int, window: int
) -> tuple[float, float]:
    """Test for a step in the residual covariance, and for one in the mean.

    Each side loses its mean and the leading time courses of the other subjects' mean response.
    Both sides lose the same time courses, mirrored at the point, so that under the null they stay
    exchangeable; and a subject's own noise has no part in choosing them.
    """
    cohort = scores.cohort
    n_runs, n_components = len(cohort.runs), scores.axes.shape[1]
    sides = np.concatenate(
        [scores.linear(time - span, time)[:, ::-1], scores.linear(time, time + span)], axis=2
    )
    known = ~np.isnan(sides).any(axis=2)
    valid = known.sum(axis=1) >= FEWEST_VOLUMES
    sides[~known] = 0
    near = sides[:, :window].sum(axis=1)
    mean_steps = near[:, n_components:] - near[:, :n_components]
    for run in np.flatnonzero(valid):
        sides[run, known[run]] -= sides[run, known[run]].mean(axis=0)
    # The sides of a comparison may each have a response of their own.
    arms = model.groups[cohort.subjects] & ~np.array([run.subtracted for run in cohort.runs])
    totals = {arm: sides[arms == arm].sum(axis=0) for arm in set(arms)}
    steps = np.zeros((n_runs, n_components**2), dtype=np.float32)
    for run in np.flatnonzero(valid):
        own = (cohort.subjects == cohort.subjects[run]) & (arms == arms[run])
        others = (totals[arms[run]] - sides[own].sum(axis=0))[known[run]]
        residuals = _without_time_courses(sides[run, known[run]], others)
        before, after = (unit_rows(side) for side in np.hsplit(residuals, 2))
        steps[run] = (after.T @ after - before.T @ before).ravel() / len(after)
    return _p_value(steps, valid, cohort, model), _p_value(mean_steps, valid, cohort, model)


def _without_time_courses(own: np.ndarray, others: np.ndarray) -> np.ndarray:
    courses = np.linalg.svd(others - others.mean(axis=0), full_matrices=False)[0]
    courses = courses[:, : min(N_TIME_COURSES, len(own) // 3)]
    return np.asarray(own - courses @ (courses.T @ own))


def _p_value(steps: np.ndarray, valid: np.ndarray, cohort: Cohort, model: Model) -> float:
    steps, present = cohort.by_subject(steps, valid)
    test = model.agreement(unit_rows(steps), present)
    return float(corrected_p(test.statistics[0], test.statistics)) if test else np.nan
