"""How often are states called reproducible where subjects share none, and where they do?

Usage: python -m benchmarks.state_reproducibility DATA CACHE [STUDIES]

DATA holds retest/, autism/ and eyes/. Finished studies are kept in the folder CACHE.
"""

import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from joblib import Memory
from scipy.signal import butter, sosfiltfilt

from benchmarks.common import print_table
from benchmarks.made_up_runs import in_states
from fabisearch_cli.core.signals import z_scores
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.states.estimate import estimate_states
from fabisearch_cli.states.features import SegmentedRun

N_SUBJECTS, N_SEGMENTS, N_ROIS = 10, 4, 40
CHOSEN = "cut where it differs most"
Random = np.random.Generator
Study = tuple[list[np.ndarray], float]


@cache
def _runs(folder: Path, pattern: str) -> list[np.ndarray]:
    return [run for path in sorted(folder.glob(pattern)) if len(run := np.load(path)) >= 140]


def rest(name: str, pattern: str, tr: float, stationary: bool, data: Path, random: Random) -> Study:
    """Sample real resting runs, or their phase-randomised surrogates."""
    everyone = _runs(data / name, pattern)
    runs = [everyone[n].astype(float) for n in random.permutation(len(everyone))[:N_SUBJECTS]]
    return [_phase_randomised(run, random) if stationary else run for run in runs], tr


def two_conditions(stationary: bool, data: Path, random: Random) -> Study:
    """Sample subjects with two runs each, whose networks differ throughout."""
    pairs = np.reshape(_runs(data / "eyes", "*.npy"), (-1, 2, 235, 116))
    runs = np.concatenate(random.permutation(pairs)[:N_SUBJECTS]).astype(float)
    return [_phase_randomised(run, random) if stationary else run for run in runs], 2.0


def _phase_randomised(run: np.ndarray, random: Random) -> np.ndarray:
    spectrum = np.fft.rfft(run, axis=0)
    phases = np.exp(2j * np.pi * random.random((len(spectrum), 1)))
    return np.fft.irfft(spectrum * phases, len(run), axis=0)


def synthetic(tr: float, kind: str, data: Path, random: Random) -> Study:
    """Make band-passed runs of four 2-minute segments, whose states are none, own or shared."""
    shared, runs = random.integers(4, size=(N_SEGMENTS, N_ROIS)), []
    for _ in range(N_SUBJECTS):
        own = random.integers(4, size=(N_SEGMENTS, N_ROIS))
        states = {"none": own[[0] * N_SEGMENTS], "own": own, "shared": random.permutation(shared)}
        values = in_states(list(states[kind]), round(120 / tr), random)
        band = butter(2, [0.01, 0.1], "bandpass", fs=1 / tr, output="sos")
        runs.append(sosfiltfilt(band, values, axis=0, padtype="even"))
    return runs, tr


STUDIES: dict[str, Callable[[Path, Random], Study]] = {
    **{
        f"Synthetic, {what}, TR {tr:g} s": partial(synthetic, tr, kind)
        for kind, what in (("none", "no change"), ("own", "unshared states"), ("shared", "shared"))
        for tr in (0.5, 3.0)
    },
    "Phase-randomised rest, TR 1 s": partial(rest, "retest", "*run-1.npy", 1.0, True),
    f"Phase-randomised rest, {CHOSEN}": partial(rest, "retest", "*run-1.npy", 1.0, True),
    "Real rest, TR 1 s": partial(rest, "retest", "*run-1.npy", 1.0, False),
    "Real rest, ABIDE": partial(rest, "autism", "*.npy", 2.0, False),
    "Real rest, eyes closed and open": partial(two_conditions, False),
    "Phase-randomised, eyes closed and open": partial(two_conditions, True),
}


def cuts_of(run: np.ndarray, name: str, random: Random) -> np.ndarray:
    """Cut a run in four: evenly, with a jitter, or at the best of 20 jitters, as a search would."""
    even = np.arange(1, N_SEGMENTS)
    if "Synthetic" in name:
        return even * len(run) // N_SEGMENTS
    jitters = random.uniform(-0.35, 0.35, (20 if CHOSEN in name else 1, N_SEGMENTS - 1))
    scores = z_scores(run[:, ::4])
    return np.asarray(
        max(
            ((even + jitters) * len(run) / N_SEGMENTS).astype(int),
            key=lambda cuts: sum(((y.T @ y) ** 2).sum() / len(y) for y in np.split(scores, cuts)),
        )
    )


def outcome(name: str, data: Path, number: int) -> tuple[int, int]:
    """Return a study's number of states, and its number of switches between them."""
    random = stream(number, name)
    runs, tr = STUDIES[name](data, random)
    segmented = []
    for place, run in enumerate(runs):
        subject = place * N_SUBJECTS // len(runs)
        lengths = tuple(np.diff([0, *cuts_of(run, name, random), len(run)]))
        segmented.append(SegmentedRun(subject, run.copy, np.arange(len(run)), lengths, tr))
    found = estimate_states(segmented, None, number)
    return found.n_states, sum(len(np.flatnonzero(np.diff(path))) for path in found.paths)


def main(data: str, folder: str, n_studies: str = "100") -> None:
    cached = Memory(folder, verbose=0).cache(outcome)

    def row(name: str) -> list[object]:
        has_states = ", shared" in name
        # Studies with states use every surrogate, so they are slow.
        n = int(n_studies) // (10 if has_states else 1)
        n_states, switches = np.array([cached(name, Path(data), k) for k in range(n)]).T
        n_true = n * N_SUBJECTS * (N_SEGMENTS - 1)
        exact = f"{sum(n_states == N_SEGMENTS)} with 4 states; {sum(switches)} switches of {n_true}"
        return [name, n, sum(n_states > 1), exact * has_states]

    print_table(["Data", "Studies", "States recur", ""], map(row, STUDIES))


if __name__ == "__main__":
    main(*sys.argv[1:])
