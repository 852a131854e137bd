"""Place a table's rows in time: the volumes that it lacks, and where a new recording starts."""

from collections.abc import Mapping, Sequence

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.recording import Joins
from fabisearch_cli.wording import counted, some_of

# A clock that restarts more often than this counts the time within trials.
_SHORTEST_RECORDING = 20
# Times are rounded, so a step may be off by this share of the TR.
_JITTER = 0.3


def joins_in(recordings: Mapping[str, list[str]], clocks: Sequence[np.ndarray]) -> Joins:
    """Return the rows at which the run, session or subject changes, or else a clock restarts."""
    rows: set[int] = set()
    causes = []
    for name, cells in recordings.items():
        changes = [n for n in range(1, len(cells)) if cells[n] != cells[n - 1]]
        if 2 * len(changes) > len(cells) >= 2 * len(set(cells)):
            raise FabisearchError(
                f"the rows of different recordings alternate in column '{name}'; sort the table "
                "by that column and then by time"
            )
        if changes and 2 * len(changes) < len(cells):
            rows.update(changes)
            causes.append(f"column '{name}'")
    for clock in clocks:
        timed = np.flatnonzero(np.isfinite(clock))
        restarts = set(timed[1:][np.diff(clock[timed]) < 0].tolist())
        if restarts - rows and len(clock) >= _SHORTEST_RECORDING * (len(restarts) + 1):
            rows.update(restarts)
            causes.append("a clock that restarts")
    return Joins(tuple(sorted(rows)), " and ".join(dict.fromkeys(causes)))


def volumes_of(
    n_rows: int, clocks: Sequence[np.ndarray], joins: Joins, remarks: Remarks
) -> np.ndarray:
    """Return each row's volume, counting those that a gap in a clock shows to be missing."""
    for clock in clocks:
        steps = np.diff(clock)
        within = (steps > 0) & np.isfinite(steps) & ~np.isin(np.arange(1, n_rows), joins.starts)
        if within.sum() < _SHORTEST_RECORDING:
            continue
        usual = np.quantile(steps[within], 0.5, method="lower")
        strides = np.where(within, steps / steps[within & (abs(steps / usual - 1) < 0.5)].mean(), 1)
        if (strides < 1.5).all() or _is_only_rounded(strides):
            continue
        whole = np.rint(strides).clip(min=1)
        n_missing = int((whole - 1).sum())
        rows = some_of((np.flatnonzero(whole > 1) + 1).tolist())
        if n_missing > n_rows or np.abs(strides - whole).max() > _JITTER:
            remarks.warnings.append(
                f"The times jump unevenly before volume {rows}, but the rows were taken as evenly "
                "spaced. If new recordings start there, give --joins; if volumes are missing, add "
                "rows of n/a."
            )
            break
        remarks.warnings.append(
            f"Gaps in the table's times or volume numbers show {counted(n_missing, 'volume')} to "
            f"be missing (after {rows} rows). They are counted as censored; --no-count-removed "
            "closes the gaps."
        )
        return np.concatenate([[0], np.cumsum(whole)]).astype(int)
    return np.arange(n_rows)


def _is_only_rounded(strides: np.ndarray) -> bool:
    """A TR of 1.2 s in whole seconds has regular long steps, and never leaves a straight line."""
    drift = np.cumsum(strides - strides.mean())
    return bool((strides >= 1.5).sum() >= 5 and np.ptp(drift) < 1.01)
