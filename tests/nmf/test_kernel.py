import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fabisearch_cli.nmf.fit import EPSILON, random_start
from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.nmf.kernel import KLBlock
from fabisearch_cli.runtime import Runtime
from tests.makers import ROOT, noise, planted

GO_ON = np.zeros(1, dtype=bool)


def naive(x, w, h, iterations):
    for iteration in range(1, iterations + 1):
        h = h * (w.T @ (x / (w @ h))) / w.sum(axis=0)[:, None]
        w = w * ((x / (w @ h)) @ h.T) / h.sum(axis=1)
        if iteration % 10 == 0:
            w, h = w.clip(EPSILON), h.clip(EPSILON)
    y = w @ h
    return np.sum(x * np.log(np.where(x > 0, x, 1) / y) - x + y), h.argmax(axis=0)


def check_against_naive(n_rows, n_columns, rank, seed=0):
    x = (noise(n_rows, n_columns, seed=seed) + 100).astype(np.float32)
    w, h = random_start(x, rank, np.random.default_rng(seed))
    fit = KLBlock(x).solve(w, h, GO_ON, 30)
    loss, partition = naive(x.astype(float), w, h, 30)
    assert fit.loss == pytest.approx(loss, rel=1e-3, abs=1e-4)
    assert np.mean(fit.partition == partition) > 0.95


@given(st.integers(4, 70), st.integers(4, 70), st.sampled_from([1, 3, 11]), st.integers(0, 99))
def test_kernel_matches_float64_at_any_shape(n_rows, n_columns, rank, seed):
    check_against_naive(n_rows, n_columns, rank, seed)


@pytest.mark.parametrize("shape", [(129, 300), (256, 128)])
def test_kernel_is_right_across_blocks_of_rows(shape):
    check_against_naive(*shape, rank=11)


def test_kernel_gives_the_same_loss_in_either_register_layout(tmp_path):
    code = """
import sys
from fabisearch_cli.nmf import tiles
emit = tiles.emit_update
tiles.emit_update = lambda builder, values, rank, _: emit(builder, values, rank, sys.argv[1] == "1")
from tests.nmf.test_kernel import *
x = (noise(150, 140) + 100).astype(np.float32)
print(KLBlock(x).solve(*random_start(x, 7, np.random.default_rng(0)), GO_ON, 30).loss)
"""

    def loss(wide):
        cache = {"NUMBA_CACHE_DIR": str(tmp_path / wide)}
        command = [sys.executable, "-c", code, wide]
        return float(subprocess.check_output(command, cwd=ROOT, env=os.environ | cache))

    assert loss("0") == loss("1")


def test_kernel_is_right_when_compiled_for_a_generic_cpu(tmp_path):
    code = "from tests.nmf.test_kernel import *; [check_against_naive(37, 50, r) for r in (3, 20)]"
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, env=os.environ | generic)
    assert run.returncode == 0


def test_loss_never_rises_and_zeros_are_fitted():
    x = np.abs(noise(40, 30)).astype(np.float32)
    x[x < 0.5] = 0
    x[3] = x[:, 7] = 0
    w, h = random_start(x, 3, np.random.default_rng(0))
    losses = [KLBlock(x).solve(w, h, GO_ON, n).loss for n in (1, 5, 20, 100, 400)]
    assert np.isfinite(losses).all()
    assert (np.diff(losses) < 1e-3).all()


def test_a_fit_stops_after_41_checks_without_a_move():
    x = (noise(30, 20) + 100).astype(np.float32)
    assert KLBlock(x).solve(*random_start(x, 1, np.random.default_rng(0)), GO_ON).iterations == 420


@pytest.mark.parametrize("algorithm", ["euclidean", "als", "sparse"])
def test_other_solvers_find_the_two_clusters(algorithm):
    x = planted((60,))
    x = x - x.min()
    with Runtime(1) as runtime:
        fitter = Fitter(algorithm, 0, runtime)
        fit = fitter.fit(fitter.prepare(x), 2, "test")
    assert fit.loss < 0.25 * np.square(x - x.mean(axis=0)).sum()
    assert len(set(fit.partition[:12])) == len(set(fit.partition[12:])) == 1
    assert fit.partition[0] != fit.partition[-1]


def load(path):
    import pandas as pd

    values = pd.read_csv(path, header=None, dtype=str).to_numpy()
    return values[1:].astype(float) if values[0, 0] in ("V1", "1") else values.astype(float)


@pytest.mark.parametrize(
    ("name", "n_rows", "losses", "mean", "spread", "iterations"),
    [
        ("sim2", 100, [9743.621259, 1673.071631, 80.272959], 20.3, 3.6, (550, 950)),
        ("gordfmri", 70, [13398.220172, 6449.0926, 1127.99073], 200.0, 5.1, (2000, 2000)),
    ],
)
def test_fits_agree_with_r(shared, name, n_rows, losses, mean, spread, iterations):
    x = load(shared / f"fabisearch-r/{name}.csv")[:n_rows].astype(np.float32)
    w, h = (load(shared / f"nmf-reference/{name}_{factor}0.csv") for factor in "WH")
    block = KLBlock(x)
    assert [block.solve(w, h, GO_ON, n).loss for n in (1, 10, 60)] == pytest.approx(
        losses, abs=1e-3
    )
    with Runtime() as runtime:
        fits = Fitter("kl", 0, runtime).fit_many(block, len(h), 30, "test")
    assert np.mean([fit.loss for fit in fits]) == pytest.approx(mean, abs=spread)
    assert iterations[0] <= np.median([fit.iterations for fit in fits]) <= iterations[1]
