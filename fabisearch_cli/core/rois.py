"""Regions of interest: their names, communities and positions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Rois:
    """The ROIs of a series, in the order of its columns. What is unknown is None."""

    names: tuple[str, ...]
    communities: tuple[str, ...] | None = None
    hemispheres: tuple[str, ...] | None = None  # "L", "R", or "" for neither
    coordinates: np.ndarray | None = None  # one row of millimetres per ROI; NaN where unknown

    def __len__(self) -> int:
        return len(self.names)

    def take(self, positions: Sequence[int]) -> "Rois":
        """Return the ROIs at these positions, in that order."""

        def picked(items: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(items[position] for position in positions)

        return Rois(
            picked(self.names),
            picked(self.communities) if self.communities else None,
            picked(self.hemispheres) if self.hemispheres else None,
            None if self.coordinates is None else self.coordinates[list(positions)],
        )
