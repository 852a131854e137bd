"""Who is compared with whom: the sides, the pairing and the covariates of `--compare`."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.group.comparison.covariates import (
    Covariate,
    checked_regressors,
    covariate_from,
    exchangeability_blocks,
    level_key,
)
from fabisearch_cli.group.comparison.participants import Participants, heading_key
from fabisearch_cli.group.dynamics.measures import mean_displacement
from fabisearch_cli.group.members import Member
from fabisearch_cli.inputs.tables.cells import is_missing
from fabisearch_cli.settings import did_you_mean
from fabisearch_cli.wording import counted, some_of

Side = Mapping[str, tuple[Member, ...]]

_MEAN_FD = "mean_fd"
# The columns that come from a run's name, with their BIDS keys.
_OF_RUNS = {
    "task": "task",
    "session": "ses",
    "run": "run",
    "acquisition": "acq",
    "direction": "dir",
}
_FEWEST_SUBJECTS = 2


@dataclass(frozen=True)
class LeftOut:
    """A subject with runs who is not in the comparison."""

    subject: str
    reason: str


@dataclass(frozen=True, eq=False)
class Design:
    """A comparison of side A less side B, in which each subject counts once.

    The arrays have a row for each of `subjects`. The model of a subject's value y (A less B, if
    paired) is y = β·contrast + covariates·γ + error, with an intercept between groups.
    """

    column: str
    labels: tuple[str, str]
    paired: bool
    subjects: tuple[str, ...]
    a: Side  # each subject's runs; if paired, `a` and `b` both have every subject
    b: Side
    covariates: np.ndarray  # subjects × regressors, of full rank: centred, or A less B if paired
    regressor_names: tuple[str, ...]  # such as age and site=PITT
    covariate_names: tuple[str, ...]  # those of `--covariates` that are in the model
    blocks: np.ndarray  # between groups, permute only subjects with the same number
    left_out: tuple[LeftOut, ...]

    @property
    def contrast(self) -> np.ndarray:
        """1 for a subject of side A, and 0 for one of side B; all 1 if paired."""
        return np.array([float(subject in self.a) for subject in self.subjects])

    @property
    def name(self) -> str:
        """The comparison in words, such as "task dmt and placebo"."""
        return _name(self.column, self.labels)

    @property
    def is_of_runs(self) -> bool:
        """Whether the sides come from the runs' names, and not from the participants table."""
        return self.column in _OF_RUNS

    def table(self, measure: Callable[[Sequence[Member]], float | None]) -> np.ndarray:
        """Apply a measure to each subject's runs: subjects × the two sides, NaN where none."""
        sides = self.a, self.b
        rows = [[measure(side[s]) if s in side else None for side in sides] for s in self.subjects]
        return np.array(rows, dtype=float)


def design_of(
    members: Sequence[Member],
    participants: Participants | None,
    compare: str,
    covariates: Sequence[str],
    remarks: Remarks,
) -> Design:
    """Build the design that `--compare COLUMN:A,B` and `--covariates` ask for.

    It is paired unless each side has more subjects of its own than the two have in common.
    """
    column, labels = parse_comparison(compare)
    everyone = list(dict.fromkeys(member.subject for member in members))
    reasons: dict[str, str] = {}
    column, labels, a, b = _sides(members, participants, column, labels, reasons)
    paired = _settle_overlap(a, b, column, labels, reasons)

    asked = list({heading_key(name): name for name in covariates}.values())
    compared = [subject for subject in everyone if subject not in reasons]
    read = [_covariate(name, compared, a, b, paired, participants, remarks) for name in asked]
    used = [covariate for covariate in read if covariate is not None]
    for covariate in used:
        for subject in compared:
            if subject not in covariate.values:
                reasons.setdefault(subject, f"no {covariate.name}")
    subjects = tuple(subject for subject in everyone if subject not in reasons)
    a, b = ({s: side[s] for s in subjects if s in side} for side in (a, b))
    left_out = tuple(LeftOut(s, reasons[s]) for s in everyone if s in reasons)
    name = _name(column, labels)
    if min(len(a), len(b)) < _FEWEST_SUBJECTS:
        raise FabisearchError(
            f"the comparison of {name} needs at least {_FEWEST_SUBJECTS} subjects on each side, "
            f"but has {len(a)} and {len(b)}"
            + (f"; left out: {_by_reason(left_out)}" if left_out else "; add subjects")
        )

    contrast = np.array([float(subject in a) for subject in subjects])
    columns = {covariate.name: covariate.regressors(subjects) for covariate in used}
    regressors = checked_regressors(columns, contrast, paired, name, remarks)
    design = Design(
        column,
        labels,
        paired,
        subjects,
        a,
        b,
        np.array(list(regressors.values())).reshape(len(regressors), len(subjects)).T,
        tuple(regressors),
        tuple(name for name, own in columns.items() if own.keys() & regressors.keys()),
        exchangeability_blocks(used, subjects, contrast),
        left_out,
    )
    if left_out:
        remarks.warnings.append(
            f"The comparison leaves out {counted(len(left_out), 'subject')}: "
            f"{_by_reason(left_out)}."
        )
    uses_table = not design.is_of_runs or (used and not paired)
    if participants and uses_table and (extra := participants.without_runs(everyone)):
        remarks.notes.append(f"{participants.source}: there are no runs of {some_of(extra)}.")
    remarks.warnings += _imbalances(design, participants)
    return design


