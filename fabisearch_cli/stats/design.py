"""A design: its matrix, its contrast, and the exchangeability blocks of its subjects."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from scipy.linalg import null_space

from fabisearch_cli.stats.linear_model import LinearModel


@dataclass(frozen=True, eq=False)
class Blocks:
    """Which subjects may stand in for each other under the null (Winkler et al., 2015).

    Each array has a number for each subject. Subjects are permuted within `strata`. A family is
    flipped as a whole, or exchanged as a whole with one of the same size and shuffled inside.
    """

    strata: np.ndarray
    families: np.ndarray

    @classmethod
    def of(cls, n_subjects: int, strata: object = None, families: object = None) -> Self:
        """Number any labels; by default there is one stratum of unrelated subjects."""
        return cls(
            np.zeros(n_subjects, dtype=int) if strata is None else _numbered(strata),
            np.arange(n_subjects) if families is None else _numbered(families),
        )

    @property
    def n_families(self) -> int:
        """The number of independent units."""
        return len(np.unique(self.families))

    def take(self, subjects: np.ndarray) -> Self:
        """Return the blocks of some subjects."""
        return self.of(0, self.strata[subjects], self.families[subjects])

    def sign_flips(self, n_draws: int, random: np.random.Generator) -> np.ndarray:
        """Return draws × subjects of ±1, the observed first: all there are, if they are as few."""
        n = self.n_families
        if 2 ** (n - 1) <= n_draws + 1:
            signs = np.array([(1, *rest) for rest in product((1, -1), repeat=n - 1)])
        else:
            signs = np.vstack([np.ones(n), random.choice((1, -1), (n_draws, n))])
        return np.asarray(signs[:, self.families])

    def permutations(self, n_draws: int, random: np.random.Generator) -> np.ndarray:
        """Return draws × subjects of the subjects' numbers, the observed order first."""
        orders = np.tile(np.arange(len(self.families)), (n_draws + 1, 1))
        alike: dict[tuple[int, ...], list[np.ndarray]] = {}
        ranked = np.lexsort((self.strata, self.families))
        for members in np.split(ranked, np.flatnonzero(np.diff(self.families[ranked])) + 1):
            alike.setdefault(tuple(self.strata[members]), []).append(members)
        for strata, families in sorted(alike.items()):
            places = np.array(families)  # families × members
            moved = places[random.permuted(np.tile(np.arange(len(places)), (n_draws, 1)), axis=1)]
            for stratum in set(strata):
                if (inside := np.equal(strata, stratum)).sum() > 1:
                    moved[:, :, inside] = random.permuted(moved[:, :, inside], axis=2)
            orders[1:, places] = moved
        return orders


@dataclass(frozen=True, eq=False)
class Design:
    """A linear model of the subjects' rows, and the one combination of its coefficients to test."""

    matrix: np.ndarray  # subjects × regressors
    contrast: np.ndarray  # a weight for each regressor
    blocks: Blocks
    # For weighted least squares: each subject's standard deviation, by which the rows are divided.
    scales: np.ndarray | None = None

    @classmethod
    def one_sample(cls, n_subjects: int, families: object = None) -> Self:
        """Return the design that tests the subjects' mean."""
        return cls(np.ones((n_subjects, 1)), np.ones(1), Blocks.of(n_subjects, None, families))

    @property
    def is_one_sample(self) -> bool:
        """Whether the mean is tested, by sign flips; any other contrast is by permutations."""
        return bool(np.ptp(self.labels) == 0)

    @cached_property
    def labels(self) -> np.ndarray:
        """What the contrast compares: 1 and -1 for two groups, or the score of a slope."""
        return np.asarray(self.matrix @ self.contrast)

    @cached_property
    def regressor(self) -> np.ndarray:
        """The column whose coefficient, beside `nuisance`, is the contrast's value."""
        return np.asarray(self._weighted @ self.contrast / (self.contrast @ self.contrast))

    @cached_property
    def nuisance(self) -> np.ndarray:
        """The model under the null, subjects × regressors."""
        tested = self.contrast != 0
        rest = self._weighted[:, tested] @ null_space(self.contrast[None, tested])
        return np.column_stack([rest, self._weighted[:, ~tested]])

    @property
    def _weighted(self) -> np.ndarray:
        return self.matrix if self.scales is None else self.matrix / self.scales[:, None]

    def model(self) -> LinearModel:
        """Return the least-squares model of the subjects as they are, without any draws."""
        return LinearModel(self.regressor[None], self.nuisance, self.blocks.families)

    def take(self, subjects: np.ndarray) -> Self:
        """Return the design of some subjects, given by their numbers or by a mask."""
        scales = None if self.scales is None else self.scales[subjects]
        return type(self)(self.matrix[subjects], self.contrast, self.blocks.take(subjects), scales)


def _numbered(labels: object) -> np.ndarray:
    return np.unique(np.asarray(labels), return_inverse=True)[1]
