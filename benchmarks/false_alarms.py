"""Measures how often a change point is reported in runs that have none.

Usage: python -m benchmarks.false_alarms OUT N_RUNS [gordfmri.csv]
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import butter, lfilter, sosfiltfilt

from benchmarks.common import print_table, reference_run
from fabisearch_cli import extract
from fabisearch_cli.analysis.findings import Findings
from fabisearch_cli.analysis.pipeline import analyze, problem_of
from fabisearch_cli.results.store import FileCheckpoints
from fabisearch_cli.runtime import Runtime, digest
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.simulation.designs import DEFAULT_TR, autoregressive, band_passed, simulate
from fabisearch_cli.simulation.scoring import proportion

Random = np.random.Generator
Draw = Callable[[Random], np.ndarray]
BAND_PASSED = "Band-passed, even padding"
_RUNS_OF_DEFAULT_METHOD = 10
_FILTERED_BY_US = "10% censored, then filtered"
_JOINED = "Two runs with other networks, joined"
_OPTIONS: dict[str, dict[str, Any]] = {
    _FILTERED_BY_US: {"tr": DEFAULT_TR, "high_pass": 0.01, "low_pass": 0.1},
    _JOINED: {"joins": [150]},
}


def stationary_kinds(real: np.ndarray) -> dict[str, Draw]:
    """Return, by name, generators of runs without a change, most with the covariance of `real`."""
    length = len(real)

    def gaussian(random: Random, n_rows: int = length, ar: float = 0.0) -> np.ndarray:
        """Rows with the real run's covariance."""
        return autoregressive(random, ar)(n_rows, length) @ real / np.sqrt(length)

    def sim1(random: Random) -> np.ndarray:
        return simulate("sim1", int(random.integers(2**31))).values

    def phase_randomised(random: Random) -> np.ndarray:
        spectrum = np.fft.rfft(real, axis=0)
        turn = np.exp(2j * np.pi * random.random((len(spectrum), 1)))
        return np.fft.irfft(spectrum * turn, length, axis=0)

    def brick_wall(random: Random) -> np.ndarray:
        hertz = np.fft.rfftfreq(length, DEFAULT_TR)[:, None]
        spectrum = np.fft.rfft(gaussian(random), axis=0)
        return np.fft.irfft(spectrum * ((hertz >= 0.01) & (hertz <= 0.1)), length, axis=0)

    def spiked(random: Random, n_rows: int = length, n_spikes: int = 6) -> np.ndarray:
        rows = gaussian(random, n_rows)
        spikes = 5 * random.normal(size=(n_spikes, real.shape[1]))
        rows[random.choice(n_rows, n_spikes, replace=False)] += spikes
        return band_passed(rows)

    def censored(random: Random, rows: np.ndarray) -> np.ndarray:
        rows[random.choice(len(rows), len(rows) // 10, replace=False)] = np.nan
        return rows

    def heavy(random: Random, *shape: int) -> np.ndarray:
        """Factors that turn Gaussian values into Student's t with two degrees of freedom."""
        return np.sqrt(2 / random.chisquare(2, shape))

    _, strengths, patterns = np.linalg.svd(real, full_matrices=False)
    heavy_tailed: dict[str, Draw] = {
        "t(2) per volume": lambda r: gaussian(r) * heavy(r, length, 1),
        "t(2) per ROI": lambda r: gaussian(r) * heavy(r, *real.shape),
        "t(2) in the sources": lambda r: (
            (r.standard_t(2, (length, len(patterns))) * strengths) @ patterns
        ),
    }

    def filtered(draw: Draw) -> Draw:
        return lambda random: band_passed(draw(random))

    def t6_noise(order: int) -> Draw:
        """Return AR(1) noise with t(6) innovations, which share their scale across ROIs."""
        sections = butter(order, (0.01, 0.1), "bandpass", fs=1 / DEFAULT_TR, output="sos")

        def draw(random: Random) -> np.ndarray:
            scale = np.sqrt(6 / random.chisquare(6, (length, 1)))
            rows = lfilter([1], [1, -0.5], gaussian(random) * scale, axis=0)
            return np.asarray(sosfiltfilt(sections, rows, axis=0))

        return draw

    def t6_sources(order: int) -> Draw:
        """Return 12 AR(1) sources with t(6) innovations, and such noise in each of 100 ROIs."""
        sections = butter(order, (0.01, 0.1), "bandpass", fs=1 / DEFAULT_TR, output="sos")

        def draw(random: Random) -> np.ndarray:
            rows = random.standard_t(6, (300, 12))[:, np.arange(100) % 12]
            rows += random.standard_t(6, rows.shape)
            return np.asarray(sosfiltfilt(sections, lfilter([1], [1, -0.5], rows, axis=0), axis=0))

        return draw

    def fast(random: Random, n_rows: int, ar: float) -> np.ndarray:
        """Return slow signals in 100 ROIs, under thermal noise."""
        signal = gaussian(random, n_rows, ar)[:, :100]
        return signal / signal.std(axis=0) + 0.5 * random.normal(size=signal.shape)

    louder = np.where(np.arange(length) < length // 2, 1, 1.6)[:, None]
    return {
        "Simulation 1": sim1,
        "Simulation 1, band-passed": lambda r: band_passed(sim1(r)),
        "The real run, phase-randomised": phase_randomised,
        "Band-passed, odd padding": lambda r: band_passed(gaussian(r), padding="odd"),
        BAND_PASSED: lambda r: band_passed(gaussian(r)),
        "Cut from a longer filtered run": lambda r: band_passed(gaussian(r, length + 400))[
            200:-200
        ],
        "Brick-wall filter": brick_wall,
        "AR(1) of 0.6": lambda r: gaussian(r, ar=0.6),
        "AR(1) of 0.9": lambda r: gaussian(r, ar=0.9),
        "Amplitude × 1.6 from the middle": lambda r: band_passed(gaussian(r) * louder),
        "Six spikes before filtering": spiked,
        "1200 volumes": lambda r: band_passed(gaussian(r, 1200)),
        "500 volumes, 15 spikes, band-passed": lambda r: spiked(r, 500, 15)[:, :100],
        "500 volumes, t(2) in the sources, band-passed": lambda r: band_passed(
            (r.standard_t(2, (500, len(patterns))) * strengths) @ patterns[:, :100]
        ),
        _JOINED: lambda r: np.vstack(
            [band_passed(gaussian(r, 150)[:, first : first + 100]) for first in (0, 100)]
        ),
        "TR 3 s, not filtered": lambda r: gaussian(r, 120, ar=0.2),
        "80 volumes, two spikes, band-passed": lambda r: spiked(r, 80, 2),
        "High-pass only, odd padding": lambda r: sosfiltfilt(
            butter(4, 0.01, "highpass", fs=1 / DEFAULT_TR, output="sos"),
            gaussian(r, ar=0.5)[:, :60],
            axis=0,
        ),
        "30 ROIs": lambda r: band_passed(gaussian(r)[:, r.permutation(real.shape[1])[:30]]),
        "TR 0.8 s": lambda r: band_passed(gaussian(r), tr=0.8),
        "TR 0.4 s, band-passed": lambda r: band_passed(gaussian(r, 1000)[:, :100], tr=0.4),
        "TR 0.4 s, not filtered": lambda r: fast(r, 1000, 0.9),
        "TR 0.4 s, filtered, then 10% censored": lambda r: censored(
            r, band_passed(gaussian(r, 1000)[:, :100], tr=0.4)
        ),
        "TR 0.72 s, not filtered": lambda r: fast(r, 600, 0.8),
        "Filtered, then 10% censored": lambda r: censored(r, band_passed(gaussian(r))),
        _FILTERED_BY_US: lambda r: censored(r, gaussian(r)),
        **{f"{name}, not filtered": draw for name, draw in heavy_tailed.items()},
        **{f"{name}, band-passed": filtered(draw) for name, draw in heavy_tailed.items()},
        **{f"AR with t(6) per volume, Butterworth order {n}": t6_noise(n) for n in (2, 3, 4)},
        **{f"AR with t(6) sources, Butterworth order {n}": t6_sources(n) for n in (2, 3, 4)},
    }


def scan_rows(real: np.ndarray, n_runs: int, stages: FileCheckpoints) -> Iterator[Sequence[object]]:
    for name, draw in stationary_kinds(real).items():
        options = _OPTIONS.get(name, {})

        def alarms(name: str = name, draw: Any = draw, options: Any = options) -> list[bool]:
            runs = (draw(stream(n, name)) for n in range(n_runs))
            cleaned = (extract(run, method="scan", **options) for run in runs)
            with Runtime(1) as runtime:
                return [bool(problem_of(run, runtime).scan_points) for run in cleaned]

        found = stages.remember("alarms", {"kind": name, "n": n_runs, "data": digest(real)}, alarms)
        rate = proportion(found)
        yield (
            name,
            f"{sum(found)} of {n_runs}",
            f"{rate.value:.1%} ({rate.low:.1%}–{rate.high:.1%})",
        )


def default_method(real: np.ndarray, n_runs: int, stages: FileCheckpoints) -> list[Findings]:
    draw = stationary_kinds(real)[BAND_PASSED]
    with Runtime(checkpoints=stages) as runtime:
        runs = (extract(draw(stream(n, BAND_PASSED)), networks=False) for n in range(n_runs))
        return [analyze(run, runtime) for run in runs]


def main(out: str, n_runs: str, *data: str) -> None:
    real, stages = reference_run(data), FileCheckpoints(Path(out))
    print_table(
        ["Stationary runs, by scan", "With a change point", "Rate (95% CI)"],
        scan_rows(real, int(n_runs), stages),
    )
    analyses = default_method(real, min(int(n_runs), _RUNS_OF_DEFAULT_METHOD), stages)
    rows = []
    for rule, field in (
        ("The paper's test alone", "accepted_by_permutation"),
        ("The default", "accepted"),
    ):
        verdicts = [[getattr(c, field) for c in analysis.candidates] for analysis in analyses]
        runs = f"{sum(map(any, verdicts))} of {len(verdicts)}"
        rows.append((rule, runs, f"{sum(map(sum, verdicts))} of {sum(map(len, verdicts))}"))
    print_table(
        ["Band-passed runs, by FaBiSearch", "With a change point", "Candidates accepted"], rows
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