def parse_comparison(compare: str) -> tuple[str, tuple[str, str]]:
    """Split COLUMN:A,B into the column and the two labels."""
    column, _, rest = (part.strip() for part in compare.partition(":"))
    labels = [label.strip() for label in rest.split(",")]
    if not column or len(labels) != 2 or not all(labels):
        raise FabisearchError(
            f"--compare takes COLUMN:A,B, such as task:drug,placebo or group:patient,control, "
            f"not '{compare}'"
        )
    if level_key(labels[0]) == level_key(labels[1]):
        raise FabisearchError(f"--compare names '{labels[0]}' twice; give two different values")
    return column, (labels[0], labels[1])


def _name(column: str, labels: tuple[str, str]) -> str:
    return f"{column} {labels[0]} and {labels[1]}"


def _by_reason(left_out: Sequence[LeftOut]) -> str:
    subjects = defaultdict(list)
    for one in left_out:
        subjects[one.reason].append(one.subject)
    return "; ".join(f"{some_of(who, 12)} ({reason})" for reason, who in subjects.items())


def _sides(
    members: Sequence[Member],
    participants: Participants | None,
    column: str,
    labels: tuple[str, str],
    reasons: dict[str, str],
) -> tuple[str, tuple[str, str], dict[str, tuple[Member, ...]], dict[str, tuple[Member, ...]]]:
    """Return the column and labels as the study spells them, and each side's runs by subject."""
    of_runs = next((name for name, key in _OF_RUNS.items() if column.lower() in (name, key)), None)
    key = _OF_RUNS.get(of_runs or "", "")
    values = [member.run.identity.entities.get(key) for member in members]
    if of_runs and any(values):
        column = of_runs
        labels = (labels[0].removeprefix(f"{key}-"), labels[1].removeprefix(f"{key}-"))
    elif of_runs:
        raise FabisearchError(
            f"--compare {column}: no run's name has a {of_runs}; say where it is with "
            "--name-pattern"
        )
    elif participants:
        cells = participants.column(column, (member.subject for member in members))
        values = [cells.get(member.subject) for member in members]
    else:
        raise FabisearchError(
            f"--compare {column}: give --participants with a column of that name, or compare by "
            "task, session or run"
        )

    spelled = {level_key(value): value for value in reversed(values) if value}
    sides: list[dict[str, tuple[Member, ...]]] = []
    for label in labels:
        if level_key(label) not in spelled:
            known = sorted(spelled.values())
            advice = did_you_mean(label, known) if known else "fill in that column"
            raise FabisearchError(f"--compare: no subject has the {column} '{label}'; {advice}")
        sides.append({})
        for member, value in zip(members, values, strict=True):
            if value and level_key(value) == level_key(label):
                sides[-1][member.subject] = (*sides[-1].get(member.subject, ()), member)
    labels = spelled[level_key(labels[0])], spelled[level_key(labels[1])]
    for member, value in zip(members, values, strict=True):
        if member.subject in sides[0] or member.subject in sides[1]:
            continue
        if of_runs:
            reasons[member.subject] = f"no run of {column} {labels[0]} or {labels[1]}"
        elif value is None:
            reasons[member.subject] = "not in the participants table"
        else:
            reasons[member.subject] = (
                f"no {column}" if is_missing(value) else f"{column} is {value}"
            )
    return column, labels, sides[0], sides[1]


