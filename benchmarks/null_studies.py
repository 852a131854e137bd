"""Studies of real resting runs in which nothing differs: with a nuisance, or under each design.

Each study draws its people, its ROIs and its labels at random. `null_rates` counts what is stated.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from benchmarks.made_up_runs import array_run, study_of
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.run import Run
from fabisearch_cli.core.timeline import Event, Timeline
from fabisearch_cli.people.table import People, people_of
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.study.comparison.balance import balance_of, differing
from fabisearch_cli.study.comparison.comparison import (
    Comparison,
    comparison_of,
    families_by_subject,
    family_column,
)

N_ROIS, N_VOLUMES = 24, 130
_COMPONENTS_TR, _THINNING = 0.72, 3
GROUPS = {"compare": "group:a,b"}


@dataclass(frozen=True, eq=False)
class NullStudy:
    """Runs by name, in which a row of NaN is censored, with the people's columns and a question."""

    series: Mapping[str, np.ndarray]
    trs: Sequence[float]  # one for each run
    columns: Mapping[str, Sequence[Any]]  # an entry for each subject
    options: Mapping[str, Any]
    has_change: bool = False  # whether everyone has one and the same change, halfway
    networks_differ: bool = False
    events: tuple[Event, ...] = ()
    own_events: Mapping[str, tuple[Event, ...]] = field(default_factory=dict)  # by run
    change_points: Mapping[str, Sequence[int]] = field(default_factory=dict)  # if searched

    @cached_property
    def runs(self) -> list[Run]:
        """The runs, as `group` would have them."""
        runs = []
        for (name, values), tr in zip(self.series.items(), self.trs, strict=True):
            kept = np.flatnonzero(~np.isnan(values).all(axis=1))
            events = self.own_events.get(name, self.events)
            own = {"timeline": Timeline(len(values), kept, tr), "events": events}
            runs.append(array_run(name, values[kept], self.change_points.get(name), tr, **own))
        return study_of(runs)

    @cached_property
    def families(self) -> dict[str, str]:
        """Each subject's family, if the study has any."""
        return families_by_subject(family_column(Plan(**self.options), self._people))

    @cached_property
    def comparison(self) -> Comparison:
        """The study's question."""
        plan = Plan(**self.options)
        return comparison_of(self.runs, self._people, plan, self.families, Remarks())

    @cached_property
    def is_qualified(self) -> bool:
        """Whether any finding of the comparison says that data quality differs too."""
        return bool(differing(balance_of(self.comparison)))

    @cached_property
    def _people(self) -> People:
        subjects = list(dict.fromkeys(name.split("_")[0] for name in self.series))
        table = pd.DataFrame({"participant_id": subjects, **self.columns})
        return people_of(self.runs, Plan(**self.options), Remarks(), table)


@cache
def real_runs(data: Path, pattern: str) -> list[np.ndarray]:
    """Read the z-scored runs that match, in the order of their names; a constant ROI is NaN."""
    runs = [np.load(path).astype(float) for path in sorted(data.glob(pattern))]
    if not runs:
        raise SystemExit(f"{data}: no {pattern}; docs/results.md says what DATA=FOLDER must hold")
    with np.errstate(invalid="ignore"):
        return [(run - run.mean(axis=0)) / run.std(axis=0) for run in runs]


def _drawn(runs: Sequence[np.ndarray], n: int, random: Generator) -> list[np.ndarray]:
    rois = np.sort(random.permutation(runs[0].shape[1])[:N_ROIS])
    return [runs[one][:, rois] for one in random.permutation(len(runs))[:n]]


def _resting(data: Path, random: Generator) -> tuple[list[np.ndarray], float]:
    """Draw 22 people from one of two studies, of which one is band-passed, and give their TR."""
    if random.random() < 0.5:
        runs = real_runs(data, f"eyes/*{random.choice(['open', 'closed'])}.npy")
        return [run[:N_VOLUMES] for run in _drawn(runs, 22, random)], 2.0
    return [visits[0] for visits in _visits(data, 22, random)], _COMPONENTS_TR * _THINNING


