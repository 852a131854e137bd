"""Averages consecutive rows of an oversampled run, so that FaBiSearch fits fewer."""

from dataclasses import replace

import numpy as np

from fabisearch_cli.detection.method import Problem


def thinned(problem: Problem) -> tuple[Problem, np.ndarray]:
    """Return the problem with each `thin` rows averaged, and the first row of each average.

    Rows that are left over join the last average of their recording.
    """
    settings, step = problem.settings, problem.settings.thin_step
    if step == 1:
        return problem, np.arange(len(problem.series))
    firsts = np.concatenate([np.arange(a, max(b - step, a) + 1, step) for a, b in problem.parts])
    counts = np.diff(firsts, append=len(problem.series))
    return replace(
        problem,
        series=np.add.reduceat(problem.series, firsts) / counts[:, None],
        volumes=problem.volumes[firsts],
        settings=settings.model_copy(update={"min_dist": settings.min_fitted_rows, "thin": 1}),
        joins=tuple(np.searchsorted(firsts, problem.joins).tolist()),
    ), firsts
