"""How often are states called reproducible where subjects share none, and where they do?

Usage: python -m benchmarks.state_reproducibility DATA CACHE [STUDIES]

DATA holds retest/ and autism/. Finished studies are kept in the folder CACHE.
"""

import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from joblib import Memory
from scipy.signal import butter, sosfiltfilt

from benchmarks.common import print_table
from benchmarks.made_up_members import in_states
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.states.estimate import estimate_states
from fabisearch_cli.states.features import SegmentedRun

N_SUBJECTS, N_SEGMENTS, N_ROIS = 10, 4, 40
Random = np.random.Generator
Study = tuple[list[np.ndarray], float]


@cache
def _runs(folder: Path, pattern: str) -> list[np.ndarray]:
    return [run for path in sorted(folder.glob(pattern)) if len(run := np.load(path)) >= 140]


def rest(name: str, pattern: str, tr: float, stationary: bool, data: Path, random: Random) -> Study:
    """Sample real resting runs, or their phase-randomised surrogates."""
    everyone = _runs(data / name, pattern)
    runs = [everyone[n].astype(float) for n in random.permutation(len(everyone))[:N_SUBJECTS]]
    for n, run in enumerate(runs if stationary else ()):
        spectrum = np.fft.rfft(run, axis=0)
        phases = np.exp(2j * np.pi * random.random((len(spectrum), 1)))
        runs[n] = np.fft.irfft(spectrum * phases, len(run), axis=0)
    return runs, tr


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
    "Real rest, TR 1 s": partial(rest, "retest", "*run-1.npy", 1.0, False),
    "Real rest, ABIDE": partial(rest, "autism", "*.npy", 2.0, False),
}


def outcome(name: str, data: Path, number: int) -> int:
    """Return a study's number of states. Its runs are cut in four, real ones with a jitter."""
    random = stream(number, name)
    runs, tr = STUDIES[name](data, random)
    segmented = []
    for subject, run in enumerate(runs):
        jitter = random.uniform(-0.25, 0.25, N_SEGMENTS - 1) * ("Synthetic" not in name)
        cuts = ((np.arange(1, N_SEGMENTS) + jitter) * len(run) / N_SEGMENTS).astype(int)
        lengths = tuple(np.diff([0, *cuts, len(run)]))
        segmented.append(SegmentedRun(subject, run.copy, np.arange(len(run)), lengths, tr))
    return estimate_states(segmented, None, number).n_states


def main(data: str, folder: str, n_studies: str = "100") -> None:
    cached = Memory(folder, verbose=0).cache(outcome)

    def row(name: str) -> list[object]:
        # Studies with states use every surrogate, so they are slow.
        n = int(n_studies) // (5 if ", shared" in name else 1)
        found = np.array([cached(name, Path(data), number) for number in range(n)])
        return [name, n, (found > 1).sum(), (found == N_SEGMENTS).sum()]

    print_table(["Data", "Studies", "States recur", "With four states"], map(row, STUDIES))


if __name__ == "__main__":
    main(*sys.argv[1:])
