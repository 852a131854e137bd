"""Small studies for the benchmarks of shared change points: without a change, and with one."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.stats import gamma

from fabisearch_cli import extract
from fabisearch_cli.intersubject.cohort import Cohort, PooledContrast, PooledRun
from fabisearch_cli.intersubject.pooled_test import PooledFindings, analyse
from fabisearch_cli.results.store import FileCheckpoints
from fabisearch_cli.runtime import Progress
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.simulation import designs
from fabisearch_cli.stats.design import Blocks, Design
from fabisearch_cli.stats.permutation import PermutationTest

Random = np.random.Generator
Study = Callable[[Random], list[PooledRun]]

N_SUBJECTS, N_VOLUMES, N_ROIS, TR = 12, 120, 24, 2.0
# Fewer draws than the product's make the test no less valid, and hundreds of studies affordable.
N_DRAWS = 199
COMMUNITY = np.arange(N_ROIS) // 6
_BATCH = 25


def run_of(subject: int, values: np.ndarray, tr: float = TR) -> PooledRun:
    """Make a run of volumes × ROIs, in which a row of NaN is a censored volume."""
    kept = np.flatnonzero(~np.isnan(values).all(axis=1))
    return PooledRun(subject, lambda: values[kept], kept, tr)


def analysed(
    runs: Sequence[PooledRun], random: Random, design: Design | None = None
) -> PooledFindings:
    """Analyse runs on the first one's clock, with each quarter of the ROIs as a community.

    Runs at a second level are subtracted from those at the first.
    """
    cohort, n_rois = Cohort(runs, runs[0].tr), runs[0].load().shape[1]
    test = PermutationTest(design or Design.one_sample(cohort.n_subjects), random, N_DRAWS)
    weights = np.tile([1, -1][: 1 + runs[-1].level], (cohort.n_subjects, 1))
    communities = [str(4 * roi // n_rois) for roi in range(n_rois)]
    contrast = PooledContrast(cohort, test, weights)
    (findings,) = analyse(cohort, [contrast], communities, None, random, Progress())
    assert findings
    return findings


def two_groups(n_each: int = N_SUBJECTS) -> Design:
    """Return the design of the first half of the subjects minus the second."""
    return Design(np.eye(2).repeat(n_each, axis=0), np.array([1.0, -1.0]), Blocks.of(2 * n_each))


def repeated(out: Path, name: str, n_studies: int, work: Callable[[Random], Any]) -> list[Any]:
    """Do `work` once for each study, and keep the results so that a benchmark can resume."""
    stages = FileCheckpoints(out)

    def batch(first: int) -> list[Any]:
        numbers = range(first, min(first + _BATCH, n_studies))
        key = {"name": name, "studies": list(numbers)}
        return stages.remember("shared", key, lambda: [work(stream(n, name)) for n in numbers])

    return [outcome for first in range(0, n_studies, _BATCH) for outcome in batch(first)]


def share(outcomes: Sequence[Any]) -> str:
    """Write the percentage of outcomes that are true."""
    return f"{np.mean(list(map(bool, outcomes))):.1%}" if outcomes else "-"


@cache
def real_runs(folder: Path, pattern: str) -> list[np.ndarray]:
    """Read the z-scored runs that match, in the order of their names."""
    if not (paths := sorted(folder.glob(pattern))):
        sys.exit(f"{folder}: no {pattern}; docs/results.md says what DATA=FOLDER must hold")
    return [extract(path, transpose=path.suffix == ".netts").values for path in paths]


def noise(random: Random, n_volumes: int = N_VOLUMES, tr: float = TR) -> np.ndarray:
    """Draw stationary noise whose slow and fast networks differ, as real ones do."""
    slow = random.normal(size=(n_volumes + 50, 4))
    memory = np.exp(-tr / 4)
    slow = lfilter([np.sqrt(1 - memory**2)], [1, -memory], slow, axis=0)[50:, COMMUNITY]
    fast = random.normal(size=(n_volumes, 3))[:, np.arange(N_ROIS) % 3]
    own = random.normal(size=(n_volumes, N_ROIS))
    return np.asarray(slow * random.uniform(0.6, 1.4, N_ROIS) + 0.4 * fast + 0.8 * own)


def coupled(random: Random, values: np.ndarray, time: int, strength: float = 1.2) -> np.ndarray:
    """Move a signal from ROIs 0-2 and 6-8 to ROIs 3-5 and 9-11. The last half never changes."""
    before = np.isin(np.arange(values.shape[1]), [0, 1, 2, 6, 7, 8])
    loadings = np.where(np.arange(len(values))[:, None] < time, before, np.roll(before, 3))
    return values + strength * random.normal(size=(len(values), 1)) * loadings


def evoked(random: Random, values: np.ndarray, time: int) -> np.ndarray:
    """Add a sustained response to six ROIs, with each subject's own amplitudes and latency."""
    seconds = np.maximum((np.arange(len(values)) - time) * TR + random.normal(), 0)
    response = gamma.cdf(seconds, 6) - gamma.cdf(seconds, 16) / 6
    amplitudes = (np.arange(N_ROIS) % 4 == 0) * random.normal(2.5, 0.6, N_ROIS)
    return np.asarray(values + np.outer(response, amplitudes))


