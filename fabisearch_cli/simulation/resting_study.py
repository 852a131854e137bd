"""Simulate patients and controls at rest in two sessions, on the Gordon parcels.

No run has a change point. With age, the Default community loses some of its coupling to the
FrontoParietal one; in patients, the Visual community gains some to SMhand.
"""

import numpy as np

from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.simulation import drug_study
from fabisearch_cli.simulation.designs import autoregressive
from fabisearch_cli.simulation.drug_study import SimulatedRun, Subject

N_SUBJECTS, N_VOLUMES, TR = 24, 150, 2.0
EVENTS = ()
DESCRIPTION = "at rest in two sessions"
_YOUNGEST, _OLDEST = 20, 80
# Standard deviations of an ROI's parts, beside its community's signal and noise of 1.
_INDIVIDUAL, _COUPLING = 0.12, 1.0


def subjects(seed: int) -> list[Subject]:
    """Return the participants. Sex has no effect on the series."""
    ages = stream(seed, "rest", "ages").integers(_YOUNGEST, _OLDEST + 1, N_SUBJECTS).tolist()
    return drug_study.of_ages(ages)


def runs_of(subject: Subject, seed: int, ar: float = 0.0) -> list[SimulatedRun]:
    """Draw a subject's two runs. Unless `ar` is given, the AR(1) coefficient is 0.3."""
    random = stream(seed, "rest", subject.participant_id)
    names, community_of = np.unique(drug_study.rois().communities or (), return_inverse=True)
    # Signals × ROIs: one for each community, and then the two that couple communities.
    youth = (_OLDEST - subject.age) / (_OLDEST - _YOUNGEST)
    couplings = [
        np.sqrt(youth) * np.isin(names, ("Default", "FrontoParietal")),
        (subject.group == "patient") * np.isin(names, ("Visual", "SMhand")),
    ]
    loadings = np.vstack([np.eye(len(names)), _COUPLING * np.array(couplings)])[:, community_of]
    loadings /= np.linalg.norm(loadings, axis=0)  # so that the noise is the same share in all
    loadings += _INDIVIDUAL * random.standard_normal(loadings.shape)
    noise = autoregressive(random, ar or 0.3)
    return [
        SimulatedRun(
            f"{subject.participant_id}_ses-{session}_task-rest",
            noise(N_VOLUMES, len(loadings)) @ loadings + noise(N_VOLUMES, len(community_of)),
            [],
            ["rest"],
        )
        for session in (1, 2)
    ]
