"""Measure a study's runs, and find and describe the states of their segments."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.run import Run
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.settings import did_you_mean
from fabisearch_cli.states.clustering import SplitHalfTest
from fabisearch_cli.states.estimate import StateEstimate, estimate_states
from fabisearch_cli.states.features import SegmentedRun, state_connectivity
from fabisearch_cli.study.dynamics.events import EventTable, event_table
from fabisearch_cli.study.dynamics.measures import RunMeasures, measures_of
from fabisearch_cli.study.dynamics.old_similarity import SegmentSimilarity, segment_similarity
from fabisearch_cli.study.segments import SegmentNetworks
from fabisearch_cli.study.similarity import network_states
from fabisearch_cli.wording import counted, some_of

Verdict = Literal["reproducible", "not reproducible", "untested"]
# Dynamics need a change point in this share of the runs; in half as many if states recur, as where
# only one condition or group changes.
_FEWEST_CHANGING = 0.5


@dataclass(frozen=True, eq=False)
class State:
    """A connectivity state. Its matrices are ROIs × ROIs, with NaN for a pair that no run has."""

    number: int  # from 1, the most occupied first
    n_segments: int  # in which it is the commonest state
    n_subjects: int
    occupancy: float  # share of all usable volumes
    dwell_s: float  # mean over all visits; NaN without a TR
    connectivity: np.ndarray  # mean Pearson correlation
    demeaned: np.ndarray  # the same, minus each subject's own mean: what sets the state apart
    shared_edges: np.ndarray | None  # 1 for an edge of over half its segments' networks


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The measures of the runs that have been searched for change points, and their states."""

    runs: list[RunMeasures]
    rois: Rois | None  # of the states' matrices
    states: list[State]  # one if none can be told apart; empty if no run has its series
    method: str  # of --state-method
    n_states_given: int | None
    community: str | None
    silhouette: float | None
    reproducibility: SplitHalfTest | None
    is_decoded: bool  # if not, states switch only at change points
    events: EventTable | None  # None without events, or with a single state
    networks: SegmentNetworks | None
    similarity: SegmentSimilarity | None

    @property
    def verdict(self) -> Verdict:
        """The outcome of the split-half test."""
        if self.reproducibility is None:
            return "untested"
        return "reproducible" if self.reproducibility.is_significant else "not reproducible"

    @property
    def n_unchanging(self) -> int:
        """The number of runs without a change point."""
        return sum(run.n_change_points == 0 for run in self.runs)

    @property
    def is_measurable(self) -> bool:
        """Whether enough runs have change points for dwell times and transitions to mean much."""
        fewest = _FEWEST_CHANGING / (2 if self.verdict == "reproducible" else 1)
        return 1 - self.n_unchanging / len(self.runs) >= fewest


def dynamics_of(
    runs: Sequence[Run],
    networks: SegmentNetworks | None,
    n_states: int | None,
    community: str | None,
    seed: int,
    remarks: Remarks,
    method: str = "covariance",
) -> Dynamics | None:
    """Measure the runs and find their states; None if no run has been searched for change points.

    Unless `method` is networks, the states come from the cleaned series, and the networks add only
    segment similarity and each state's shared edges.
    """
    searched = [run for run in runs if run.change_points is not None]
    if not searched:
        return None
    compared = networks.comparable_pairs(community) if networks else np.zeros(0, dtype=bool)
    similarity = segment_similarity(networks, compared) if networks else None
    usable = _with_the_usual_rois(searched, remarks)
    rois = usable[0].rois if usable else None
    estimate = StateEstimate([], 0, None, None)
    if rois and method == "networks":
        estimate = network_states(usable, networks, compared, n_states)
    elif rois:
        estimate = estimate_states(_segmented(usable, _columns(rois, community)), n_states, seed)
    if rois and n_states and estimate.n_states < n_states:
        remarks.warnings.append(
            f"--states asks for {n_states} states, but the segments fill only {estimate.n_states}."
        )
    paths = dict(zip(usable, estimate.paths, strict=True))
    measured = [measures_of(run, paths.get(run), estimate.n_states) for run in searched]
    states = []
    if rois:
        plain, demeaned = state_connectivity(
            _segmented(usable, slice(None)), estimate.paths, estimate.n_states, len(rois)
        )
        alike = networks if networks and networks.rois.names == rois.names else None
        for number, matrices in enumerate(zip(plain, demeaned, strict=True), 1):
            edges = _shared_edges(number, measured, alike, compared) if alike else None
            states.append(State(number, *_totals(number, measured), *matrices, edges))
    return Dynamics(
        measured,
        rois,
        states,
        method,
        n_states,
        community,
        estimate.silhouette,
        estimate.reproducibility,
        estimate.is_decoded,
        event_table(measured, len(states)) if len(states) > 1 else None,
        networks,
        similarity,
    )


