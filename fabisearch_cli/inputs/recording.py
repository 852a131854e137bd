"""Define what a reader returns: an opened input, whose values are read on demand."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.series import Kind
from fabisearch_cli.inputs.tables.layout import ParsedTable
from fabisearch_cli.runtime import Progress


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
        """Count the volumes, of which a 3D image has one."""
        return math.prod(self.shape[3:])


@dataclass(frozen=True)
class Joins:
    """Where each later recording starts in a file that holds several, and what shows it."""

    starts: tuple[int, ...] = ()
    cause: str = ""


@dataclass(frozen=True)
class Recording:
    """An opened input. `read` is the slow part; it gives volumes × ROIs and the coverage."""

    rois: Rois
    n_volumes: int
    read: Callable[[Progress], tuple[np.ndarray, np.ndarray]]
    kind: Kind = "table"
    header_tr: float | None = None
    labels: tuple[str, ...] | None = None
    volumes: np.ndarray | None = None  # of each row, where the file's own clock has gaps
    joins: Joins = field(default_factory=Joins)  # in rows
    confounds: ParsedTable | None = None  # a table's columns that are no ROIs

    @property
    def is_image(self) -> bool:
        """Return whether the input was an image rather than a table."""
        return self.kind != "table"
