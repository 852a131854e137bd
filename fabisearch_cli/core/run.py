"""What the group analyses need of a run, whether it is stored in a folder or held in memory."""

from typing import Protocol

import numpy as np

from fabisearch_cli.core.identity import Identity
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.series import Kind
from fabisearch_cli.core.timeline import Event, Timeline
from fabisearch_cli.settings import Settings


class Run(Protocol):
    """A cleaned run, with its change points and networks if it has been analysed."""

    @property
    def identity(self) -> Identity: ...

    @property
    def timeline(self) -> Timeline: ...

    @property
    def rois(self) -> Rois: ...

    @property
    def kind(self) -> Kind: ...

    @property
    def events(self) -> tuple[Event, ...]: ...

    @property
    def settings(self) -> Settings:
        """The settings as they were used, with paths that can be opened from here."""

    @property
    def displacement(self) -> np.ndarray | None:
        """Framewise displacement in mm for each volume of the input, NaN where it is unknown."""

    @property
    def change_points(self) -> list[int] | None:
        """The accepted change points; None for a run that was only extracted."""

    @property
    def rank(self) -> int | None: ...

    @property
    def regressors(self) -> tuple[str, ...]:
        """The confounds that were regressed out."""

    @property
    def version(self) -> str:
        """The version of fabisearch that analysed the run."""

    @property
    def has_series(self) -> bool: ...

    @property
    def has_networks(self) -> bool: ...

    def values(self) -> np.ndarray:
        """Return the cleaned series, kept volumes × ROIs; a dropped ROI's column is NaN."""

    def change_point_rows(self) -> list[dict[str, str]]:
        """Return the rows of the change-point table, as text by column."""

    def edges(self, segment: int) -> tuple[np.ndarray, np.ndarray]:
        """Return which pairs of ROIs a segment (from 1) links, and which ROIs were kept."""

    def consensus(self, segment: int) -> np.ndarray:
        """Return a segment's consensus matrix, ROIs × ROIs, with 0 for a dropped ROI."""