def _with_the_usual_rois(runs: Sequence[Run], remarks: Remarks) -> list[Run]:
    readable = [run for run in runs if run.has_series]
    sets = Counter(run.rois.names for run in readable)
    usual = max(sets, key=sets.__getitem__, default=None)
    usable = [run for run in readable if run.rois.names == usual]
    if others := sorted({run.name for run in runs} - {run.name for run in usable}):
        remarks.warnings.append(
            f"The states leave out {counted(len(others), 'run')} with other ROIs than the rest, or "
            f"without a _timeseries.tsv: {some_of(others)}."
        )
    return usable


def _columns(rois: Rois, community: str | None) -> np.ndarray | slice:
    """Select the ROIs of `--community`."""
    if community is None:
        return slice(None)
    names = rois.communities or ()
    inside = np.flatnonzero([name.lower() == community.lower() for name in names])
    if not len(inside):
        advice = (
            did_you_mean(community, names) if names else "run detect with --labels that have some"
        )
        raise FabisearchError(f"there is no community '{community}'; {advice}")
    if len(inside) == 1:
        raise FabisearchError(f"the community '{community}' has one ROI; choose a larger one")
    return inside


def _segmented(runs: Sequence[Run], columns: np.ndarray | slice) -> list[SegmentedRun]:
    def load(run: Run) -> np.ndarray:
        return run.values()[:, columns]

    numbers: dict[str, int] = {}
    return [
        SegmentedRun(
            numbers.setdefault(run.subject, len(numbers)),
            partial(load, run),
            run.timeline.kept,
            tuple(segment.n_volumes for segment in run.segments if segment.n_volumes),
            run.timeline.tr,
        )
        for run in runs
    ]


def _totals(state: int, measured: Sequence[RunMeasures]) -> tuple[int, int, float, float]:
    """Return a state's numbers of segments and subjects, its occupancy and its dwell time."""
    labelled = [(one, one.states) for one in measured if one.states]
    visitors = [(one, own) for one, own in labelled if own.n_visits[state - 1]]
    occupancy = np.average(
        [own.occupancy[state - 1] for _, own in labelled],
        weights=[len(one.run.timeline.kept) for one, _ in labelled],
    )
    dwell = np.average(
        [one.dwell_s(state) for one, _ in visitors],
        weights=[own.n_visits[state - 1] for _, own in visitors],
    )
    n_segments = sum(own.labels.count(state) for _, own in visitors)
    n_subjects = len({one.run.subject for one, _ in visitors})
    return n_segments, n_subjects, float(occupancy), float(dwell)


def _shared_edges(
    state: int, measured: Sequence[RunMeasures], networks: SegmentNetworks, compared: np.ndarray
) -> np.ndarray:
    labels = {one.run: one.states.labels for one in measured if one.states}
    rows = [
        row
        for row, place in enumerate(networks.places)
        if place.run in labels and labels[place.run][place.number - 1] == state
    ]
    return networks.square(((2 * networks.counts(rows) > len(rows)) & compared).astype(np.int8))
