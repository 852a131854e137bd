"""Turn a study's runs into the pooled test's input: one set of ROIs, and no jumps in time."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fabisearch_cli.core.run import Run
from fabisearch_cli.intersubject.cohort import Run as Recording
from fabisearch_cli.study.parcellation import Names, stretches, values_by_name


def recordings_of(
    run: Run, names: Names, subject: int, tr: float | None, subtracted: bool
) -> Iterator[Recording]:
    """Cut a run at its joins, since every subject's signal jumps where recordings meet."""
    own_tr = (tr and run.timeline.tr) or 1.0
    for start, stop, rows in stretches(run):
        displacement = None
        if run.displacement is not None:
            displacement = np.full(stop, np.nan)
            displacement[start:] = run.displacement[start:stop]
        load = partial(values_by_name, run, names, rows)
        yield Recording(subject, load, run.timeline.kept[rows], own_tr, displacement, subtracted)
