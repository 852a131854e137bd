"""One run of a study, whether its results lie in a folder or in memory."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from fabisearch_cli.core.identity import Condition, Identity
from fabisearch_cli.core.remarks import WHOLE_STUDY, LeftOut
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.series import Kind, RoiSeries
from fabisearch_cli.core.timeline import Event, Segment, Timeline
from fabisearch_cli.settings import Settings
from fabisearch_cli.version import __version__

WHO_COLUMNS = ("subject", "session", "task", "run", "stem")


class RunData(Protocol):
    """The bulk of a run, which is read only when it is asked for. ROIs are in its own order."""

    @property
    def rois(self) -> Rois: ...

    @property
    def displacement(self) -> np.ndarray | None: ...

    @property
    def has_series(self) -> bool: ...

    @property
    def has_networks(self) -> bool: ...

    def values(self) -> np.ndarray: ...

    def change_point_rows(self) -> list[dict[str, Any]]: ...

    def edges(self, segment: int) -> tuple[np.ndarray, np.ndarray]: ...

    def consensus(self, segment: int) -> np.ndarray: ...

    def edited_files(self) -> list[str]: ...


@dataclass(frozen=True, eq=False)
class Run:
    """A cleaned run, with its change points and networks if it has been searched.

    Runs are equal only to themselves, so they can be keys. `study.roster.placed_in_study` fills in
    the last four fields, after which ROIs come in the study's order.
    """

    name: str  # no other run of the study has it
    identity: Identity
    timeline: Timeline
    settings: Settings  # as they were used, with paths that can be opened from here
    data: RunData
    kind: Kind = "table"
    events: tuple[Event, ...] = ()
    regressors: tuple[str, ...] = ()  # the confounds that were regressed out
    change_points: list[int] | None = None  # None for a run that was only extracted
    rank: int | None = None
    min_dist_given: int | str | None = "auto"  # `settings` has the volumes that it came to
    version: str = __version__  # of the fabisearch that analysed it
    source: Path | None = None  # the input, if that was a file
    folder: Path | None = None  # where its results lie, if they were stored
    checksums: Mapping[str, str] = field(default_factory=dict)  # of what was read, by its role
    fingerprints: tuple[Hashable, ...] = ()  # runs that share any of these are of one scan
    subject: str = ""
    condition: Condition = field(default_factory=Condition)
    offset: int = 0  # volumes in the earlier conditions, when all are laid end to end
    roi_order: tuple[int, ...] | None = None  # its own columns, if not in the study's order

    @staticmethod
    def of_series(name: str, identity: Identity, series: RoiSeries, **further: Any) -> "Run":
        """Make a run of a series in memory. `further` are other fields, such as `change_points`."""
        fields: dict[str, Any] = {
            "data": SeriesInMemory(series),
            "kind": series.kind,
            "source": series.source,
            "events": series.events,
            "regressors": series.regressors,
        }
        return Run(name, identity, series.timeline, series.settings, **fields | further)

    @property
    def session(self) -> str:
        return self.identity.session

    @property
    def who(self) -> tuple[str, ...]:
        """The cells of `WHO_COLUMNS`."""
        return self.subject, self.session, self.identity.task, self.identity.run, self.name

    @property
    def n_volumes(self) -> int:
        return self.timeline.n_volumes

    @property
    def segments(self) -> list[Segment]:
        return self.timeline.segments(self.change_points or ())

    @cached_property
    def rois(self) -> Rois:
        return self.data.rois.take(self.roi_order) if self.roi_order else self.data.rois

    @property
    def displacement(self) -> np.ndarray | None:
        """Framewise displacement in mm for each volume of the input, NaN where it is unknown."""
        return self.data.displacement

    @property
    def has_series(self) -> bool:
        return self.data.has_series

    @property
    def has_networks(self) -> bool:
        return self.data.has_networks

    def values(self) -> np.ndarray:
        """Read the cleaned series, kept volumes × ROIs; a dropped ROI's column is NaN."""
        values = self.data.values()
        return values[:, self.roi_order] if self.roi_order else values

    def change_point_rows(self) -> list[dict[str, Any]]:
        """Read the rows of the run's change-point table, by column."""
        return self.data.change_point_rows()

    def edges(self, segment: int) -> tuple[np.ndarray, np.ndarray]:
        """Read which pairs of ROIs a segment (from 1) links, and which ROIs were kept."""
        linked, kept = self.data.edges(segment)
        return self._in_study_order(linked), self._in_study_order(kept)

    def consensus(self, segment: int) -> np.ndarray:
        """Read a segment's consensus matrix, ROIs × ROIs, with 0 for a dropped ROI."""
        return self._in_study_order(self.data.consensus(segment))

    def left_out(self, reason: str, analysis: str = WHOLE_STUDY) -> LeftOut:
        """Return its entry for `Remarks.left_out`."""
        return LeftOut(self.name, self.identity, self.source, reason, analysis)

    def _in_study_order(self, by_roi: np.ndarray) -> np.ndarray:
        return by_roi[np.ix_(*[self.roi_order] * by_roi.ndim)] if self.roi_order else by_roi


@dataclass(frozen=True, eq=False)
class SeriesInMemory:
    """The `RunData` of a run that was never stored."""

    series: RoiSeries
    rows: Sequence[dict[str, Any]] = ()  # of its change-point table
    networks: Sequence[tuple[np.ndarray, np.ndarray]] = ()  # each adjacency and consensus matrix
    has_series: bool = True

    @property
    def rois(self) -> Rois:
        return self.series.rois

    @property
    def displacement(self) -> np.ndarray | None:
        return self.series.displacement

    @property
    def has_networks(self) -> bool:
        return bool(self.networks)

    def values(self) -> np.ndarray:
        return self.series.values.copy()

    def change_point_rows(self) -> list[dict[str, Any]]:
        return list(self.rows)

    def edges(self, segment: int) -> tuple[np.ndarray, np.ndarray]:
        return self.networks[segment - 1][0] == 1, self.series.usable

    def consensus(self, segment: int) -> np.ndarray:
        # Rounded as in its file, so that ties fall as they do for the command.
        return np.nan_to_num(self.networks[segment - 1][1].astype(float).round(6))

    def edited_files(self) -> list[str]:
        return []


def by_condition(runs: Sequence[Run]) -> dict[Condition, list[Run]]:
    """Group a study's runs by condition, in the conditions' order."""
    grouped = defaultdict(list)
    for run in sorted(runs, key=lambda run: run.offset):
        grouped[run.condition].append(run)
    return dict(grouped)
