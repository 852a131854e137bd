"""Memory of finished stages."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")


def digest(values: np.ndarray) -> str:
    """Stands for an array among the things that a checkpoint depends on."""
    return hashlib.sha256(repr(values.shape).encode() + values.tobytes()).hexdigest()


class Checkpoints:
    """Keeps the results of finished stages. This base class keeps nothing."""

    def remember(
        self, stage: str, depends_on: Mapping[str, Any], work: Callable[[], Value]
    ) -> Value:
        """The result of `work`, which is made of plain lists, dicts and numbers."""
        return work()
