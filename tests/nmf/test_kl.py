import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev

from fabisearch_cli.nmf import kernel, kl
from fabisearch_cli.nmf.compiling import Compiled, Processor, host
from fabisearch_cli.nmf.fit import EPSILON, random_start
from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.nmf.kl import KLBlock
from fabisearch_cli.runtime import Runtime
from tests.makers import noise, planted

GO_ON = np.zeros(1, dtype=bool)


def iterate(x, y):
    w, h = y[: len(x)], y[len(x) :].T
    h = h * (w.T @ (x / (w @ h))) / w.sum(axis=0)[:, None]
    return np.vstack([w * ((x / (w @ h)) @ h.T) / h.sum(axis=1), h.T]).clip(EPSILON)


def chebyshev_step(x, y, length):
    for s in range(1, 100):
        w0 = 1 + 0.5 / s**2
        t = [Chebyshev.basis(j)(w0) for j in range(s + 1)]
        w1 = t[s] / Chebyshev.basis(s).deriv()(w0)
        if length <= 0.95 * (1 + w0) / w1:
            break
    before = y
    for j in range(1, s + 1):
        plain = iterate(x, y)
        pull = length * w1 * (1 / w0 if j == 1 else 2 * t[j - 1] / t[j])
        moved = y + (j > 1) * t[j - 2] / t[j] * (y - before) + pull * (plain - y)
        before, y = y, np.maximum(moved, np.minimum(y, plain) / 4)
    return y