def _visits(data: Path, n: int, random: Generator) -> list[list[np.ndarray]]:
    """Cut each of n people's long run into three visits, in a random order."""
    runs = _drawn(real_runs(data, "components/*.npy"), n, random)
    thirds = [np.split(run[::_THINNING][: 3 * N_VOLUMES], 3) for run in runs]
    return [[own[n] for n in random.permutation(3)] for own in thirds]


def _between(
    runs: Sequence[np.ndarray], tr: float | Sequence[float], options: Any, **further: Any
) -> NullStudy:
    series = {f"sub-{number}": values for number, values in enumerate(runs, 1)}
    flags = {key: further.pop(key) for key in ("has_change", "networks_differ") if key in further}
    return NullStudy(series, np.broadcast_to(tr, len(runs)).tolist(), further, options, **flags)


def _halves(n: int) -> list[str]:
    return ["a"] * (n // 2) + ["b"] * (n - n // 2)


def _changed(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    half = len(values) // 2
    return np.vstack([values[:half], values[half:, order]])


def _with(
    nuisance: Callable[[np.ndarray, Generator, Generator], np.ndarray],
    data: Path,
    random: Generator,
    is_on_all: bool = False,
    may_change: bool = True,
) -> NullStudy:
    """Lay a nuisance on side A. In half of the studies everyone also has the same real change."""
    runs, tr = _resting(data, random)
    if has_change := may_change and random.random() < 0.5:
        order = random.permutation(N_ROIS)
        runs = [_changed(values, order) for values in runs]
    seed, n_affected = random.integers(2**32), len(runs) if is_on_all else len(runs) // 2
    for n in range(n_affected):
        # The first generator gives what the subjects share, and the second what is their own.
        runs[n] = nuisance(runs[n].copy(), np.random.default_rng(seed), random)
    return _between(runs, tr, GROUPS, group=_halves(len(runs)), has_change=has_change)


def _drift(values: np.ndarray, common: Generator, _: Generator) -> np.ndarray:
    time = np.linspace(-1, 1, len(values))
    shape = time if common.random() < 0.5 else 2.3 * np.exp(-(time + 1)) - 1
    return values + np.outer(shape, common.normal(size=N_ROIS)) * common.uniform(0.5, 1.5)


def _amplitude(values: np.ndarray, common: Generator, _: Generator) -> np.ndarray:
    values[len(values) // 2 :, common.permutation(N_ROIS)[:8]] *= common.uniform(1.5, 3)
    return values


def _noise(values: np.ndarray, common: Generator, own: Generator) -> np.ndarray:
    return values + common.uniform(0.25, 1.5) * own.normal(size=values.shape)


def _censoring(values: np.ndarray, common: Generator, own: Generator) -> np.ndarray:
    middle = np.arange(len(values) // 4, 3 * len(values) // 4)
    values[own.choice(middle, common.integers(10, 40), replace=False)] = np.nan
    return values


def _length(values: np.ndarray, common: Generator, _: Generator) -> np.ndarray:
    return values[: int(len(values) * common.uniform(0.7, 0.97))]


def _other_tr(data: Path, random: Generator) -> NullStudy:
    runs = [run[:400] for run in _drawn(real_runs(data, "components/*.npy"), 22, random)]
    if has_change := random.random() < 0.5:
        order = random.permutation(N_ROIS)
        runs = [_changed(values, order) for values in runs]
    steps = np.repeat([2, 4], 11)
    thinned = [values[::step] for values, step in zip(runs, steps, strict=True)]
    trs = (_COMPONENTS_TR * steps).tolist()
    return _between(thinned, trs, GROUPS, group=_halves(22), has_change=has_change)


def _families(data: Path, random: Generator) -> NullStudy:
    """Two visits of one person stand in for siblings, who also change in their family's way."""
    runs = []
    for visits in _visits(data, 12, random):
        order = random.permutation(N_ROIS)
        runs += [_changed(values, order) for values in visits[:2]]
    families = [f"F{number // 2}" for number in range(24)]
    tr = _COMPONENTS_TR * _THINNING
    return _between(runs, tr, GROUPS, group=_halves(24), family_id=families, has_change=True)


def _constant_difference(data: Path, random: Generator) -> NullStudy:
    runs, tr = _resting(data, random)
    order = random.permutation(N_ROIS)
    runs[:11] = [values[:, order] for values in runs[:11]]
    return _between(runs, tr, GROUPS, group=_halves(22), networks_differ=True)


def _two_groups(data: Path, random: Generator) -> NullStudy:
    return _between(*_resting(data, random), GROUPS, group=_halves(22))


def _unequal_variances(data: Path, random: Generator) -> NullStudy:
    """Eight against 24, each of whom is the mean of three people, with a third of the variance."""
    runs = iter(_ages(data, 80, random))
    series = {
        f"sub-{subject}_ses-{session}": next(runs)
        for subject in range(1, 33)
        for session in range(1 if subject <= 8 else 3)
    }
    return NullStudy(series, [3.0] * 80, {"group": ["a"] * 8 + ["b"] * 24}, GROUPS)


def _ages(data: Path, n: int, random: Generator) -> list[np.ndarray]:
    return [run[:N_VOLUMES] for run in _drawn(real_runs(data, "ageing/*.npy"), n, random)]


def _score(data: Path, random: Generator) -> NullStudy:
    return _between(
        _ages(data, 30, random), 3, {"compare": "score"}, score=random.gamma(2, size=30)
    )


def _related_covariate(data: Path, random: Generator) -> NullStudy:
    """The score follows the people's real age, which changes their networks, and is a covariate."""
    chosen = random.permutation(80)[:40]
    ages = pd.read_csv(data / "ageing/participants.tsv", sep="\t").age.to_numpy()[chosen]
    runs = [real_runs(data, "ageing/*.npy")[n][:N_VOLUMES] for n in chosen]
    options = {"compare": "score", "covariates": ("age",)}
    return _between(runs, 3, options, age=ages, score=ages / ages.std() + random.normal(size=40))


def _three_groups(data: Path, random: Generator) -> NullStudy:
    groups = np.repeat(list("abc"), [7, 9, 12])
    return _between(_ages(data, 28, random), 3, {"compare": "group"}, group=groups)


def _repeated(
    visits: Sequence[Sequence[np.ndarray | None]], options: Any, **columns: Any
) -> NullStudy:
    series = {
        f"sub-{subject}_ses-{session}": values
        for subject, own in enumerate(visits, 1)
        for session, values in enumerate(own, 1)
        if values is not None
    }
    return NullStudy(series, [_COMPONENTS_TR * _THINNING] * len(series), columns, options)


def _paired(data: Path, random: Generator) -> NullStudy:
    return _repeated([own[:2] for own in _visits(data, 12, random)], {"compare": "session:1,2"})


def _missing_visits(data: Path, random: Generator) -> NullStudy:
    visits: list[Any] = _visits(data, 14, random)
    for own in visits[:5]:
        own[random.integers(3)] = None
    return _repeated(visits, {"compare": "session:1,2,3"})


def _main_effects(data: Path, random: Generator) -> NullStudy:
    """Group and session each add a signal to ROIs of their own, and do not interact."""
    visits = [[values.copy() for values in own[:2]] for own in _visits(data, 20, random)]
    for subject, own in enumerate(visits):
        for session, values in enumerate(own):
            values[:, :4] += 0.7 * (subject < 8) * random.normal(size=(N_VOLUMES, 1))
            values[:, -4:] += 0.7 * session * random.normal(size=(N_VOLUMES, 1))
    options = {"compare": "session:1,2", "by": "group:a,b"}
    return _repeated(visits, options, group=["a"] * 8 + ["b"] * 12)


def _main_effects_between(data: Path, random: Generator, is_score: bool) -> NullStudy:
    """The same for a group and a second group or score, which both vary between subjects."""
    people, in_a = _ages(data, 48, random), np.arange(24) < 10
    # Half of the ROIs are another person's. Between related ROIs, two effects would multiply.
    runs = [np.hstack([a[:, :10], b[:, 10:]]) for a, b in zip(people, people[24:], strict=False)]
    other = random.uniform(size=24) if is_score else np.arange(24) % 2
    for values, is_a, level in zip(runs, in_a, other, strict=True):
        values[:, :4] += 0.7 * is_a * random.normal(size=(N_VOLUMES, 1))
        values[:, -4:] += 0.7 * np.sqrt(level) * random.normal(size=(N_VOLUMES, 1))
    columns = {"other": other if is_score else np.where(other, "x", "y")}
    options = {"compare": "other", "by": "group:a,b"}
    return _between(runs, 3, options, group=np.where(in_a, "a", "b"), **columns)


def _twins(data: Path, random: Generator) -> NullStudy:
    """Real twins, who watch one film, with a score that is drawn for each family."""
    people = pd.read_csv(data / "cartoon/participants.tsv", sep="\t").sort_values("participant_id")
    families = np.unique(people.family_id, return_inverse=True)[1]
    rois = random.permutation(268)[:N_ROIS]
    runs = [run[::2, rois] for run in real_runs(data, "cartoon/*.npy")]
    columns = {"family_id": people.family_id.tolist(), "score": random.normal(size=16)[families]}
    return _between(runs, 1.6, {"compare": "score"}, has_change=True, **columns)


def _untidy(data: Path, random: Generator) -> NullStudy:
    """Three sites, with their missing ROIs, lengths and TRs."""
    paths = sorted(data.glob("autism/*.json"))
    trs = [float(pd.read_json(path, typ="series").RepetitionTime) for path in paths]
    runs, chosen = real_runs(data, "autism/*.npy"), random.permutation(len(paths))[:30]
    lacking = np.flatnonzero(np.any([np.isnan(run[0]) for run in runs], axis=0))
    rois = list(dict.fromkeys([*random.permutation(lacking)[:6], *random.permutation(116)]))
    own = [runs[n][:, rois[:N_ROIS]] for n in chosen]
    return _between(own, [trs[n] for n in chosen], GROUPS, group=_halves(30))


def _trial_types(data: Path, random: Generator) -> NullStudy:
    """Blocks of two made-up conditions, one three times as long, in each person's own order."""
    runs = [run[::2] for run in _drawn(real_runs(data, "components/*.npy"), 12, random)]
    series = {f"sub-{number}": values for number, values in enumerate(runs, 1)}
    orders = {name: random.permutation(["a"] * 15 + ["b"] * 5) for name in series}
    events = {
        name: tuple(Event(42.0 * n, 42.0, str(block)) for n, block in enumerate(order))
        for name, order in orders.items()
    }
    options = {"compare": "trial_type:a,b"}
    return NullStudy(series, [2 * _COMPONENTS_TR] * 12, {}, options, own_events=events)


Maker = Callable[[Path, Generator], NullStudy]
NUISANCES: dict[str, Maker] = {
    "drift": partial(_with, _drift, is_on_all=True, may_change=False),
    "drift on one side": partial(_with, _drift, may_change=False),
    "amplitude": partial(_with, _amplitude, is_on_all=True, may_change=False),
    "amplitude on one side": partial(_with, _amplitude, may_change=False),
    "noise": partial(_with, _noise),
    "censoring": partial(_with, _censoring),
    "TR": _other_tr,
    "length": partial(_with, _length),
    "families": _families,
    "constant difference": _constant_difference,
}
DESIGNS: dict[str, Maker] = {
    "paired": _paired,
    "two groups": _two_groups,
    "unequal variances": _unequal_variances,
    "score": _score,
    "related covariate": _related_covariate,
    "three groups": _three_groups,
    "missing visits": _missing_visits,
    "main effects": _main_effects,
    "two by two": partial(_main_effects_between, is_score=False),
    "score by group": partial(_main_effects_between, is_score=True),
    "twins": _twins,
    "untidy": _untidy,
    "trial types": _trial_types,
}
