"""How often is a statement about shared change points wrong, without a change and with one?

Usage: python -m benchmarks.shared_errors DATA OUT [STUDIES]

Finished studies are kept in the folder OUT; delete it after changing the method. `null_rates` runs
the studies with a nuisance, and those of each design, through `statements`.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import shared_studies as studies
from benchmarks.common import print_table
from benchmarks.null_studies import NullStudy
from benchmarks.shared_studies import N_ROIS, N_SUBJECTS, N_VOLUMES, TR, Random, Study, share
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.intersubject.cohort import PooledRun
from fabisearch_cli.runtime import Progress
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.stats.design import Design
from fabisearch_cli.study.shared.time_analyses import (
    StudyPoint,
    TimeAnalyses,
    compare_in_time,
    near_events,
    shared_analyses,
)

# A study with a change at the given volume, and its design unless that is one sample's.
Planted = Callable[[Random, int], tuple[list[PooledRun], Design | None]]
_HALF = N_ROIS // 2
_MARGIN = 15


def statements(study: NullStudy, seed: int, unqualified: bool) -> dict[str, bool]:
    """Say which of the false statements about time are made, for `null_rates`."""
    if study.comparison.is_of_events:
        return {}
    onsets = stream(seed, "events").uniform(0, 280, 8)
    study = replace(study, events=tuple(Event(onset, 0.0, "random") for onset in onsets))
    arguments = None, seed, Progress(), Remarks()
    compared = compare_in_time(study.comparison, *arguments, n_draws=studies.N_DRAWS)
    if not unqualified:
        return _made(compared.points) | {"changes differently": compared.p_value < LEVEL}
    shared = shared_analyses(study.runs, study.families, *arguments, n_draws=studies.N_DRAWS)
    differences = _unqualified(compared) if not study.is_qualified else []
    claimed = [] if study.has_change else _unqualified(shared)
    made = _made(differences + claimed) | {"changes differently": bool(differences)}
    near = near_events(shared.points)
    made["near events"] = bool(near and near.p_value < LEVEL)
    if not study.has_change:
        made["shared point"] = bool(claimed)
        made["in connectivity"] = any(one.point.change.kind == "covariance" for one in claimed)
    return made


def _unqualified(results: TimeAnalyses) -> list[StudyPoint]:
    """Keep the points that are not put down to a drift, to amplitude or to a weaker change."""
    return [
        one
        for one in results.points
        if one.point.change.is_abrupt and one.point.change.kind != "amplitude"
        if not (one.point.likeness and one.point.likeness.only_in_size)
    ]


def _made(points: list[StudyPoint]) -> dict[str, bool]:
    changes = [one.point.change for one in points]
    return {
        "ROI at a time": any(change.rois for change in changes),
        "pair at a time": any(p.p_value < LEVEL for change in changes for p in change.connectivity),
    }


def null_outcome(study: Study, random: Random) -> list[bool]:
    """Return whether a study reports a point, an ROI, a pair of communities, or any p < 0.05."""
    findings = studies.analysed(study(random), random)
    changes = [point.change for point in findings.points]
    return [
        bool(changes),
        any(change.rois for change in changes),
        any(pair.p_value < LEVEL for change in changes for pair in change.connectivity),
        findings.p_value < LEVEL,
    ]


def planted_studies(data: Path) -> dict[str, Planted]:
    """Return studies whose last half of the ROIs is independent of the change."""

    def base(random: Random, tr: float = TR) -> np.ndarray:
        return np.hstack([studies.noise(random, tr=tr)[:, :_HALF] for _ in "ab"])

    def changed(random: Random, time: int, strength: float = 1.2, tr: float = TR) -> np.ndarray:
        return studies.coupled(random, base(random, tr), time, strength)

    def of(
        draw: Callable[[Random, int], np.ndarray], n: int = N_SUBJECTS, tr: float = TR
    ) -> Planted:
        return lambda random, time: (studies.each(lambda r: draw(r, time), n, tr)(random), None)

    def in_rest(random: Random, time: int) -> tuple[list[PooledRun], None]:
        halves = [studies.stretches(data, "retest/*.npy", 1.0, 2)(random) for _ in "ab"]
        series = [
            np.hstack([run.load()[:, :_HALF] for run in pair]) for pair in zip(*halves, strict=True)
        ]
        runs = [studies.coupled(random, values, time, 0.7) for values in series]
        return [studies.run_of(subject, values, 1.0) for subject, values in enumerate(runs)], None

    def paired(random: Random, time: int) -> tuple[list[PooledRun], None]:
        placebo = [replace(run, level=1) for run in studies.each(base)(random)]
        return of(changed)(random, time)[0] + placebo, None

    def two_groups(random: Random, time: int) -> tuple[list[PooledRun], Design]:
        in_a = np.arange(2 * N_SUBJECTS) < N_SUBJECTS
        series = [changed(random, time) if is_a else base(random) for is_a in in_a]
        return [studies.run_of(*pair) for pair in enumerate(series)], studies.two_groups()

    return {
        "Covariance, weak": of(partial(changed, strength=0.7)),
        "Covariance, 6 subjects": of(changed, 6),
        "Covariance, band-passed, TR 3 s": of(
            lambda r, time: studies.band_passed(changed(r, time, tr=3.0), 3.0), tr=3.0
        ),
        "Covariance, TR 0.5 s": of(partial(changed, tr=0.5), tr=0.5),
        "Covariance, in real rest": in_rest,
        "Covariance, paired": paired,
        "Covariance, in one of two groups": two_groups,
        "Evoked response only": of(lambda r, time: _evoked(r, base(r), time)),
    }


def _evoked(random: Random, values: np.ndarray, time: int) -> np.ndarray:
    # The third volume after the stimulus is the first with more than half of the response.
    responding = studies.evoked(random, values, time - 3)
    return np.hstack([responding[:, :_HALF], values[:, _HALF:]])


def planted_outcome(study: Planted, random: Random) -> list[bool] | None:
    """Return which statements about a planted change are made; None if it is not found."""
    time = int(random.integers(N_VOLUMES // 3, 2 * N_VOLUMES // 3))
    runs, design = study(random, time)
    runs = [replace(run, displacement=random.gamma(2, 0.1, N_VOLUMES)) for run in runs]
    points = studies.analysed(runs, random, design).points
    point = min(points, key=lambda point: abs(point.change_point - time), default=None)
    if point is None or abs(point.change_point - time) > _MARGIN:
        return None
    change = point.change
    return [
        point.ci_low <= time <= point.ci_high,
        len(points) > 1,
        change.kind == "covariance",
        change.is_abrupt,
        bool(np.any(change.roi_p_values[_HALF:] < LEVEL)),
        bool(np.any(change.signal.p_adjusted[_HALF:] < LEVEL)),
        any(pair.p_value < LEVEL for pair in change.connectivity if pair.community_b in "23"),
        change.moves,
    ]


def main(data: str, out: str, n_studies: str = "300") -> None:
    repeated = partial(studies.repeated, Path(out))
    n_null, n_planted = int(n_studies), int(n_studies) // 2

    def null_rows() -> Iterator[list[str]]:
        for name, study in (studies.SYNTHETIC_NULLS | studies.real_nulls(Path(data))).items():
            outcomes = repeated(name, n_null, partial(null_outcome, study))
            yield [name, *map(share, zip(*outcomes, strict=True))]

    def planted_rows() -> Iterator[list[str]]:
        for name, study in planted_studies(Path(data)).items():
            outcomes = repeated(name, n_planted, partial(planted_outcome, study))
            found = filter(None, outcomes)
            yield [name, share(outcomes), *map(share, zip(*found, strict=True))]

    header = ["A point", "An ROI", "A pair of communities", "Any p < 0.05"]
    print_table([f"No change, {n_studies} studies each", *header], null_rows())
    header = ["Found", "Interval covers", "Another point", "Called covariance", "Called abrupt"]
    header += ["False ROI", "False ROI signal", "False pair", "False motion"]
    print_table([f"Planted change, {n_planted} studies each", *header], planted_rows())


if __name__ == "__main__":
    main(*sys.argv[1:])
