"""How a tool lays out its six motion parameters."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

SHIFTS = ("trans_x", "trans_y", "trans_z")
TURNS = ("rot_x", "rot_y", "rot_z")
MOTION = (*SHIFTS, *TURNS)


@dataclass(frozen=True)
class MotionFormat:
    description: str
    pattern: str  # of its files' names, in lower case
    order: tuple[str, ...]
    in_degrees: bool = False

    def names(self, path: Path) -> bool:
        return fnmatchcase(path.name.lower().removesuffix(".gz"), self.pattern)

    def columns(self, values: np.ndarray, differenced: bool = False) -> dict[str, np.ndarray]:
        """In millimetres and radians. If `differenced`, the next six are the differences."""
        names = [*self.order, *(f"{name}_derivative1" for name in self.order if differenced)]
        names += [f"column_{n}" for n in range(len(names) + 1, values.shape[1] + 1)]
        return {
            name: np.radians(column) if self.in_degrees and name.startswith("rot") else column
            for name, column in zip(names, values.T, strict=False)
        }