def _settle_overlap(
    a: Side, b: Side, column: str, labels: tuple[str, str], reasons: dict[str, str]
) -> bool:
    """Decide whether the design is paired, and leave out the subjects who do not fit it."""
    both = a.keys() & b.keys()
    paired = bool(both) and len(both) >= min(len(a), len(b)) - len(both)
    if paired:
        for side, lacking in ((a, labels[1]), (b, labels[0])):
            reasons |= dict.fromkeys(side.keys() - both, f"no run of {column} {lacking}")
    else:
        reasons |= dict.fromkeys(both, "on both sides, while most subjects are on one")
    return paired


def _covariate(
    name: str,
    subjects: Sequence[str],
    a: Side,
    b: Side,
    paired: bool,
    participants: Participants | None,
    remarks: Remarks,
) -> Covariate | None:
    """Read a covariate; None for one that pairing makes needless."""
    in_table = participants is not None and participants.has(name)
    if heading_key(name) == heading_key(_MEAN_FD):
        measured = _measured_motion(subjects, a, b)
        # Pipelines define FD differently, so measured and listed values are never mixed.
        if len(measured) == len(subjects) or (measured and (paired or not in_table)):
            return Covariate(_MEAN_FD, measured, False)
        if not in_table:
            raise FabisearchError(
                "--covariates mean_fd: the runs have no framewise displacement; analyse them with "
                "--confounds, or give --participants with a column mean_fd"
            )
        if not paired:
            remarks.notes.append(
                "mean_fd comes from the participants table, as it was not measured in every run."
            )
    if participants is None:
        raise FabisearchError(
            f"--covariates {name}: give --participants with a column of that name"
        )
    cells = participants.column(name, subjects)
    if paired:
        remarks.warnings.append(
            f"The covariate {name} was left out: the participants table has one value for each "
            "subject, which cancels in a paired comparison."
        )
        return None
    return covariate_from(participants, name, cells, remarks)


def _measured_motion(subjects: Sequence[str], a: Side, b: Side) -> dict[str, float]:
    """Return the mean FD of each subject who has one; A less B for a subject on both sides."""
    motion = {}
    for subject in subjects:
        means = [mean_displacement(side[subject]) for side in (a, b) if subject in side]
        if len(known := [mean for mean in means if mean is not None]) == len(means):
            motion[subject] = known[0] - sum(known[1:])
    return motion


def _imbalances(design: Design, participants: Participants | None) -> list[str]:
    """Warn of differences between the sides that can pass for differences in dynamics."""
    motion = design.table(mean_displacement)
    if np.isnan(motion).all() and not design.paired and participants and participants.has(_MEAN_FD):
        try:
            cells = participants.column(_MEAN_FD, design.subjects)
            listed = covariate_from(participants, _MEAN_FD, cells, Remarks()).values
        except FabisearchError:  # a column that was not asked for must not stop the analysis
            listed = {}
        numbers = {s: value for s, value in listed.items() if isinstance(value, float)}
        motion = design.table(lambda runs: numbers.get(runs[0].subject))
    lengths = design.table(lambda runs: float(np.mean([len(m.timeline.kept) for m in runs])))
    adjusted = _MEAN_FD in map(str.lower, design.covariate_names)
    told = []
    if found := _difference(design, motion, "mm"):
        advice = "It is a covariate." if adjusted else "Consider --covariates mean_fd."
        told.append(f"Head motion differs between the sides (mean FD {found}). {advice}")
    if found := _difference(design, lengths, "usable volumes"):
        told.append(
            f"Run length differs between the sides ({found}). Longer runs have longer segments, "
            "and their change points are found more easily."
        )
    tasks = [
        sorted({member.condition.task for runs in side.values() for member in runs})
        for side in (design.a, design.b)
    ]
    if design.column != "task" and tasks[0] != tasks[1]:
        told.append(
            f"The sides have different tasks ({some_of(tasks[0])} in {design.labels[0]}; "
            f"{some_of(tasks[1])} in {design.labels[1]}), which may explain any difference."
        )
    return told


def _difference(design: Design, table: np.ndarray, unit: str) -> str | None:
    """Describe the sides' means, if they differ by over 5% and by a t-test at p < 0.05."""
    from scipy.stats import ttest_ind, ttest_rel

    table = table[~np.isnan(table).any(axis=1)] if design.paired else table
    a, b = (side[~np.isnan(side)] for side in table.T)
    if min(len(a), len(b)) < 2 or np.isclose(a.mean(), b.mean(), rtol=0.05):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # constant values give p = 0, rightly
        p_value = (ttest_rel(a, b) if design.paired else ttest_ind(a, b, equal_var=False)).pvalue
    if not p_value < 0.05:
        return None
    return f"{a.mean():.4g} {unit} in {design.labels[0]} and {b.mean():.4g} in {design.labels[1]}"
