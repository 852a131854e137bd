"""The comparison of whole-run networks: what it finds, where, and what it must not."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import logm

import fabisearch_cli as fabisearch
from benchmarks.network_comparison import compared
from benchmarks.null_studies import GROUPS, NullStudy
from fabisearch_cli.core.signals import z_scores
from fabisearch_cli.intersubject.whitening import prewhitened
from fabisearch_cli.runtime import Progress
from fabisearch_cli.study.comparison.connectivity import connectivity_of
from fabisearch_cli.study.parcellation import parcellation_of
from tests.makers import noise, rows, save_image, slabs, write_csv

N_ROIS = 12


def coupled(strength, seed, n_volumes=60):
    """ROIs 0 to 2 share a signal, so that they correlate by strength² / (1 + strength²)."""
    values = noise(n_volumes, N_ROIS, seed=seed)
    values[:, :3] += strength * noise(n_volumes, 1, seed=1000 + seed)
    return values


def study(strengths, options=GROUPS, **columns):
    series = {f"sub-{n}": coupled(own, n) for n, own in enumerate(strengths)}
    return NullStudy(series, [2.0] * len(series), columns, options)


def grouped(strengths, **options):
    columns = options.pop("columns")
    runs = [coupled(own, n) for n, own in enumerate(strengths)]
    metadata = pd.DataFrame({"subject": range(len(runs)), **columns})
    return fabisearch.group(runs, metadata, tr=2, **options)


def test_a_row_is_the_matrix_logarithm_and_the_plain_correlations():
    made = study([1] * 4, group=list("aabb"))
    values, upper = made.runs[0].values(), np.triu_indices(N_ROIS, 1)
    parcellation = parcellation_of(made.runs)
    found = connectivity_of(made.comparison.cells, made.runs, parcellation, Progress())
    whitened = np.corrcoef(prewhitened(z_scores(values), np.arange(len(values))).T)
    assert found.tested[0] == pytest.approx(logm(whitened + np.eye(N_ROIS))[upper], abs=1e-4)
    assert found.correlations[0] == pytest.approx(np.corrcoef(values.T)[upper], abs=1e-5)
    inside = np.flatnonzero(np.equal(parcellation.communities, found.community_pairs[0][0]))
    within = np.corrcoef(values[:, inside].T)[np.triu_indices(len(inside), 1)]
    assert found.community_means[0, 0] == pytest.approx(within.mean(), abs=1e-5)


def test_a_planted_difference_is_found_in_its_rois_and_edges_with_its_sign():
    groups = {"group": ["patient"] * 12 + ["control"] * 12}
    found = grouped([1] * 12 + [0] * 12, columns=groups, compare="group:control,patient")
    (whole,) = found.tables["compare_networks"].itertuples()
    assert (whole.contrast, whole.n_subjects) == ("control vs patient", 24)
    assert whole.p_value < 0.01 and 0.01 < whole.effect < 0.2
    assert found.summary.startswith("The networks differ between control and patient")
    rois, edges = found.tables["compare_network_rois"], found.tables["compare_network_edges"]
    assert np.flatnonzero(rois.p_value < 0.005).tolist() == [0, 1, 2]
    assert edges.difference.tolist() == pytest.approx([-0.5] * 3, abs=0.1)
    pair = found.tables["compare_network_connectivity"].nsmallest(1, "p_value").iloc[0]
    assert pair.ci_low < pair.difference < pair.ci_high < 0


def test_a_faint_change_between_two_of_many_communities_is_found_in_the_whole_network():
    communities, runs = np.arange(240) // 12, []
    for n in range(32):
        signals = noise(150, 20, seed=n)
        signals[:, 1] = np.average(signals[:, :2], axis=1, weights=[n < 16, 1])
        signals /= signals.std(axis=0)
        runs.append(0.35 * signals[:, communities] + noise(150, 240, seed=100 + n))
    labels = pd.DataFrame({"name": [f"r{n}" for n in range(240)], "community": communities})
    metadata = pd.DataFrame({"subject": range(32), "group": ["a"] * 16 + ["b"] * 16})
    found = fabisearch.group(runs, metadata, compare="group", labels=labels)
    assert found.tables["compare_networks"].p_value[0] < 0.01


def test_a_scores_difference_is_the_slope_per_unit():
    ages = np.linspace(20, 70, 30)
    correlations = (ages - 20) / 100
    strengths = np.sqrt(correlations / (1 - correlations))
    found = grouped(strengths, columns={"age": ages}, compare="age")
    assert found.summary.startswith("The networks change with age")
    slopes = found.tables["compare_network_edges"].difference
    assert len(slopes) and slopes.tolist() == pytest.approx([0.01] * len(slopes), rel=0.3)
    assert found.plot().subfigs[0].axes[0].get_xlabel() == "age"


def test_three_levels_get_the_test_of_any_difference_and_then_each_pair():
    levels = {"dose": np.repeat(["high", "low", "zero"], 10)}
    table = grouped([1] * 10 + [0] * 20, columns=levels, compare="dose").tables["compare_networks"]
    names = ["high vs low vs zero", "high vs low", "high vs zero", "low vs zero"]
    assert table.contrast.tolist() == names and table.n_subjects.tolist() == [30, 20, 20, 20]
    assert (table.p_value < 0.05).tolist() == [True, True, True, False]
    assert table.p_value[0] == table.p_value.min()


def test_a_covariate_explains_what_a_related_score_would_seem_to():
    ages = np.linspace(0, 1.5, 40)
    columns = {"age": ages, "score": ages + 0.3 * noise(40)}
    plain, adjusted = (
        compared(study(ages, {"compare": "score", "covariates": own}, **columns), 0, 199)
        for own in ((), "age")
    )
    assert plain.p_value < 0.05 < adjusted.p_value


def test_twins_are_not_taken_as_strangers():
    def finds(seed, families):
        series = {
            f"sub-{n}": noise(60, 30, seed=50 * seed + n // 2) + 0.1 * noise(60, 30, seed=n + 999)
            for n in range(20)
        }
        columns = {"score": noise(10, seed=seed).repeat(2), "family_id": np.arange(20) // 2}
        made = NullStudy(series, [2.0] * 20, columns, {"compare": "score", "families": families})
        return compared(made, seed, 99).p_value < 0.05

    assert sum(finds(seed, None) for seed in range(10)) <= 2
    assert sum(finds(seed, "none") for seed in range(10)) >= 5


def test_the_subjects_scores_are_not_fitted_to_their_own_labels():
    def separation(strength, seed):
        series = {f"sub-{n}": coupled(strength * (n < 10), 20 * seed + n) for n in range(20)}
        made = NullStudy(series, [2.0] * 20, {"group": list("a" * 10 + "b" * 10)}, GROUPS)
        scores = compared(made, 0, 39).scores
        return scores[:10].mean() - scores[10:].mean()

    assert abs(np.mean([separation(0, seed) for seed in range(12)])) < 0.5
    assert separation(1, 0) > 1.2


def test_rois_that_some_subjects_lack_are_tested_in_the_rest():
    made = study([1] * 12 + [0] * 12, group=list("a" * 12 + "b" * 12))
    for n, values in enumerate(made.series.values()):
        values[:, 0] *= np.nan if n % 6 == 0 else 1
        values[:, -1] *= np.nan if n > 3 else 1
    (found,) = compared(made, 0, 199).differences
    assert sorted(found.rois[:3]) == [0, 1, 2] and np.isnan(found.roi_p_values[-1])
    assert found.edge_differences[0] == pytest.approx(0.5, abs=0.1)


def test_conditions_within_runs_are_compared_from_their_events(cli):
    Path("events.tsv").write_text("onset\tduration\ttrial_type\n0\t120\t2-back\n120\t120\tmaths\n")
    for n in range(8):
        write_csv(f"sub-{n}.csv", np.vstack([coupled(1.2, n, 63), coupled(0, 50 + n, 63)]))
    cli("extract", *Path().glob("*.csv"), "--tr 2 -o out")
    told = cli("group out --compare trial_type:2-back,maths --events events.tsv --no-report").stdout
    assert told.startswith("The networks differ between 2-back and maths (8 subjects, paired")
    assert "delayed by 5 s" in Path("out/group/methods.txt").read_text("utf-8")


def test_too_few_subjects_get_no_number():
    found = grouped([1] * 3 + [0] * 3, columns={"group": list("aaabbb")}, compare="group")
    assert "compare_networks" not in found.tables and "p =" not in found.summary.split("\n")[0]
    assert found.summary.startswith("The networks were not compared: 6 subjects are too few")


def test_the_roi_map_is_written_in_the_atlas(cli):
    atlas = slabs(N_ROIS)
    save_image("atlas.nii", atlas)
    for n in range(16):
        voxels = np.vstack([np.zeros(60), 100 + coupled(1.5 * (n % 2), n).T])[atlas]
        save_image(f"sub-{n // 2}_task-{'ab'[n % 2]}.nii", voxels.astype(np.float32))
    cli("extract", *Path().glob("sub*.nii"), "--atlas atlas.nii --no-filter -o out")
    cli("group out --compare task --no-report")
    table = rows("out/group/compare_network_rois.csv")
    effects = nib.load("out/group/compare_network_rois_effect.nii.gz").get_fdata()
    significant = nib.load("out/group/compare_network_rois_significant.nii.gz").get_fdata()
    assert effects[atlas == 5].mean() == pytest.approx(float(table[4]["effect"]), rel=1e-4)
    assert set(atlas[significant != 0]) == {1, 2, 3}


def test_eyes_closed_differ_from_open_in_visual_cortex(shared):
    paths = sorted(shared.glob("eyes/*.npy"))
    found = fabisearch.group(paths, compare="task:closed,open", tr=2)
    rois = found.tables["compare_network_rois"].reset_index()
    assert found.summary.startswith("The networks differ between closed and open")
    assert (rois.p_value < 0.05).sum() >= 12
    assert rois.effect.idxmax() + 1 in range(43, 55)  # AAL's occipital regions


def test_rois_are_corrected_over_the_pairs_of_levels_too():
    def smallest_p(seed):
        series = {f"sub-{n}": noise(30, 6, seed=30 * seed + n) for n in range(24)}
        made = NullStudy(series, [2.0] * 24, {"dose": list("abcd") * 6}, {"compare": "dose"})
        return min(one.roi_p_values.min() for one in compared(made, seed, 39).differences)

    assert 0.35 < np.mean([smallest_p(seed) for seed in range(20)]) < 0.7


def test_an_edge_of_a_small_variable_group_keeps_the_level():
    def has_an_edge(seed):
        lengths = [20] * 6 + [200] * 18  # short runs have noisy networks
        series = {f"sub-{n}": noise(own, 8, seed=30 * seed + n) for n, own in enumerate(lengths)}
        made = NullStudy(series, [2.0] * 24, {"group": list("a" * 6 + "b" * 18)}, GROUPS)
        return len(compared(made, seed, 59).leading.edges) > 0

    assert sum(map(has_an_edge, range(20))) <= 4
