"""Simulate a drug-and-placebo crossover study on the Gordon parcels.

Each subject has two runs of rest, with an injection and, near the end, music. The music changes
connectivity in both runs, so it is a shared change point but no difference between them. The drug
takes effect after a delay that varies, and wears off at a time that varies more, later in patients.
"""

from dataclasses import dataclass

import numpy as np

from fabisearch_cli.core.rois import Rois
from fabisearch_cli.inputs.atlas import gordon_labels
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.simulation.designs import autoregressive

N_SUBJECTS, N_VOLUMES, TR = 12, 360, 2.0
TASKS = ("drug", "placebo")
DESCRIPTION = "under drug and placebo"
_INJECTION, _MUSIC = 70, 280
EVENTS = ((_INJECTION * TR, 10.0, "injection"), (_MUSIC * TR, (N_VOLUMES - _MUSIC) * TR, "music"))

# The communities of a group follow one signal. At rest, those that are not listed form one more.
_AT_REST = [
    ("Default", "FrontoParietal", "RetrosplenialTemporal"),
    ("Visual", "DorsalAttn"),
    ("SMhand", "SMmouth", "Auditory"),
    ("CinguloOperc", "Salience", "VentralAttn"),
]
# In these states, only the listed communities change.
_REGROUPED: dict[str, list[tuple[str, ...]]] = {
    "drug": [("Default", "Visual"), ("FrontoParietal", "DorsalAttn")],
    "music": [("Auditory", "CinguloOperc", "Salience"), ("SMhand", "VentralAttn", "None")],
}
# Standard deviations of an ROI's parts, beside noise of 1.
_COMMUNITY, _INDIVIDUAL = 1.0, 0.2
# In volumes: the mean and standard deviation over subjects, and the length of a transition.
_DELAY, _DURATION, _RAMP = (10, 3), {"control": (80, 8), "patient": (120, 8)}, 6
_HAEMODYNAMIC_DELAY = 3


@dataclass(frozen=True)
class Subject:
    """A row of the participants table; the fields are its columns."""

    participant_id: str
    group: str
    age: int
    sex: str


@dataclass(frozen=True, eq=False)
class SimulatedRun:
    """A run's series of volumes × ROIs, and the truth about it."""

    name: str
    values: np.ndarray
    changes: list[tuple[int, int]]  # the first and last volume of each transition
    states: list[str]


def rois() -> Rois:
    """Return the ROIs of every run."""
    return gordon_labels().rois


def subjects(seed: int) -> list[Subject]:
    """Return the participants. Age and sex have no effect on the series."""
    return of_ages(stream(seed, "drug", "ages").integers(20, 60, N_SUBJECTS).tolist())


def of_ages(ages: list[int]) -> list[Subject]:
    """Return participants of these ages, balanced in group and sex."""
    return [
        Subject(f"sub-{n + 1:02d}", ("control", "patient")[n % 2], age, "FM"[n // 2 % 2])
        for n, age in enumerate(ages)
    ]


def runs_of(subject: Subject, seed: int, ar: float = 0.0) -> list[SimulatedRun]:
    """Draw a subject's two runs. Unless `ar` is given, its AR(1) coefficient is 0.2 to 0.5."""
    random = stream(seed, "drug", subject.participant_id)
    communities = np.array(rois().communities or ())
    own_ar, response = random.uniform(0.2, 0.5), random.uniform(0.8, 1.0)
    noise = autoregressive(random, ar or own_ar)
    names, community_of = np.unique(communities, return_inverse=True)
    at_rest = sum(np.isin(names, group) * n for n, group in enumerate(_AT_REST, 1))
    gains = _COMMUNITY * random.uniform(0.6, 1.4, len(communities))
    # Resting signals × ROIs: the connectivity that is the subject's own, in both runs.
    loadings = _INDIVIDUAL * random.standard_normal((len(_AT_REST) + 1, len(communities)))
    onset = _INJECTION + round(random.normal(*_DELAY))
    offset = onset + round(random.normal(*_DURATION[subject.group]))

    runs = []
    for task in TASKS:
        music = _MUSIC + _HAEMODYNAMIC_DELAY + int(random.integers(-1, 2))
        levels = {"music": _rise(music), "drug": (_rise(onset) - _rise(offset)) * (task == "drug")}
        resting = noise(N_VOLUMES, len(loadings))
        signals = resting[:, at_rest]
        for state, level in levels.items():
            share = response * level[:, None]  # of the variance
            for coupled in (np.isin(names, group) for group in _REGROUPED[state]):
                own, common = signals[:, coupled], noise(N_VOLUMES, 1)
                signals[:, coupled] = np.sqrt(1 - share) * own + np.sqrt(share) * common
        values = gains * signals[:, community_of] + resting @ loadings
        values += noise(N_VOLUMES, len(communities))
        centres = [onset, offset, music] if task == "drug" else [music]
        runs.append(
            SimulatedRun(
                f"{subject.participant_id}_task-{task}",
                values,
                [(centre - _RAMP // 2, centre + _RAMP // 2) for centre in centres],
                ["rest", "drug", "rest", "music"] if task == "drug" else ["rest", "music"],
            )
        )
    return runs


def _rise(centre: int) -> np.ndarray:
    return np.asarray(np.clip((np.arange(N_VOLUMES) + 0.5 - centre) / _RAMP + 0.5, 0, 1))
