"""What every input becomes: ROI time series, and the map from their rows to the input's volumes."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings import Settings

# A table; voxels in parcels; a dtseries or GIFTI; a ptseries; voxels fitted by a 4D atlas's maps.
Kind = Literal["table", "volumes", "grayordinates", "parcels", "maps"]


@dataclass(frozen=True, eq=False)
class Rois:
    names: tuple[str, ...]
    communities: tuple[str, ...] | None = None
    hemispheres: tuple[str, ...] | None = None  # "L", "R", or "" for neither
    coordinates: np.ndarray | None = None  # one row of millimetres per ROI; NaN where unknown

    def __len__(self) -> int:
        return len(self.names)

    def take(self, positions: Sequence[int]) -> "Rois":
        def picked(items: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(items[position] for position in positions)

        return Rois(
            picked(self.names),
            picked(self.communities) if self.communities else None,
            picked(self.hemispheres) if self.hemispheres else None,
            None if self.coordinates is None else self.coordinates[list(positions)],
        )


@dataclass(frozen=True)
class Segment:
    """Volumes start to stop of the input, stop excluded; n_volumes of them were kept."""

    start: int
    stop: int
    n_volumes: int


@dataclass(frozen=True, eq=False)
class Timeline:
    n_volumes: int
    kept: np.ndarray  # for each row, its volume in the input, counted from 0
    tr: float | None = None
    labels: tuple[str, ...] | None = None  # a date or time for each volume

    def volume(self, split: int) -> int:
        """The change point, in the input's numbering, that has `split` kept rows before it."""
        return int(self.kept[split])

    def split(self, change_point: int) -> int:
        return int(np.searchsorted(self.kept, change_point))

    def seconds(self, volume: int) -> float | None:
        return None if self.tr is None else round(volume * self.tr, 6)

    def segments(self, change_points: Sequence[int]) -> list[Segment]:
        bounds = pairwise([0, *change_points, self.n_volumes])
        return [Segment(a, b, self.split(b) - self.split(a)) for a, b in bounds]

    def spread(self, rows: np.ndarray) -> np.ndarray:
        """One row per input volume, NaN for those not kept."""
        whole = np.full((self.n_volumes, *rows.shape[1:]), np.nan)
        whole[self.kept] = rows
        return whole


@dataclass(frozen=True)
class Event:
    onset: float
    duration: float
    name: str


@dataclass
class Remarks:
    """For the user: notes say what was done with an input, warnings what may be off."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def of_loss(self, n_lost: int, n_volumes: int) -> list[str]:
        """Where to tell of censored volumes: losing more than a quarter is worth a warning."""
        return self.warnings if n_lost > n_volumes / 4 else self.notes


@dataclass(frozen=True, eq=False)
class Voxels:
    """An opened image of any format. `chunks` reads it as voxels × volumes, a few at a time."""

    path: Path
    shape: tuple[int, ...]
    affine: np.ndarray
    chunks: Callable[[], Iterator[np.ndarray]]
    tr: float | None = None
    space: str | None = None  # where the header names one
    in_scanner: bool = False  # whether the header calls its coordinates the scanner's

    @property
    def n_volumes(self) -> int:
        return math.prod(self.shape[3:])


@dataclass(frozen=True)
class Recording:
    """An opened input. `read` is the slow part; it gives volumes × ROIs and the coverage."""

    rois: Rois
    n_volumes: int
    read: Callable[[Progress], tuple[np.ndarray, np.ndarray]]
    kind: Kind = "table"
    header_tr: float | None = None
    labels: tuple[str, ...] | None = None

    @property
    def is_image(self) -> bool:
        return self.kind != "table"


@dataclass(frozen=True, eq=False)
class RoiSeries:
    """Cleaned series before the shift. A dropped ROI keeps its column, filled with NaN.

    Attributes
    ----------
    values : ndarray of shape (kept volumes, ROIs)
        The series.
    rois : Rois
        Their `names` and, where known, `communities`, `hemispheres` and `coordinates`.
    timeline : Timeline
        The input's `n_volumes` and `tr`, and `kept`: each row's volume in it, counted from 0.
    usable : ndarray of bool, shape (ROIs,)
        Which ROIs were not dropped.
    coverage : ndarray of shape (ROIs,)
        The share of each parcel's voxels that was usable.
    settings : Settings
        Each option as an attribute, with the TR, cut-offs and detrending that were in fact used.
    regressors : tuple of str
        The confounds that were regressed out.
    displacement : ndarray of shape (volumes,) or None
        Framewise displacement in mm, for each volume of the input.
    events : tuple of Event
        Each has `onset`, `duration` and `name`.
    kind : {"table", "volumes", "grayordinates", "parcels", "maps"}
        What the input held.
    notes, warnings : tuple of str
        What was done with the input, and what may be off.

    Examples
    --------
    >>> import numpy as np
    >>> from fabisearch_cli import extract
    >>> values = np.random.default_rng(0).normal(size=(100, 4))
    >>> values[:, 1] = 0
    >>> series = extract(values, dummy_scans=2)
    >>> series.usable.tolist(), series.timeline.kept[:3].tolist()
    ([True, False, True, True], [2, 3, 4])
    """

    values: np.ndarray
    rois: Rois
    timeline: Timeline
    coverage: np.ndarray
    settings: Settings
    regressors: tuple[str, ...] = ()
    displacement: np.ndarray | None = None
    events: tuple[Event, ...] = ()
    kind: Kind = "table"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def usable(self) -> np.ndarray:
        """Which ROIs were not dropped."""
        return np.asarray(~np.isnan(self.values[0]))


def some_of(items: Sequence[object], most: int = 5) -> str:
    """A list short enough for a message."""
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest
