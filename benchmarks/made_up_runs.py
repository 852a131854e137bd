"""Runs of a study made from arrays and chosen change points, without any search."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fabisearch_cli.core.identity import Identity
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.run import Run
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.core.timeline import Timeline
from fabisearch_cli.settings import make_settings
from fabisearch_cli.study.roster import placed_in_study


def array_run(
    name: str,
    values: np.ndarray,
    change_points: Sequence[int] | None,
    tr: float | None = 2.0,
    **of_series: Any,
) -> Run:
    """Make a run with a name such as sub-01_task-rest; `of_series` are fields of `RoiSeries`."""
    n_volumes, n_rois = values.shape
    fields: dict[str, Any] = {
        "rois": Rois(tuple(f"roi{n}" for n in range(n_rois))),
        "timeline": Timeline(n_volumes, np.arange(n_volumes), tr),
        "coverage": np.ones(n_rois),
        "settings": make_settings({}),
    }
    identity = Identity(dict(part.split("-", 1) for part in name.split("_")))
    points = None if change_points is None else list(map(int, change_points))
    series = RoiSeries(values, **fields | of_series)
    return Run.of_series(name, identity, series, change_points=points)


def study_of(runs: Sequence[Run]) -> list[Run]:
    """Place the runs in a study."""
    return placed_in_study(runs)


def in_states(
    memberships: Sequence[np.ndarray],
    length: int,
    random: np.random.Generator,
    strength: float = 0.7,
) -> np.ndarray:
    """Draw a segment for each membership, in which the ROIs of a cluster share a signal."""
    signals = [strength * random.standard_normal((length, m.max() + 1))[:, m] for m in memberships]
    values = np.concatenate(signals)
    return values + random.standard_normal(values.shape)
