"""Build the linear model that `--compare` and `--covariates` ask for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.run import Run
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.study.comparison.covariates import MEAN_FD, read_covariate
from fabisearch_cli.study.comparison.imbalances import imbalances
from fabisearch_cli.study.comparison.participants import Participants, heading_key, level_key
from fabisearch_cli.study.comparison.regressors import checked_regressors, exchangeability_blocks
from fabisearch_cli.study.comparison.sides import Sides, sides_of
from fabisearch_cli.wording import counted, some_of

_FEWEST_SUBJECTS = 2


@dataclass(frozen=True, eq=False)
class Design(Sides):
    """A comparison of side A minus side B, in which each subject counts once.

    The arrays have a row for each of `subjects`. The model of a subject's value y (A minus B, if
    paired) is y = β·contrast + covariates·γ + error, with an intercept between groups.
    """

    covariates: np.ndarray  # subjects × regressors, of full rank: centred, or A minus B if paired
    regressor_names: tuple[str, ...]  # such as age and site=PITT
    covariate_names: tuple[str, ...]  # those of `--covariates` that are in the model
    blocks: np.ndarray  # between groups, permute only subjects with the same number


def design_of(
    runs: Sequence[Run],
    participants: Participants | None,
    compare: str,
    covariates: Sequence[str],
    remarks: Remarks,
) -> Design:
    """Build the design of `--compare COLUMN:A,B`, and say who was left out and why."""
    sides = sides_of(runs, participants, *parse_comparison(compare))
    asked = {heading_key(name): name for name in covariates}.values()
    used = [one for name in asked if (one := read_covariate(name, sides, participants, remarks))]
    for one in used:
        sides = sides.without({s: f"no {one.name}" for s in sides.subjects if s not in one.values})
    if min(len(sides.a), len(sides.b)) < _FEWEST_SUBJECTS:
        advice = f"left out: {sides.left_out_in_words()}" if sides.left_out else "add subjects"
        raise FabisearchError(
            f"the comparison of {sides.name} needs at least {_FEWEST_SUBJECTS} subjects on each "
            f"side, but has {len(sides.a)} and {len(sides.b)}; {advice}"
        )

    columns = {covariate.name: covariate.regressors(sides.subjects) for covariate in used}
    kept = checked_regressors(columns, sides.contrast, sides.paired, sides.name, remarks)
    names = tuple(name for name, own in columns.items() if own.keys() & kept.keys())
    if sides.left_out:
        remarks.warnings.append(
            f"The comparison leaves out {counted(len(sides.left_out), 'subject')}: "
            f"{sides.left_out_in_words()}."
        )
    uses_table = not sides.is_of_runs or (used and not sides.paired)
    if participants and uses_table and (extra := participants.without_runs(runs)):
        remarks.notes.append(f"{participants.source}: there are no runs of {some_of(extra)}.")
    remarks.warnings += imbalances(sides, participants, MEAN_FD in names)
    return Design(
        **vars(sides),
        covariates=np.array(list(kept.values())).reshape(len(kept), len(sides.subjects)).T,
        regressor_names=tuple(kept),
        covariate_names=names,
        blocks=exchangeability_blocks(used, sides.subjects, sides.contrast),
    )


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
