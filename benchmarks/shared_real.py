"""Do the shared change points of real studies lie at their known events, and do the peers'?

Usage: python -m benchmarks.shared_real DATA OUT

It needs brainiak, statesegmentation and ruptures. Finished steps are kept in the folder OUT; delete
it after changing a method.
"""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import ruptures
from brainiak.eventseg.event import EventSegment
from statesegmentation import GSBS

from benchmarks.common import SWITCHES, print_table
from benchmarks.made_up_runs import array_run, study_of
from benchmarks.shared_studies import real_runs
from fabisearch_cli import detect
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.people.table import people_of
from fabisearch_cli.results.store import FileCheckpoints
from fabisearch_cli.runtime import Progress
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.settings import make_settings
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.study.clock import n_matched
from fabisearch_cli.study.comparison.comparison import comparison_of
from fabisearch_cli.study.density import density_of
from fabisearch_cli.study.shared.time_analyses import TimeAnalysis, compare_in_time, shared_analyses

Series = Sequence[np.ndarray]

# The blocks' boundaries, with a haemodynamic delay of 7 volumes.
BOUNDARIES = (18, 57, 95, 117, 156, 194, 216, 255, 293, 315, 354, 392)


@dataclass(frozen=True)
class Known:
    """A study, and the volumes near which it should have change points."""

    pattern: str
    tr: float
    events: Sequence[int] = ()
    margin: int = 0


STUDIES = {
    "multitask": Known("multitask/*.netts", 1.5, SWITCHES, 10),
    "blocks, run 1": Known("blocks/*run-1.npy", 0.72, BOUNDARIES, 6),
    "blocks, run 2": Known("blocks/*run-2.npy", 0.72, BOUNDARIES, 6),
    # DMT is injected at volume 240, and takes about 30 volumes to act.
    "drug, DMT": Known("drug/*dmt.npy", 2.0, [262], 28),
    "retest, run 1": Known("retest/*run-1.npy", 1.0),
}
# Studies without known events; two patterns are compared in pairs.
OTHERS = {
    "drug, DMT minus placebo": (2.0, "drug/*dmt.npy", "drug/*placebo.npy"),
    "drug, placebo": (2.0, "drug/*placebo.npy"),
    "retest, run 1 minus run 2": (1.0, "retest/*run-1.npy", "retest/*run-2.npy"),
    "retest, run 2": (1.0, "retest/*run-2.npy"),
    "components": (0.72, "components/*.npy"),
    "ageing": (3.0, "ageing/*.npy"),
    "eyes, closed": (2.0, "eyes/*closed.npy"),
    "eyes, open": (2.0, "eyes/*open.npy"),
    "movie": (1.0, "movie/*.npy"),
}


def pooled(data: Path, tr: float, *patterns: str) -> dict[str, Any]:
    """Run the product's test of one condition, or its comparison of two."""
    runs = study_of(
        [
            array_run(f"sub-{subject}_task-{task}", series, (), tr)
            for task, pattern in zip("ab", patterns, strict=False)
            for subject, series in enumerate(real_runs(data, pattern))
        ]
    )
    if len(patterns) == 1:
        return _summary(shared_analyses(runs, {}, None, 0, Progress(), Remarks()).analyses[0])
    plan = Plan(compare="task:a,b")
    comparison = comparison_of(runs, people_of(runs, plan, Remarks(), None), plan, {}, Remarks())
    return _summary(compare_in_time(comparison, None, 0, Progress(), Remarks()).analyses[0])


def _summary(analysis: TimeAnalysis) -> dict[str, Any]:
    assert analysis.findings
    changes = [point.change for point in analysis.points]
    return {
        "points": [point.change_point for point in analysis.points],
        "row": [
            analysis.findings.curve.window,
            f"{analysis.findings.p_value:.2g}",
            f"{analysis.findings.significant_share:.0%}",
            f"{sum(change.kind == 'covariance' for change in changes)} of {len(changes)}",
            sum(change.is_abrupt for change in changes),
            [len(change.rois) for change in changes][:12],
        ],
    }


def _own_times(data: Path) -> str:
    """Score the own times in `multitask`, as it is and with each subject delayed or advanced."""
    runs, random = real_runs(data, STUDIES["multitask"].pattern), stream(0, "delays")

    def errors(delays: np.ndarray) -> np.ndarray:
        cut = [run[-delay:] for run, delay in zip(runs, delays, strict=True)]
        study = study_of([array_run(f"sub-{n}", run, (), 1.5) for n, run in enumerate(cut)])
        points = shared_analyses(study, {}, None, 0, Progress(), Remarks()).analyses[0].points
        expected = np.add(SWITCHES, delays.mean())
        nearest = [SWITCHES[np.abs(expected - point.change_point).argmin()] for point in points]
        return np.array([p.own_times for p in points], dtype=float) - np.c_[nearest]

    near = np.mean(np.abs(errors(np.zeros(len(runs), dtype=int))) <= 20)
    delays = -random.integers(41, size=len(runs))
    shifted = errors(delays)
    single = np.corrcoef(shifted.ravel(), np.tile(delays, len(shifted)))[0, 1]
    return (
        f"Own times within 20 volumes of a switch: {near:.0%}. With shifts of up to 40 volumes, "
        f"r = {single:.2f}, and {np.corrcoef(shifted.mean(axis=0), delays)[0, 1]:.2f} for "
        "each subject's mean."
    )


