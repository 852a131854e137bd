"""Do the multitask study's states match its four tasks, beside a tuned HMM and sliding windows?

Usage: python -m benchmarks.multitask_states MULTITASK CACHE [DRAWS]

Each draw cuts the runs at random offsets, so that timing gives nothing away. The peers are told
that there are four states, and get the settings that score best on the first draw. They need
hmmlearn. Finished steps are kept in the folder CACHE; delete it after changing the detector.
"""

import sys
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path

import numpy as np
from joblib import Memory
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

import fabisearch_cli
from benchmarks.common import SWITCHES, print_table, runs_in
from fabisearch_cli.core.signals import z_scores
from fabisearch_cli.intersubject.whitening import prewhitened, spatial_whitener
from fabisearch_cli.states.estimate import estimate_states
from fabisearch_cli.states.features import SegmentedRun

TASKS = np.array([0, 1, 2, 3, 1, 0, 3, 2])  # rest, 2-back, video, maths
TR, LENGTH, N_TASKS = 1.5, 817, 4
Runs = Sequence[np.ndarray]


def scanned(values: np.ndarray, tr: float) -> list[int]:
    """Return the change points that `--method scan` finds in volumes × ROIs."""
    found = fabisearch_cli.detect(
        values, method="scan", tr=tr, networks=False, transpose=False, jobs=1
    )
    return list(found.change_points)


def components(runs: Runs, n_components: int, whitened: bool) -> list[np.ndarray]:
    """Reduce the runs as the peers usually do, or with fabisearch's whitening of each subject."""
    series = [z_scores(run) for run in runs]
    if whitened:
        series = [prewhitened(run, np.arange(len(run))) for run in series]
        series = [run @ spatial_whitener([run]) for run in series]
    scores = PCA(n_components, random_state=0).fit_transform(np.concatenate(series))
    return np.split(scores.astype(float) / scores.std(), len(runs))


def hmm(runs: Runs, n_components: int, whitened: bool, stay: float) -> np.ndarray:
    """Fit a zero-mean Gaussian HMM, with a fixed chance `stay` of staying in a state.

    Left to itself an HMM finds the subjects. So each subject's components get the identity as
    their covariance, and the fit starts from the sliding windows' states.
    """
    from hmmlearn.hmm import GaussianHMM

    parts = []
    for own in components(runs, n_components, whitened):
        left, _, right = np.linalg.svd(own, full_matrices=False)
        parts.append(np.sqrt(len(own)) * left @ right)
    scores, lengths = np.concatenate(parts), [LENGTH] * len(runs)
    start = sliding_windows(runs, n_components, whitened, 60)
    model = GaussianHMM(N_TASKS, "full", n_iter=30, tol=1, params="smc", init_params="s")
    model.means_weight = 1e9  # holds the means at their prior, which is 0
    model.random_state, model.means_ = 0, np.zeros((N_TASKS, n_components))
    model.covars_ = np.array([np.cov(scores[start == n].T) for n in range(N_TASKS)])
    leave = (1 - stay) / (N_TASKS - 1)
    model.transmat_ = leave + (1 - N_TASKS * leave) * np.eye(N_TASKS)
    return np.asarray(model.fit(scores, lengths).predict(scores, lengths))


def sliding_windows(runs: Runs, n_components: int, whitened: bool, width: int) -> np.ndarray:
    """Cluster subject-demeaned correlations in windows, centred on every fifth volume."""
    pairs, windows = np.triu_indices(n_components, 1), []
    for run in components(runs, n_components, whitened):
        starts = np.clip(np.arange(2, LENGTH + 2, 5) - width // 2, 0, LENGTH - width)
        own = np.arctanh([np.corrcoef(run[a : a + width].T)[pairs] for a in starts])
        windows.append(own - own.mean(axis=0))
    labels = KMeans(N_TASKS, n_init=10, random_state=0).fit_predict(np.concatenate(windows))
    return np.repeat(labels.reshape(len(runs), -1), 5, axis=1)[:, :LENGTH].ravel()


PEERS: dict[str, tuple[Callable[..., np.ndarray], Sequence[float]]] = {
    "Gaussian HMM": (hmm, (0.99, 1 - 1e-5, 1 - 1e-10)),
    "Sliding windows": (sliding_windows, (40, 60, 100)),
}


def states_by_volume(runs: Runs, points: Sequence[Sequence[int]]) -> tuple[np.ndarray, int]:
    """Return each volume's state, and the number of states that was chosen."""
    segmented = [
        SegmentedRun(n, run.copy, np.arange(LENGTH), tuple(np.diff([0, *own, LENGTH])), TR)
        for n, (run, own) in enumerate(zip(runs, points, strict=True))
    ]
    found = estimate_states(segmented, None, 0)
    return np.concatenate(found.paths), found.n_states


def best_possible(tasks: Runs, points: Sequence[Sequence[int]]) -> np.ndarray:
    """Give each segment its commonest task."""
    parts = [part for own, cuts in zip(tasks, points, strict=True) for part in np.split(own, cuts)]
    return np.concatenate([np.full(len(part), np.bincount(part).argmax()) for part in parts])


def main(folder: str, cache: str, n_draws: str = "5") -> None:
    whole, cached = runs_in(Path(folder), "*.netts"), Memory(cache, verbose=0).cache
    scores: dict[str, list[float]] = {}
    tuned: dict[tuple[str, bool], tuple[int, bool, float]] = {}
    chosen = []
    for draw in range(int(n_draws)):
        offsets = np.random.default_rng(draw).integers(len(whole[0]) - LENGTH + 1, size=len(whole))
        runs = [run[a : a + LENGTH] for run, a in zip(whole, offsets, strict=True)]
        tasks = [TASKS[np.searchsorted(SWITCHES, np.arange(LENGTH) + a, "right")] for a in offsets]
        truth = np.concatenate(tasks)
        points = [cached(scanned)(run, TR) for run in runs]
        true_points = [[c - a for c in SWITCHES if 20 < c - a < LENGTH - 20] for a in offsets]
        labels, n_states = states_by_volume(runs, points)
        chosen.append(n_states)
        found = {
            "fabisearch": labels,
            "The best labels for its segments, undecoded": best_possible(tasks, points),
            "fabisearch, given the true change points": states_by_volume(runs, true_points)[0],
        }
        for (name, (peer, options)), whitened in product(PEERS.items(), (False, True)):
            if draw == 0:
                grid = list(product((8, 16, 32), [whitened], options))
                fits = [adjusted_rand_score(truth, cached(peer)(runs, *one)) for one in grid]
                tuned[name, whitened] = grid[int(np.argmax(fits))]
            label = f"{name}{', after our whitening' * whitened} {tuned[name, whitened][::2]}"
            found[label] = cached(peer)(runs, *tuned[name, whitened])
        for name, own in found.items():
            scores.setdefault(name, []).append(adjusted_rand_score(truth, own))
    print(f"Numbers of states chosen: {chosen}")
    print_table(
        ["Method (components, setting)", "Mean ARI by volume", "Range"],
        (
            [name, f"{np.mean(s):.2f}", f"{min(s):.2f} to {max(s):.2f}"]
            for name, s in scores.items()
        ),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
