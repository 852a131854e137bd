"""Define the checkpoints from which an interrupted analysis resumes."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")


def digest(values: np.ndarray) -> str:
    """Return an array's SHA-256, for use in a checkpoint's key."""
    return hashlib.sha256(repr(values.shape).encode() + values.tobytes()).hexdigest()


class Checkpoints:
    """Keeps the results of finished stages. This base class keeps nothing."""

    def remember(
        self, stage: str, depends_on: Mapping[str, Any], work: Callable[[], Value]
    ) -> Value:
        """Return the stored or fresh result of `work`, made of plain lists, dicts and numbers."""
        return work()
