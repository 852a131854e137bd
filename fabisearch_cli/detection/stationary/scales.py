"""Derives the lengths that the surrogate test works with from a run's autocorrelation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.core.autocorrelation import decorrelation_time
from fabisearch_cli.detection.stationary.spectrum import spectrum_of

_SHORTEST_UNIT = 35
_DECORRELATION_TIMES_PER_UNIT = 12
# Downsampling leaves this many rows per decorrelation time, or else keeps the band below this
# share of the new Nyquist frequency.
_ROWS_PER_DECORRELATION_TIME = 3
_HIGHEST_FREQUENCY = 0.6
_FEWEST_ROWS_IN_SEGMENT = 8


@dataclass(frozen=True)
class Scales:
    """Lengths in rows: the shortest segment, the unit of all windows, and the rows per average."""

    min_dist: int
    unit: int
    step: int = 1

    def downsampled(self, rows: np.ndarray) -> np.ndarray:
        """Return the means of each `step` consecutive rows, without an incomplete last group."""
        if self.step == 1:
            return rows
        whole = len(rows) // self.step
        return np.asarray(rows[: whole * self.step].reshape(whole, self.step, -1).mean(axis=1))


def shortest_unit(min_dist: int) -> int:
    """Return the unit of the windows in a run with little autocorrelation."""
    return max(min_dist, _SHORTEST_UNIT)


def scales_of(series: np.ndarray, joins: Sequence[int], min_dist: int) -> Scales:
    """Return lengths that cover the same stretch of brain activity at any sampling rate."""
    tau = decorrelation_time(series, joins)
    longest = max(np.split(series, list(joins)), key=len)
    highest_frequency = spectrum_of(longest).high / len(longest)
    step = max(tau / _ROWS_PER_DECORRELATION_TIME, _HIGHEST_FREQUENCY / highest_frequency)
    return Scales(
        min_dist=min_dist,
        unit=max(shortest_unit(min_dist), round(_DECORRELATION_TIMES_PER_UNIT * tau)),
        step=max(int(min(step, min_dist / _FEWEST_ROWS_IN_SEGMENT)), 1),
    )
