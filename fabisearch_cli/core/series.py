"""What every input becomes: cleaned ROI time series."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from fabisearch_cli.core.identity import Identity
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.timeline import Event, Timeline
from fabisearch_cli.settings import Settings

# A table; voxels in parcels; a dtseries or GIFTI; a ptseries; voxels fitted by a 4D atlas's maps.
Kind = Literal["table", "volumes", "grayordinates", "parcels", "maps"]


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
    source : Path or None
        The input, if that was a file.
    identity : Identity
        The `subject`, `session`, `task` and `run` that its path gives; `group` goes by them.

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
    source: Path | None = None
    identity: Identity = field(default_factory=Identity)

    @property
    def usable(self) -> np.ndarray:
        """Which ROIs were not dropped."""
        return np.asarray(~np.isnan(self.values[0]))
