"""FSL: MCFLIRT's motion parameters."""

from fabisearch_cli.inputs.pipelines.motion_format import SHIFTS, TURNS, MotionFormat

MOTION = MotionFormat("FSL: rotations in radians, then translations", "*.par", (*TURNS, *SHIFTS))