def each(draw: Callable[[Random], np.ndarray], n: int = N_SUBJECTS, tr: float = TR) -> Study:
    """Make a study in which every subject has one run from `draw`."""
    return lambda random: [run_of(subject, draw(random), tr) for subject in range(n)]


@cache
def _filter_matrix(n_volumes: int, tr: float, padding: str) -> np.ndarray:
    return designs.band_passed(np.eye(n_volumes), tr, padding)


def band_passed(values: np.ndarray, tr: float = TR, padding: str = "even") -> np.ndarray:
    """Filter volumes × ROIs as the simulations do, without designing the filter each time."""
    return np.asarray(_filter_matrix(len(values), tr, padding) @ values)


def filtered(random: Random, tr: float = TR, n_volumes: int = N_VOLUMES) -> np.ndarray:
    """Band-pass noise with SciPy's default padding, which leaves large transients."""
    return band_passed(noise(random, n_volumes, tr), tr, padding="odd")


def _heavy_tailed(random: Random) -> np.ndarray:
    return band_passed(noise(random) * np.sqrt(2 / random.chisquare(2, (N_VOLUMES, 1))))


def unsettled(random: Random) -> np.ndarray:
    """Draw noise that starts up to 12 standard deviations too high, in every subject alike."""
    excess = np.outer(np.exp(-np.arange(N_VOLUMES) * TR / 2), np.linspace(2, 12, N_ROIS))
    return np.asarray(noise(random) + excess)


def _censored(random: Random) -> np.ndarray:
    values = filtered(random)
    values[[*range(35, 50), *range(80, 84), *random.choice(N_VOLUMES, 10)]] = np.nan
    return values


def _one_outlier(random: Random) -> list[PooledRun]:
    outlier = run_of(0, 50 * coupled(random, noise(random), N_VOLUMES // 2, strength=10))
    return [outlier, *each(noise)(random)[1:]]


def _untidy(random: Random) -> list[PooledRun]:
    runs = []
    for subject in [*range(N_SUBJECTS), 0, 0, 1]:
        tr = 3.0 if subject % 3 == 2 else TR
        values = filtered(random, tr, int(random.integers(150, 240) / tr))
        values[:, random.choice(N_ROIS, subject % 4)] = np.nan
        runs.append(run_of(subject, values, tr))
    return runs


def _paired(random: Random) -> list[PooledRun]:
    study = each(lambda r: coupled(r, noise(r), N_VOLUMES // 2))
    return study(random) + [replace(run, level=1) for run in study(random)]


SYNTHETIC_NULLS: dict[str, Study] = {
    "Band-passed, TR 3 s": each(lambda r: filtered(r, 3.0), tr=3.0),
    "Band-passed, TR 0.5 s": each(lambda r: filtered(r, 0.5), tr=0.5),
    "Heavy tails: t(2), band-passed": each(_heavy_tailed),
    "Unsettled first volumes": each(unsettled),
    "Unsettled first volumes, then band-passed": each(
        lambda r: band_passed(unsettled(r), padding="odd")
    ),
    "One outlying subject": _one_outlier,
    "Two gaps that all share, and 8% censored": each(_censored),
    "Unequal lengths, TRs, ROIs and numbers of runs": _untidy,
    "Paired, with the same change on both sides": _paired,
    "6 subjects, band-passed": each(filtered, 6),
    "100 subjects, with the shared gaps": each(_censored, 100),
    "100 subjects, band-passed, TR 0.5 s": each(lambda r: filtered(r, 0.5, 160), 100, 0.5),
}


def stretches(
    data: Path, pattern: str, tr: float, runs_each: int, n_volumes: int = N_VOLUMES
) -> Study:
    """Make a study of real subjects and 48 of their ROIs, each from a random volume on."""

    def study(random: Random) -> list[PooledRun]:
        runs = real_runs(data, pattern)
        subjects = random.permutation(len(runs) // runs_each)[:N_SUBJECTS]
        rois = random.permutation(runs[0].shape[1])[: 2 * N_ROIS]
        chosen = [runs[runs_each * s + random.integers(runs_each)] for s in subjects]
        starts = [random.integers(len(run) - n_volumes) for run in chosen]
        return [
            run_of(subject, run[start : start + n_volumes, rois], tr)
            for subject, (run, start) in enumerate(zip(chosen, starts, strict=True))
        ]

    return study


def real_nulls(data: Path) -> dict[str, Study]:
    """Return studies of real runs in which subjects share nothing, or only the runs' ends."""

    def whole_runs(random: Random) -> list[PooledRun]:
        runs = real_runs(data, "autism/*.npy")
        rois = random.permutation(runs[0].shape[1])[:N_ROIS]
        chosen = random.permutation(len(runs))[:N_SUBJECTS]
        return [run_of(subject, runs[n][:, rois]) for subject, n in enumerate(chosen)]

    return {
        "Real resting stretches (`retest`)": stretches(data, "retest/*.npy", 1.0, 2, 180),
        "Whole real resting runs (`autism`)": whole_runs,
        "Task runs at random offsets (`blocks`)": stretches(data, "blocks/*.npy", 0.72, 2),
        "Task runs at random offsets (`multitask`)": stretches(
            data, "multitask/*.netts", 1.5, 1, 180
        ),
    }
