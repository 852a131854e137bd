"""Measure how often "what changed" names an ROI or a pair of communities, rightly and wrongly.

Usage: python -m benchmarks.network_changes OUT N_BOUNDARIES [DATA]. docs/results.md says what DATA
holds; without it, only the simulations run. A run that was stopped resumes from OUT.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import print_table, runs_in
from fabisearch_cli import estimate_network, extract
from fabisearch_cli.results.store import FileCheckpoints
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.simulation.designs import (
    Simulation,
    abrupt,
    autoregressive,
    band_passed,
    clustered,
)

Random = np.random.Generator
N_ROIS, N_MOVED = 140, 10
_BATCH, _FILTER_MARGIN = 10, 200
# A fifth of the default, for speed.
_STARTS = 20


@dataclass(frozen=True)
class Boundary:
    """Hold volumes × ROIs to be cut in the middle, with the ROIs that truly move there."""

    values: np.ndarray
    moved: Sequence[int] = ()
    communities: np.ndarray | None = None


Draw = Callable[[Random], Boundary]
Kinds = dict[str, Draw]
Named = list[list[float | None]]


def planted(random: Random, n_true: int, n_moved: int, length: int, tr: float = 2) -> Simulation:
    """Simulate two band-passed segments of `length`, between which some ROIs change cluster."""
    before = np.arange(N_ROIS) * n_true // N_ROIS
    after = (before + (random.permutation(N_ROIS) < n_moved)) % n_true
    states = [clustered(membership, 0.15, 0.6) for membership in (before, after)]
    values = abrupt(states, [length + _FILTER_MARGIN] * 2, autoregressive(random)).values
    values = band_passed(values, tr)[_FILTER_MARGIN:-_FILTER_MARGIN]
    return Simulation(values, [(length, length)], [before, after])


def simulated(random: Random, n_true: int, n_moved: int, length: int, tr: float) -> Boundary:
    """Draw a planted boundary. More true clusters than the seven found are given as communities."""
    simulation = planted(random, n_true, n_moved, length, tr)
    before, after = simulation.memberships
    moved = np.flatnonzero(before != after).tolist()
    return Boundary(simulation.values, moved, before if n_true > 7 else None)


def spiked(random: Random) -> Boundary:
    """Draw a boundary with no change but six motion spikes, which the filter spreads."""
    values = planted(random, 7, 0, 100).values
    spikes = np.zeros_like(values)
    sizes = 2 * random.normal(size=(6, N_ROIS)) + 2 * random.normal(size=(6, 1))
    spikes[random.choice(len(values), 6, replace=False)] = sizes
    return Boundary(values + band_passed(spikes))


def cleaned_whole(random: Random, tr: float, length: int) -> Boundary:
    """Draw a whole run of 13 unchanging communities, with the transients of our own filter."""
    communities = np.arange(104) // 8
    values = random.normal(size=(2 * length, 13))[:, communities]
    values += random.normal(size=values.shape)
    return Boundary(extract(values, tr=tr, high_pass=0.01, low_pass=0.1).values, (), communities)


def phase_randomised(random: Random, runs: Sequence[np.ndarray], length: int) -> Boundary:
    """Cut two segments from a real run whose spectra and correlations are kept, and no change."""
    run = runs[int(random.integers(len(runs)))]
    spectrum = np.fft.rfft(run - run.mean(axis=0), axis=0)
    phases = np.exp(2j * np.pi * random.random((len(spectrum), 1)))
    return Boundary(np.fft.irfft(spectrum * phases, len(run), axis=0)[: 2 * length])


def simulated_kinds(n_moved: int, designs: Sequence[tuple[int, float, int]]) -> Kinds:
    """Name the simulations with these true clusters, TRs and segment lengths."""
    return {
        f"{n_true} {'communities' if n_true > 7 else 'clusters'}, TR {tr} s, {length} volumes": (
            partial(simulated, n_true=n_true, n_moved=n_moved, length=length, tr=tr)
        )
        for n_true, tr, length in designs
    }


def unchanged_kinds(data: Path | None) -> Kinds:
    """Return the kinds of boundary at which nothing changes."""
    designs = [(7, 2, 100), (4, 2, 100), (13, 2, 100), (7, 0.72, 50), (4, 0.72, 278)]
    designs += [(13, 0.72, 100), (7, 0.5, 200), (7, 3, 35)]
    kinds = simulated_kinds(0, designs) | {"7 clusters, TR 2 s, 100 volumes, six spikes": spiked}
    for tr, length in ((2, 100), (0.72, 50), (0.72, 200)):
        name = f"13 communities, TR {tr} s, {length} volumes, with the filter's edges"
        kinds[name] = partial(cleaned_whole, tr=tr, length=length)
    if data is None:
        return kinds
    hcp = runs_in(data, "rest/hcp_*.npy")
    real = {
        "gordfmri, TR 2 s": (runs_in(data, "fabisearch-r/gordfmri.csv"), [70]),
        "Placebo, TR 2 s": (runs_in(data, "drug/*placebo.npy"), [100]),
        "Multitask, TR 1.5 s": (runs_in(data, "multitask/*.netts"), [128, 50]),
        "HCP, TR 0.72 s": (hcp, [100]),
        "HCP band-passed, TR 0.72 s": ([band_passed(run, 0.72) for run in hcp], [200]),
    }
    return kinds | {
        f"Phase-randomised {name}, {length} volumes": partial(
            phase_randomised, runs=runs, length=length
        )
        for name, (runs, lengths) in real.items()
        for length in lengths
    }


def named_at(boundary: Boundary, seed: int) -> Named:
    """Return the p-values of what is named: ROIs that moved, other ROIs, and community pairs."""
    series = extract(boundary.values)
    if boundary.communities is not None:
        communities = tuple(map(str, boundary.communities))
        series = replace(series, rois=replace(series.rois, communities=communities))
    middle = len(boundary.values) // 2
    change = estimate_network(series, [middle], network_runs=_STARTS, seed=seed, jobs=1)[1].change
    assert change is not None
    moved = {series.rois.names[n] for n in boundary.moved}
    return [
        [move.p_value for move in change.moves if move.roi in moved],
        [move.p_value for move in change.moves if move.roi not in moved],
        [pair.p_value for pair in change.couplings if pair.beyond_spread],
    ]


def counts_of(name: str, draw: Draw, n: int, stages: FileCheckpoints, stage: str) -> np.ndarray:
    """Return boundaries × 3: how many moved ROIs, other ROIs and pairs are named."""

    def batch(first: int) -> list[Named]:
        seeds = range(first, first + _BATCH)
        return [named_at(draw(stream(seed, stage, name)), seed) for seed in seeds]

    found = [
        named
        for first in range(0, n, _BATCH)
        for named in stages.remember(stage, {"kind": name, "first": first}, partial(batch, first))
    ]
    return np.array([list(map(len, named)) for named in found[:n]])


def power_rows(n: int, stages: FileCheckpoints) -> Iterator[list[object]]:
    """Yield each design's share of planted moves that are named, and its count of wrong ROIs."""
    designs = [(7, 2, 100), (4, 2, 100), (7, 0.72, 278), (4, 0.72, 278), (7, 2, 50), (7, 0.72, 100)]
    for name, draw in simulated_kinds(N_MOVED, designs).items():
        right, wrong, _ = counts_of(name, draw, n, stages, "moved").sum(axis=0)
        yield [name, f"{right / (n * N_MOVED):.1%}", f"{wrong} of {n * (N_ROIS - N_MOVED)}"]


def false_alarm_rows(kinds: Kinds, n: int, stages: FileCheckpoints) -> Iterator[list[str]]:
    """Yield each kind's share of boundaries that name an ROI, a pair or either, and the total."""

    def row(name: str, counts: np.ndarray) -> list[str]:
        rois, pairs = counts[:, 1:].T > 0
        return [name, *(f"{named.mean():.1%}" for named in (rois, pairs, rois | pairs))]

    everything = []
    for name, draw in kinds.items():
        everything.append(counts_of(name, draw, n, stages, "unchanged"))
        yield row(name, everything[-1])
    yield row(f"All {n * len(kinds)} boundaries", np.vstack(everything))


def main(out: str, n_boundaries: str, data: str | None = None) -> None:
    """Print the false alarms, and the power on 30% as many boundaries."""
    stages, n = FileCheckpoints(Path(out)), int(n_boundaries)
    print_table(
        [f"No change, {n} boundaries each", "Name an ROI", "Name a pair", "Either"],
        false_alarm_rows(unchanged_kinds(Path(data) if data else None), n, stages),
    )
    n = max(3 * n // 10, 1)
    print_table(
        [f"{N_MOVED} ROIs move, {n} boundaries each", "Of them named", "Others named"],
        power_rows(n, stages),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
