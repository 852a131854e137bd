"""What is stated about measures, states and the runs' own change points in studies of null data?

`null_rates` counts these statements. By itself this gives the rates for small simulated groups.

Usage: python -m benchmarks.compare_measures [STUDIES]
"""

import sys
from dataclasses import replace
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.common import print_table
from benchmarks.null_studies import NullStudy
from fabisearch_cli.analysis.pipeline import analyze
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.run import Run
from fabisearch_cli.report.study import measure_sections, single_run_sections
from fabisearch_cli.report.study.section import Section
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.settings import make_settings
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.states import clustering
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.stats.design import Blocks, Design
from fabisearch_cli.stats.permutation import PermutationTest
from fabisearch_cli.study.comparison import differences
from fabisearch_cli.study.density import density_of
from fabisearch_cli.study.measures import measure_runs
from fabisearch_cli.study.retest import Retest
from fabisearch_cli.study.state_analysis import analyse_states
from fabisearch_cli.study.visits import run_states

_SMOOTHING = 8
_SCAN = make_settings({"method": "scan", "networks": False})


def scanned(run: Any) -> Run:
    """Return a run in memory with the change points that `--method scan` finds."""
    with Runtime(1) as runtime:
        found = analyze(replace(run.data.series, settings=_SCAN), runtime)
    points = [one.change_point for one in found.candidates if one.accepted]
    return replace(run, change_points=points, settings=found.series.settings)


def statements(study: NullStudy, seed: int, unqualified: bool) -> dict[str, bool]:
    """Tell which false statements are made. Fewer draws than the product's keep this quick."""
    with patch.object(differences, "N_DRAWS", 999), patch.object(clustering, "MOST_SURROGATES", 39):
        return _under_nuisance(study, seed) if unqualified else _under_design(study, seed)


def _under_nuisance(study: NullStudy, seed: int) -> dict[str, bool]:
    """Search every run, and read the report's answers."""
    runs = list(map(scanned, study.runs))
    study = replace(study, change_points={run.name: run.change_points or () for run in runs})
    states = analyse_states(study.runs, None, Plan(), seed, Remarks())
    measured = measure_runs(study.runs, states, {})
    compared = differences.compare_measures(measured, study.comparison, seed)
    assert compared
    overview: Any = SimpleNamespace(
        runs=study.runs,
        plan=Plan(),
        states=states,
        measurements=measured,
        measure_comparison=compared,
        densities=[] if study.has_change else [density_of(runs, (), None, seed)],
        retest=Retest([], []),
        networks=None,
        aggregate=None,
    )
    differs = any(map(_is_stated, measure_sections.sections(overview))) and not study.is_qualified
    of_states = any(one.is_significant and one.quantity.state for one in compared.differences)
    made = {"A measure differs": differs, "Occupancy or dwell time differs": differs and of_states}
    if not study.has_change:
        recurrence, points = single_run_sections.sections(overview)
        made |= {
            "States recur": _is_stated(recurrence),
            "Change points cluster": _is_stated(points),
        }
    return made


def _is_stated(section: Section) -> bool:
    answer = section.answer
    return bool(answer and answer.is_significant and not answer.qualifications)


def _under_design(study: NullStudy, seed: int) -> dict[str, bool]:
    """Resting runs have too few change points to compare, so two states stand in for them.

    They are the times when the inner ROIs' mean signal is stronger and weaker than the study's
    median. The lag's stand-in is the power of all ROIs' mean, in which planted main effects add up.
    """
    power = {
        name: gaussian_filter1d(np.nanmean(own[:, 4:-4], axis=1) ** 2, _SMOOTHING)
        for name, own in study.series.items()
    }
    median = np.median(np.concatenate(list(power.values())))
    paths = {name: 1 + (own > median) for name, own in power.items()}
    points = {name: np.flatnonzero(np.diff(path)) + 1 for name, path in paths.items()}
    study = replace(study, change_points={name: own.tolist() for name, own in points.items()})
    visited = {run: run_states(run, paths[run.name], 2) for run in study.runs}
    states: Any = SimpleNamespace(runs=visited, states=[1, 2], recur=True)
    lags = {run: float(np.nanmean(run.values(), axis=1).var()) for run in study.runs}
    measured = measure_runs(study.runs, states, lags)
    if not (found := differences.compare_measures(measured, study.comparison, seed)):
        return {}
    return {"A measure differs": any(one.is_significant for one in found.differences)}


def small_study(n_a: int, n_b: int, spread: float, is_skewed: bool, number: int) -> bool:
    """Tell whether six measures that follow a covariate give a finding.

    Group A has `spread` times the standard deviation of B, and more of the covariate.
    """
    random, n = stream(number, "small", n_a, n_b), n_a + n_b
    is_a = np.arange(n) < n_a
    covariate = random.standard_normal(n) + is_a / 2
    errors = random.gamma(4, size=(n, 6)) - 4 if is_skewed else random.normal(0, 2, (n, 6))
    values = errors * np.where(is_a, spread, 1)[:, None] + covariate[:, None]
    design = Design(np.column_stack([is_a, ~is_a, covariate]), np.array([1, -1, 0]), Blocks.of(n))
    return bool((PermutationTest(design, random).estimates(values).p_adjusted < LEVEL).any())


def main(n_studies: int = 1000) -> None:
    def rate(size: tuple[int, int, int], is_skewed: bool) -> str:
        return f"{np.mean([small_study(*size, is_skewed, n) for n in range(n_studies)]):.1%}"

    sizes = (12, 12, 1), (12, 12, 2), (8, 24, 1), (8, 24, 2), (24, 8, 2), (50, 150, 2)
    print_table(
        ["Subjects in A", "In B", "Ratio of deviations", "Any finding, normal", "Skewed"],
        ([*size, rate(size, False), rate(size, True)] for size in sizes),
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