def naive(x, w, h, iterations, long_steps):
    y, covered = np.vstack([w, h.T]), 0
    while covered < iterations:
        if long_steps and 6 <= covered < iterations - 2:
            length = min(covered // 2, iterations - 2 - covered)
            y, covered = chebyshev_step(x, y, length), covered + length
        else:
            y, covered = iterate(x, y), covered + 1
    fitted = y[: len(x)] @ y[len(x) :].T
    loss = np.sum(x * np.log(np.where(x > 0, x, 1) / fitted) - x + fitted)
    return loss, y[len(x) :].argmax(axis=1)


def check_against_naive(n_rows, n_columns, rank, long_steps, seed=0, processor=None):
    x = (noise(n_rows, n_columns, seed=seed) + 100).astype(np.float32)
    w, h = random_start(x, rank, np.random.default_rng(seed))
    iterations = 150 if long_steps else 30
    fit = KLBlock(x, long_steps, processor).solve(w, h, GO_ON, iterations)
    loss, partition = naive(x.astype(float), w, h, iterations, long_steps)
    assert fit.loss == pytest.approx(loss, rel=1e-3, abs=1e-4)
    assert np.mean(fit.partition == partition) > 0.95
    assert fit.iterations == iterations


SIZES = st.integers(4, 70)


@given(SIZES, SIZES, st.sampled_from([1, 3, 11]), st.booleans(), st.integers(0, 99))
def test_kernel_matches_float64_at_any_shape(n_rows, n_columns, rank, long_steps, seed):
    check_against_naive(n_rows, n_columns, rank, long_steps, seed)


@pytest.mark.parametrize("shape", [(129, 300), (256, 128)])
@pytest.mark.parametrize("processor", [host(), Processor("generic", "")])
def test_kernel_is_right_across_blocks_of_rows_on_any_processor(shape, processor):
    check_against_naive(*shape, rank=11, long_steps=True, processor=processor)


def test_kernel_gives_the_same_loss_in_either_register_layout(monkeypatch):
    x = (noise(150, 140) + 100).astype(np.float32)
    start = random_start(x, 7, np.random.default_rng(0))

    def loss(wide):
        code = Compiled(kernel._UPDATE, lambda *to: kernel.emit_update(*to, 7, wide), host())
        monkeypatch.setattr(kl, "compiled_update", lambda *_: code)
        return KLBlock(x, False).solve(*start, GO_ON, 30).loss

    assert loss(False) == loss(True)


@pytest.mark.parametrize(
    ("rank", "loss", "iterations"),
    [(1, 11.6095868878555, 420), (3, 10.996204034419605, 450), (11, 8.440873882385276, 900)],
)
def test_exact_iterations_give_release_3s_fits(rank, loss, iterations):
    x = (np.random.default_rng(0).integers(-64, 64, (37, 50)) / 32 + 100).astype(np.float32)
    with Runtime(1) as runtime:
        fitter = Fitter("kl", 0, runtime, long_steps=False)
        fit = fitter.fit(fitter.prepare(x), rank, "pinned")
    # One bit of a factor would show; the last bit of a system's logarithm may differ.
    assert (fit.loss, fit.iterations) == (pytest.approx(loss, rel=1e-11), iterations)


def sparse_counts():
    random = np.random.default_rng(0)
    x = random.poisson(random.gamma(0.3, 1, (80, 4)) @ random.gamma(0.3, 1, (4, 100)))
    x[3] = x[:, 7] = 0
    return x


def test_exact_iterations_never_raise_the_loss():
    x = sparse_counts().astype(np.float32)
    w, h = random_start(x, 3, np.random.default_rng(0))
    losses = [KLBlock(x, False).solve(w, h, GO_ON, n).loss for n in (1, 5, 20, 100, 400)]
    assert np.isfinite(losses).all()
    assert (np.diff(losses) < 1e-3).all()


def lowest_and_mean_losses(x, rank):
    x = x.astype(np.float32)
    starts = [random_start(x, rank, np.random.default_rng(seed)) for seed in range(10)]
    blocks = KLBlock(x, True), KLBlock(x, False)
    losses = np.array([[block.solve(*start, GO_ON).loss for block in blocks] for start in starts])
    return losses.min(axis=0), losses.mean(axis=0)


@pytest.mark.parametrize(
    ("x", "rank"),
    [
        (planted((35,)) + 100, 3),
        (noise(35, 60) + 100, 30),
        (sparse_counts(), 5),
        ((planted((60,)) + 10) * 1e-9, 3),
        ((planted((60,)) + 10) * 1e9, 3),
    ],
)
def test_long_steps_end_where_exact_iterations_do(x, rank):
    for long, exact in lowest_and_mean_losses(x, rank):
        assert long == pytest.approx(exact, rel=0.05)


def test_long_steps_make_a_tenth_of_the_iterations_or_fewer():
    plan = kl.stages(True, 2000)
    assert len(plan) <= 200 and plan[:, 2].sum() == 2000


@pytest.mark.parametrize(("long_steps", "latest"), [(False, 420), (True, 460)])
def test_a_fit_stops_after_41_checks_without_a_move(long_steps, latest):
    x = (noise(30, 20) + 100).astype(np.float32)
    fit = KLBlock(x, long_steps).solve(*random_start(x, 1, np.random.default_rng(0)), GO_ON)
    assert 420 <= fit.iterations <= latest


def test_a_cancelled_fit_has_no_loss():
    x = (noise(30, 20) + 100).astype(np.float32)
    fit = KLBlock(x, True).solve(*random_start(x, 3, np.random.default_rng(0)), ~GO_ON)
    assert np.isnan(fit.loss) and fit.iterations == 0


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
    values = pd.read_csv(path, header=None, dtype=str).to_numpy()
    return values[1:].astype(float) if values[0, 0] in ("V1", "1") else values.astype(float)


@pytest.mark.parametrize(
    ("name", "n_rows", "losses", "mean", "spread", "iterations"),
    [
        ("sim2", 100, [9743.621259, 1673.071631, 80.272959], 20.3, 3.6, (550, 950)),
        ("gordfmri", 70, [13398.220172, 6449.0926, 1127.99073], 200.0, 5.1, (2000, 2000)),
    ],
)
@pytest.mark.parametrize("long_steps", [False, True])
def test_fits_agree_with_r(shared, long_steps, name, n_rows, losses, mean, spread, iterations):
    x = load(shared / f"fabisearch-r/{name}.csv")[:n_rows].astype(np.float32)
    w, h = (load(shared / f"nmf-reference/{name}_{factor}0.csv") for factor in "WH")
    block = KLBlock(x, False)
    assert [block.solve(w, h, GO_ON, n).loss for n in (1, 10, 60)] == pytest.approx(
        losses, abs=1e-3
    )
    with Runtime(1) as runtime:
        fitter = Fitter("kl", 0, runtime, long_steps)
        fits = fitter.fit_many(fitter.prepare(x), len(h), 30, "test")
    assert np.mean([fit.loss for fit in fits]) == pytest.approx(mean, abs=spread)
    if not long_steps:
        assert iterations[0] <= np.median([fit.iterations for fit in fits]) <= iterations[1]
