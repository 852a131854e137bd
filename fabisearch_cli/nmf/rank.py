"""Chooses the rank: by the losses of shuffled data (Ondrus et al.), or by parallel analysis."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.nmf.fit import HIGHEST_RANK, Block
from fabisearch_cli.nmf.fitter import Fitter
from fabisearch_cli.runtime.streams import stream

EARLY_ITERATIONS = 150
_FEWEST_FINISHED = 8
_FIRST_STARTS = 2
_CLEAR_RANGES = 2
_SURROGATES = 3


@dataclass(frozen=True)
class RankEstimate:
    """A rank, and the loss curves that led to it.

    Attributes
    ----------
    rank : int
        The number of factors.
    losses : tuple of float
        The loss at ranks 1, 2, …; empty if the rank was not searched for.
    shuffled_losses : tuple of float
        The same for the series with its entries shuffled.

    Examples
    --------
    >>> import numpy as np
    >>> from fabisearch_cli import estimate_rank
    >>> estimate_rank(np.random.default_rng(0).normal(size=(80, 8)), rank=3)
    RankEstimate(rank=3, losses=(), shuffled_losses=())
    """

    rank: int
    losses: tuple[float, ...] = ()
    shuffled_losses: tuple[float, ...] = ()


def highest_rank(shortest_block: int, n_rois: int) -> int:
    """Return the highest rank that a block of so many rows and ROIs can be fitted at."""
    return min(shortest_block - 1, n_rois - 1, HIGHEST_RANK)


def parallel_analysis_rank(series: np.ndarray, highest: int, seed: int) -> int:
    """Count the components that beat unrelated ROIs of the same spectra, and one for the shift.

    This is Horn's parallel analysis of rows × ROIs, for methods that fit no NMF. Flipping signs of
    each ROI's cosine components on their own keeps its autocorrelation, which alone would make some
    singular values large.
    """
    from scipy.fft import dct

    components = dct((series - series.mean(axis=0)) / series.std(axis=0), axis=0, norm="ortho")
    random = stream(seed, "quick rank")
    by_chance = np.max(
        [_power(components * random.choice([-1, 1], components.shape)) for _ in range(_SURROGATES)],
        axis=0,
    )
    n_real = int(np.cumprod(_power(components) > by_chance).sum())
    return int(np.clip(n_real + 1, 2, highest))


def _power(matrix: np.ndarray) -> np.ndarray:
    gram = matrix @ matrix.T if len(matrix) < matrix.shape[1] else matrix.T @ matrix
    return np.asarray(np.linalg.eigvalsh(gram)[::-1])


def search_rank(
    values: np.ndarray, highest: int, n_runs: int, fitter: Fitter, quick: bool = False
) -> RankEstimate:
    """Add factors while they lower the loss of the data more than that of shuffled data.

    A `quick` search finishes only the promising starts, and as many again before it ends.
    On shuffled data all starts end alike, so two do where the comparison is clear.
    """
    shuffled = stream(fitter.seed, "rank shuffle").permutation(values.ravel()).reshape(values.shape)
    quick = quick and fitter.algorithm == "kl"
    own = _Curve("rank", fitter.prepare(values), n_runs, fitter, quick)
    by_chance = _Curve("rank of shuffled", fitter.prepare(shuffled), n_runs, fitter, quick)

    def margin(rank: int) -> float:
        return own.drop(rank) - by_chance.drop(rank)

    for rank in range(1, highest + 1):
        fitter.runtime.progress.stage(f"Trying rank {rank}", own.work + (0 if quick else n_runs))
        own.screen(rank)
        by_chance.begin(rank)
        if rank > 1 and abs(margin(rank)) < _CLEAR_RANGES * by_chance.spread(rank):
            by_chance.screen(rank - 1)
            by_chance.screen(rank)
        # With no second batch the ranks come out lower than the full search's; with all, higher.
        if rank > 1 and margin(rank) <= 0:
            own.finish_more(rank)
        if rank > 1 and margin(rank) <= 0:
            break
    return RankEstimate(len(own.lowest), own.lowest, by_chance.lowest)


class _Curve:
    """A matrix's lowest loss at each rank."""

    def __init__(self, name: str, block: Block, n_runs: int, fitter: Fitter, quick: bool) -> None:
        self._name, self._block, self._fitter, self._n_runs = name, block, fitter, n_runs
        self._n_first = min(_FIRST_STARTS, n_runs) if quick else n_runs
        self._n_finished = min(max(n_runs // 6, _FEWEST_FINISHED), n_runs) if quick else n_runs
        self._losses: dict[int, dict[int, float]] = defaultdict(dict)
        self._waiting: dict[int, list[int]] = {}
        self.work = self._n_finished + self._n_first * quick

    @property
    def lowest(self) -> tuple[float, ...]:
        return tuple(min(losses.values()) for losses in self._losses.values())

    def drop(self, rank: int) -> float:
        return self.lowest[rank - 2] - self.lowest[rank - 1]

    def spread(self, rank: int) -> float:
        """Return the range of the starts' losses, at this rank or the one before."""
        return max(float(np.ptp(list(self._losses[r].values()))) for r in (rank - 1, rank))

    def begin(self, rank: int) -> None:
        # At rank 1 every start reaches the same optimum.
        self._finish(rank, range(self._n_first if rank > 1 else 1))

    def screen(self, rank: int) -> None:
        if rank == 1:
            self.begin(rank)
        elif rank not in self._waiting:
            self._waiting[rank] = self._by_promise(rank)
            self.finish_more(rank)

    def finish_more(self, rank: int) -> None:
        waiting = self._waiting[rank]
        self._waiting[rank] = waiting[self._n_finished :]
        self._finish(rank, waiting[: self._n_finished])

    def _by_promise(self, rank: int) -> list[int]:
        """Return the starts, those whose loss is highest early on first.

        After the shift, most starts settle at once into fitting the constant, and then creep.
        Those that are slow to settle keep their factors apart, and end lowest.
        """
        if self._n_finished == self._n_runs:
            return list(range(self._n_runs))
        fitter = self._fitter

        def early_loss(start: int) -> float:
            return fitter.fit(self._block, rank, self._name, start, most=EARLY_ITERATIONS).loss

        trials = [fitter.runtime.submit(early_loss, start) for start in range(self._n_runs)]
        return sorted(range(self._n_runs), key=lambda start: -trials[start].result())

    def _finish(self, rank: int, starts: Iterable[int]) -> None:
        fitter, known = self._fitter, self._losses[rank]
        new = [start for start in starts if start not in known]
        fits = fitter.runtime.map(lambda n: fitter.fit(self._block, rank, self._name, n), new)
        known.update(zip(new, (fit.loss for fit in fits), strict=True))