def _lags(data: Path) -> str:
    """Correlate the subjects' lags between the two runs of `blocks`."""
    lags = []
    for name in ("blocks, run 1", "blocks, run 2"):
        series = real_runs(data, STUDIES[name].pattern)
        runs = study_of([array_run(f"sub-{n}", one, (), 0.72) for n, one in enumerate(series)])
        found = shared_analyses(runs, {}, None, 0, Progress(), Remarks()).lags
        lags.append([found[run] for run in runs])
    return f"Lags in the two runs of blocks: r = {np.corrcoef(lags[0], lags[1])[0, 1]:.2f}."


def _scanned(values: np.ndarray, tr: float) -> tuple[list[int], int]:
    found = detect(values, method="scan", tr=tr, networks=False, transpose=False, jobs=1)
    return list(found.change_points), found.series.settings.min_volumes


def _density(series: Series, study: Known, stages: FileCheckpoints) -> list[int]:
    runs = []
    for subject, values in enumerate(series):
        key = {"pattern": study.pattern, "subject": subject}
        points, min_dist = stages.remember("detect", key, partial(_scanned, values, study.tr))
        settings = make_settings({"min_dist": min_dist})
        runs.append(array_run(f"sub-{subject}", values, points, study.tr, settings=settings))
    return [peak.volume for peak in density_of(study_of(runs), (), None, 0).significant_peaks]


def _brainiak(series: Series, n_events: int) -> list[int]:
    states = EventSegment(n_events + 1).fit(np.mean(series, axis=0)).segments_[0].argmax(axis=1)
    return (np.flatnonzero(np.diff(states)) + 1).tolist()


def _gsbs(series: Series, n_events: int) -> list[int]:
    search = GSBS(n_events + 2, np.mean(series, axis=0), statewise_detection=False)
    search.fit(showProgressBar=False)
    return np.flatnonzero(search.get_deltas(n_events + 1)).tolist()


def _ruptures(series: Series, n_events: int) -> list[int]:
    search = ruptures.KernelCPD("rbf", min_size=9)
    return list(map(int, search.fit_predict(np.hstack(series), n_bkps=n_events)[:-1]))


# The peers have no test, so each is told the number of events.
PEERS: dict[str, Callable[[Series, int], list[int]]] = {
    "BrainIAK's event segmentation, of the mean series": _brainiak,
    "GSBS, of the mean series": _gsbs,
    "ruptures (RBF kernel), of all subjects' ROIs side by side": _ruptures,
}


def _score(points: Sequence[int], study: Known) -> str:
    found = n_matched(points, study.events, study.margin)
    return f"{found} of {len(study.events)}; {len(points) - found}"


def main(folder: str, out: str) -> None:
    data, stages = Path(folder), FileCheckpoints(Path(out))
    sides = {name: (study.tr, study.pattern) for name, study in STUDIES.items()} | OTHERS
    ours = {
        name: stages.remember("pooled", {"name": name}, partial(pooled, data, *arguments))
        for name, arguments in sides.items()
    }
    header = ["Window", "Smallest p", "Significant share", "Covariance", "Abrupt", "ROIs"]
    print_table(
        ["Study", "Points (the first 12)", *header],
        ([name, found["points"][:12], *found["row"]] for name, found in ours.items()),
    )
    print(stages.remember("own", {}, partial(_own_times, data)))
    print(stages.remember("lags", {}, partial(_lags, data)))

    def peer(name: str, study: Known) -> str:
        if not study.events:
            return "no test"
        work = partial(PEERS[name], real_runs(data, study.pattern), len(study.events))
        with warnings.catch_warnings(action="ignore"):
            return _score(stages.remember("peer", {"name": name, "of": study.pattern}, work), study)

    def rows() -> Iterator[list[str]]:
        studies = STUDIES.values()
        yield ["Shared change points", *(_score(ours[n]["points"], s) for n, s in STUDIES.items())]
        for name in PEERS:
            yield [name, *(peer(name, study) for study in studies)]
        peaks = [_density(real_runs(data, study.pattern), study, stages) for study in studies]
        yield ["Density of the runs' own points", *map(_score, peaks, studies)]

    print_table(["Events found; other points", *STUDIES], rows())


if __name__ == "__main__":
    main(*sys.argv[1:])
