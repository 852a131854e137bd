"""The HCP pipelines: Movement_Regressors.txt, which has six parameters and their differences."""

import numpy as np

from fabisearch_cli.inputs.pipelines.motion_format import SHIFTS, TURNS, MotionFormat

MOTION = MotionFormat(
    "HCP: translations, then rotations in degrees",
    "*movement_regressors*",
    (*SHIFTS, *TURNS),
    in_degrees=True,
)


def has_differences(values: np.ndarray) -> bool:
    """Whether these are twelve columns, the last six the backward differences of the first."""
    if values.shape[1] != 12:
        return False
    steps = np.diff(values[:, :6], axis=0)
    return bool(np.abs(steps - values[1:, 6:]).sum() < 0.1 * np.abs(steps).sum())
