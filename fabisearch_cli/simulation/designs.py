"""Generates the eight simulations of Ondrus et al., as their scripts do, and filters them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.inputs.cleaning import IMAGE_BAND_HZ
from fabisearch_cli.runtime.streams import stream

DEFAULT_TR = 2.0


@dataclass(frozen=True)
class Simulation:
    """A series of volumes × ROIs, with its true changes and clusters."""

    values: np.ndarray
    changes: list[tuple[int, int]]  # first and last true position; equal for an abrupt change
    memberships: list[np.ndarray]  # per segment, each ROI's cluster


@dataclass(frozen=True)
class Clustering:
    """Each ROI's cluster, and the correlation matrix that goes with the clusters."""

    membership: np.ndarray
    correlation: np.ndarray

    def shuffled(self, random: np.random.Generator) -> "Clustering":
        """Return the state with its ROIs in random order."""
        order = random.permutation(len(self.membership))
        return Clustering(self.membership[order], self.correlation[np.ix_(order, order)])


def clustered(membership: np.ndarray, between: float | None, inside: float = 0.75) -> Clustering:
    """Build a block correlation matrix; with `between` None, it decays outside the blocks."""
    index = np.arange(len(membership))
    outside = 0.2 ** np.abs(index[:, None] - index) if between is None else between
    correlation = np.where(membership[:, None] == membership, inside, outside)
    np.fill_diagonal(correlation, 1.0)
    return Clustering(membership, correlation)


def _equal(n_rois: int, n_clusters: int, between: float | None, inside: float = 0.75) -> Clustering:
    return clustered(np.arange(n_rois) * n_clusters // n_rois, between, inside)


Noise = Callable[[int, int], np.ndarray]


def abrupt(states: Sequence[Clustering], lengths: Sequence[int], noise: Noise) -> Simulation:
    """Give the rows of one unit-variance noise process each state's correlation in turn."""
    bounds = np.cumsum(lengths)[:-1]
    parts = np.split(noise(sum(lengths), len(states[0].membership)), bounds)
    values = np.vstack([_correlate(part, state) for part, state in zip(parts, states, strict=True)])
    return Simulation(values, [(int(b), int(b)) for b in bounds], [s.membership for s in states])


def _gradual(old: Clustering, new: Clustering, weights: np.ndarray, noise: Noise) -> Simulation:
    share = np.concatenate([np.zeros(100), weights, np.ones(100)])[:, None]
    before, after = (_correlate(noise(len(share), len(s.membership)), s) for s in (old, new))
    values = (1 - share) * before + share * after
    return Simulation(values, [(100, 100 + len(weights))], [old.membership, new.membership])


def _correlate(noise: np.ndarray, state: Clustering) -> np.ndarray:
    return noise @ np.linalg.cholesky(state.correlation).T


def autoregressive(random: np.random.Generator, coefficient: float = 0.0) -> Noise:
    """Return a generator of stationary AR(1) noise of unit variance, white at coefficient 0."""

    def draw(n_rows: int, n_columns: int) -> np.ndarray:
        rows = random.standard_normal((n_rows, n_columns))
        for t in range(1, n_rows if coefficient else 0):
            rows[t] = coefficient * rows[t - 1] + np.sqrt(1 - coefficient**2) * rows[t]
        return rows

    return draw


def simulate(name: str, seed: int, ar: float = 0.0) -> Simulation:
    """Draw one data set of "sim1" to "sim8", with AR(1) coefficient `ar`."""
    random = stream(seed, "simulation", name)
    noise = autoregressive(random, ar)
    two = _equal(400, 2, between=0.2)
    match name:
        case "sim1":
            return abrupt([two], [200], noise)
        case "sim2":
            return abrupt([two, two.shuffled(random)], [100, 100], noise)
        case "sim3":
            thirds, halves = _equal(600, 3, None), _equal(600, 2, None)
            states = [thirds, halves, halves.shuffled(random), thirds.shuffled(random)]
            return abrupt(states, [100] * 4, noise)
        case "sim4":
            states = [clustered(np.arange(800) // run % 2, None) for run in (400, 200, 100)]
            return abrupt(states, [200] * 3, noise)
        case "sim5":
            halves = _equal(200, 2, None)
            return abrupt([halves, halves.shuffled(random), halves], [100] * 3, noise)
        case "sim6":
            seven = _equal(700, 7, None)
            return abrupt([seven, _equal(700, 2, 0.0, inside=0.8), seven], [100] * 3, noise)
        case "sim7":
            weights = 1 / (1 + np.exp(-0.2 * (np.arange(1, 51) - 25)))
            return _gradual(two, two.shuffled(random), weights, noise)
        case "sim8":
            return _gradual(two, two.shuffled(random), np.arange(1, 6) / 5, noise)
    raise KeyError(name)


def band_passed(values: np.ndarray, tr: float = DEFAULT_TR, padding: str = "even") -> np.ndarray:
    """Apply the 4th-order Butterworth filter of Ondrus et al.; odd padding has SciPy's length."""
    from scipy.signal import butter, sosfiltfilt

    sections = butter(4, IMAGE_BAND_HZ, "bandpass", fs=1 / tr, output="sos")
    length = len(values) - 1 if padding == "even" else None
    return np.asarray(sosfiltfilt(sections, values, axis=0, padtype=padding, padlen=length))
