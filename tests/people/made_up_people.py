"""Runs that are only names, and a table read for them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.made_up_runs import array_run, study_of
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.people.table import people_of
from fabisearch_cli.settings.plan import Plan

SUBJECTS = [f"{n:02}" for n in range(1, 13)]
IDS = [f"sub-{subject}" for subject in SUBJECTS]
NUMBERS = list(range(1, 13))
GROUPS = ["ASD", "Control", "Control"] * 2 + ["ASD", "ASD", "Control"] * 2
AGES = [21.5, 34, 28, 45, 39, 22, 51, 30, 63, 47, 25, 58]
ONE_RUN = study_of([array_run("sub-0", np.zeros((4, 2)), [])])[0]


def runs_of(subjects=SUBJECTS, sessions=("",), root=None, **entities):
    runs = []
    for subject in subjects:
        for session in sessions:
            name = f"sub-{subject}" + f"_ses-{session}" * bool(session)
            labels = {"sub": subject, "ses": session} | entities
            identity = replace(ONE_RUN.identity, entities={k: v for k, v in labels.items() if v})
            source = root and Path(root, f"sub-{subject}/func/{name}.tsv")
            runs.append(
                replace(ONE_RUN, name=name, subject=subject, identity=identity, source=source)
            )
    return runs


def people(table=None, runs=None, **options):
    """Read text, bytes, columns by name, a path or a data frame as the participants table."""
    if isinstance(table, dict):
        table = pd.DataFrame(table, dtype=object).to_csv(index=False)
    if isinstance(table, str | bytes):
        Path("people.csv").write_bytes(table.encode() if isinstance(table, str) else table)
        table = Path("people.csv")
    given = {"participants": str(table)} if isinstance(table, Path) else {}
    frame = table if isinstance(table, pd.DataFrame) else None
    return people_of(runs or runs_of(), Plan(**given, **options), Remarks(), frame)


def values(table, name="group", kind=None):
    """Return a column's value for each run, and None where it has none."""
    variable = table.variable(name, kind)
    return [variable.values.get(run) for run in table.runs]


def told(table):
    return " ".join(table.remarks.warnings + table.remarks.notes)


def write(name, **columns):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).to_csv(name, sep="\t", index=False)
