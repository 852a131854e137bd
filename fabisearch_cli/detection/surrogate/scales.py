"""Derives the lengths that the surrogate test works with from a run's autocorrelation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fabisearch_cli.core.autocorrelation import decorrelation_time
from fabisearch_cli.detection.surrogate.spectrum import spectrum_of

_SHORTEST_UNIT = 35
_DECORRELATION_TIMES_PER_UNIT = 10
# Downsampling leaves this many rows per decorrelation time, or else keeps the band below this
# share of the new Nyquist frequency.
_ROWS_PER_DECORRELATION_TIME = 3
_HIGHEST_FREQUENCY = 0.6
_FEWEST_ROWS_IN_SEGMENT = 8
_TRANSIENT = 2


@dataclass(frozen=True)
class Scales:
    """Lengths, in rows."""

    min_dist: int
    unit: int  # of all windows
    step: int = 1  # so many rows are averaged into one
    transient: int = 0  # what a filter's padding disturbs at each end of a recording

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
    spectrum = spectrum_of(longest)
    highest_frequency = spectrum.high / len(longest)
    step = int(max(tau / _ROWS_PER_DECORRELATION_TIME, _HIGHEST_FREQUENCY / highest_frequency, 1))
    return Scales(
        min_dist=min_dist,
        unit=max(min_dist, step * _SHORTEST_UNIT, round(_DECORRELATION_TIMES_PER_UNIT * tau)),
        step=max(min(step, min_dist // _FEWEST_ROWS_IN_SEGMENT), 1),
        transient=min(round(_TRANSIENT * spectrum.decorrelation_time), min_dist // 2),
    )
