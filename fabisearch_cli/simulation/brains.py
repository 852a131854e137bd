"""Simulate runs on the Gordon parcels: the demo, and a small study of one task."""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.inputs.atlas import gordon_labels
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.simulation.designs import (
    Clustering,
    Simulation,
    abrupt,
    autoregressive,
    clustered,
)

# In each state, the communities of a group move together; the rest form one more group.
_STATES = {
    "rest": [
        ("Default", "RetrosplenialTemporal"),
        ("Visual", "DorsalAttn"),
        ("SMhand", "SMmouth", "Auditory"),
    ],
    "attention": [
        ("Default", "Auditory"),
        ("Visual", "SMhand", "FrontoParietal"),
        ("DorsalAttn", "CinguloOperc"),
    ],
    "language": [
        ("Default", "Visual"),
        ("Auditory", "VentralAttn", "DorsalAttn"),
        ("SMhand", "None"),
    ],
    # Seven groups with the rest, as the default cut would split fewer at random.
    "demo before": [
        ("Default", "FrontoParietal"),
        ("Visual", "DorsalAttn"),
        ("SMhand", "Auditory"),
        ("CinguloOperc", "Salience"),
        ("VentralAttn",),
        ("SMmouth", "RetrosplenialTemporal", "CinguloParietal"),
    ],
    "demo after": [
        ("Default", "DorsalAttn"),
        ("Visual", "Auditory"),
        ("SMhand", "VentralAttn"),
        ("CinguloOperc",),
        ("FrontoParietal", "Salience"),
        ("SMmouth", "RetrosplenialTemporal", "CinguloParietal"),
    ],
}
_INSIDE, _BETWEEN = 0.7, 0.1
STUDY_SUBJECTS, STUDY_SESSIONS = 4, 2


def _states(names: list[str]) -> list[Clustering]:
    communities = gordon_labels().rois.communities or ()
    memberships = [
        [
            next((n for n, group in enumerate(_STATES[name], 1) if c in group), 0)
            for c in communities
        ]
        for name in names
    ]
    return [clustered(np.array(membership), _BETWEEN, _INSIDE) for membership in memberships]


def demo(seed: int, ar: float = 0.0) -> Simulation:
    """Draw 200 volumes whose clusters change after volume 100."""
    return abrupt(
        _states(["demo before", "demo after"]), [100, 100], autoregressive(stream(seed, "demo"), ar)
    )


@dataclass(frozen=True)
class StudyRun:
    """A run of the study, with the name of each segment's state."""

    name: str
    simulation: Simulation
    states: list[str]


def study(seed: int, ar: float = 0.0) -> list[StudyRun]:
    """Draw runs that all change near volume 80, and again at each subject's own time."""
    runs = []
    for subject in range(1, STUDY_SUBJECTS + 1):
        for session in range(1, STUDY_SESSIONS + 1):
            random = stream(seed, "study", subject, session)
            first, second = 80 + random.integers(-2, 3), 105 + 25 * subject + random.integers(-2, 3)
            states = ["rest", "attention", "language" if subject % 2 else "rest"]
            lengths = np.diff([0, first, second, 260]).tolist()
            simulation = abrupt(_states(states), lengths, autoregressive(random, ar))
            runs.append(StudyRun(f"sub-{subject:02d}_ses-{session}_task-story", simulation, states))
    return runs
