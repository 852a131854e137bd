"""Members of a study made from arrays and chosen change points, without any search."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.core.identity import Identity
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.timeline import Event, Timeline
from fabisearch_cli.settings import Settings, make_settings
from fabisearch_cli.study.members import Member, members_of


@dataclass(frozen=True, eq=False)
class ArrayRun:
    """A `core.run.Run` that has a series and change points, and no networks."""

    name: str  # in BIDS style, such as sub-01_task-rest
    series: np.ndarray
    change_points: list[int] | None
    timeline: Timeline
    rois: Rois
    events: tuple[Event, ...] = ()
    displacement: np.ndarray | None = None
    has_series: bool = True
    has_networks: bool = False

    @property
    def identity(self) -> Identity:
        return Identity(dict(part.split("-", 1) for part in self.name.split("_")))

    @property
    def settings(self) -> Settings:
        return make_settings({})

    def values(self) -> np.ndarray:
        return self.series


def array_run(
    name: str, series: np.ndarray, change_points: Sequence[int], tr: float | None = 2.0
) -> ArrayRun:
    """Make a run in which every volume was kept."""
    timeline = Timeline(len(series), np.arange(len(series)), tr)
    rois = Rois(tuple(f"roi{n}" for n in range(series.shape[1])))
    return ArrayRun(name, series, list(map(int, change_points)), timeline, rois)


def study_of(runs: Sequence[ArrayRun]) -> list[Member]:
    """Place the runs in a study."""
    return members_of({run.name: run for run in runs})  # type: ignore[misc]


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
