"""Declare the measures of a run, and compute them.

A declaration in `MEASURES` is all that a measure needs. It then has its column in measures.csv, is
compared by `--compare`, gets its reliability, and appears in the report and its methods.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from fabisearch_cli.core.run import WHO_COLUMNS, Run, by_condition
from fabisearch_cli.results.tables import Filled, Table
from fabisearch_cli.study.clock import common_tr
from fabisearch_cli.study.state_analysis import FEWEST_CHANGING, StateAnalysis, share_changing
from fabisearch_cli.study.visits import RunStates

# What a measure is computed from. "segments" are change points, but in most of the runs.
Need = Literal["series", "change points", "segments", "states", "shared change points"]
# With change points in fewer subjects, no relabelling makes their rate differ at p < 0.05.
_FEWEST_WITH_CHANGES = 6


@dataclass(frozen=True, eq=False)
class RunFacts:
    """A run and what the study found in it: all that a measure is computed from."""

    run: Run
    states: Any  # its `RunStates`, for a measure that needs them
    lag: float  # in volumes

    @property
    def n_change_points(self) -> int:
        """The number of the run's own change points."""
        return len(self.run.change_points or ())

    @property
    def n_volumes(self) -> int:
        """The run's length, from its first usable volume to its last."""
        return int(np.ptp(self.run.timeline.kept)) + 1

    @property
    def tr(self) -> float:
        """NaN if it is unknown, as all times then are."""
        return self.run.timeline.tr or np.nan

    def has(self, need: Need) -> bool:
        """Tell whether the run has what a measure needs."""
        return {
            "series": self.run.has_series,
            "states": self.states is not None,
            "shared change points": not np.isnan(self.lag),
        }.get(need, self.run.change_points is not None)


@dataclass(frozen=True)
class Measure:
    """Declares a number for each run; or, if it needs states, one for each run and state."""

    name: str  # its column
    label: str  # in words; {state} stands for the state's number
    unit: str
    sentence: str  # its definition, for the methods section and the manual
    of: Callable[[RunFacts], Any]
    _: KW_ONLY
    needs: Need = "series"
    tested: Literal["always", "with a TR", "without a TR", "never"] = "always"
    length_power: int = 0  # 1 for a duration and -1 for a rate, which follow the run's length

    def __reduce__(self) -> tuple[Callable[[str], "Measure"], tuple[str]]:
        """Pickle by name, since a lambda cannot be."""
        return _declared, (self.name,)


_RATE = "The rate of change points was their number over the run's duration."
_LENGTH = "Mean segment length was the run's duration over its number of segments."
_DWELL = "Dwell time was the mean duration of an uninterrupted visit to a state."
_LAG = "A run's lag was its mean delay at the shared change points, against the other subjects."
# New measures go last, as their columns do.
MEASURES = (
    Measure(
        "n_change_points", "change points", "", "The number of the run's own change points.",
        lambda facts: facts.n_change_points,
        needs="change points", tested="never",
    ),
    Measure(
        "changes_per_minute", "change points per minute", "", _RATE,
        lambda facts: 60 * facts.n_change_points / (facts.n_volumes * facts.tr),
        needs="change points", tested="with a TR", length_power=-1,
    ),
    Measure(
        "mean_segment_s", "mean segment length", "s", _LENGTH,
        lambda facts: facts.n_volumes / len(facts.run.segments) * facts.tr,
        needs="segments", tested="with a TR", length_power=1,
    ),
    Measure(
        "mean_fd", "head motion", "mm", "The mean framewise displacement.",
        lambda facts: mean_displacement([facts.run]),
        tested="never",
    ),
    Measure(
        "changes_per_100_volumes", "change points per 100 volumes", "", _RATE,
        lambda facts: 100 * facts.n_change_points / facts.n_volumes,
        needs="change points", tested="without a TR", length_power=-1,
    ),
    Measure(
        "mean_segment_volumes", "mean segment length", "volumes", _LENGTH,
        lambda facts: facts.n_volumes / len(facts.run.segments),
        needs="segments", tested="without a TR", length_power=1,
    ),
    Measure(
        "occupancy", "occupancy of state {state}", "",
        "Occupancy was the share of a run's usable volumes in a state.",
        lambda facts: facts.states.occupancy,
        needs="states",
    ),
    Measure(
        "dwell_s", "dwell time in state {state}", "s", _DWELL,
        lambda facts: facts.states.dwell_volumes * facts.tr,
        needs="states", tested="with a TR", length_power=1,
    ),
    Measure(
        "n_visits", "visits to state {state}", "", "The number of uninterrupted stays in a state.",
        lambda facts: facts.states.n_visits,
        needs="states", tested="never",
    ),
    Measure(
        "dwell_volumes", "dwell time in state {state}", "volumes", _DWELL,
        lambda facts: facts.states.dwell_volumes,
        needs="states", tested="without a TR", length_power=1,
    ),
    Measure(
        "lag_s", "lag at the shared change points", "s", _LAG,
        lambda facts: facts.lag * facts.tr,
        needs="shared change points", tested="with a TR",
    ),
    Measure(
        "lag_volumes", "lag at the shared change points", "volumes", _LAG,
        lambda facts: facts.lag,
        needs="shared change points", tested="without a TR",
    ),
)  # fmt: skip
_OF_RUNS = {measure.name: measure for measure in MEASURES if measure.needs != "states"}
_OF_STATES = {measure.name: measure for measure in MEASURES if measure.needs == "states"}

RUN_MEASURES = Table(
    "measures.csv",
    "Each run's measures. Without a TR, those in volumes stand in for those in seconds.",
    (*WHO_COLUMNS, *_OF_RUNS),
    notes={"lag_s, lag_volumes": "Positive if the run changes later than the others"},
)
STATE_MEASURES = Table(
    "state_measures.csv", "Each run's measures of each state.", (*WHO_COLUMNS, "state", *_OF_STATES)
)


@dataclass(frozen=True)
class Quantity:
    """A measure, of one state if it needs states."""

    measure: Measure
    state: int | None = None

    @property
    def label(self) -> str:
        """The quantity in words."""
        return self.measure.label.format(state=self.state)

    @property
    def title(self) -> str:
        """The label with its unit, as an axis or a table has it."""
        unit = self.measure.unit
        return self.label[0].upper() + self.label[1:] + f" ({unit})" * bool(unit)


@dataclass(frozen=True, eq=False)
class Measurements:
    """The values of every measure, for the runs that have what it needs."""

    facts: dict[Run, RunFacts]
    values: dict[Quantity, dict[Run, Any]]
    states_recur: bool

    def estimable(self, runs: Sequence[Run]) -> list[Quantity]:
        """List the quantities that can be tested in these runs.

        Without change points a segment's length restates the run's, and without switches a state's
        occupancy restates the run's mean connectivity.
        """
        facts = [self.facts[run] for run in runs]
        searched = [one.run for one in facts if one.has("segments")]
        states: list[RunStates] = [one.states for one in facts if one.states]
        # Where states recur, it may be that only one condition or group changes.
        has_segments = share_changing(searched) >= FEWEST_CHANGING * (2 - self.states_recur)
        n_changing = len({run.subject for run in searched if run.change_points})
        n_switching = sum(own.transitions.any() for own in states)
        is_met = {
            "change points": has_segments or n_changing >= _FEWEST_WITH_CHANGES,
            "segments": has_segments,
            "states": has_segments and n_switching >= FEWEST_CHANGING * len(states),
        }
        clock = "with a TR" if all(run.timeline.tr for run in runs) else "without a TR"
        return [
            quantity
            for quantity, values in self.values.items()
            if quantity.measure.tested in ("always", clock)
            and is_met.get(quantity.measure.needs, True)
            and not values.keys().isdisjoint(runs)
        ]

    def duration(self, run: Run) -> float:
        """Return a run's length in seconds, or in volumes without a TR."""
        return self.facts[run].n_volumes * (run.timeline.tr or 1)

    def means(
        self, quantities: Sequence[Quantity], cells: Sequence[Sequence[Run]], length: float = 0
    ) -> np.ndarray:
        """Average over each cell's runs, as cells × quantities; NaN where none has a value.

        With a `length`, each run is first stretched to that duration.
        """
        means = np.full((len(cells), len(quantities)), np.nan)
        for row, runs in zip(means, cells, strict=True):
            stretch = np.array([length / self.duration(run) if length else 1.0 for run in runs])
            for column, quantity in enumerate(quantities):
                own = np.array([self.values[quantity].get(run) for run in runs], dtype=float)
                if (known := ~np.isnan(own)).any():
                    row[column] = (own * stretch**quantity.measure.length_power)[known].mean()
        return means


def _declared(name: str) -> Measure:
    return (_OF_RUNS | _OF_STATES)[name]


def measure_runs(
    runs: Sequence[Run], states: StateAnalysis | None, lags: Mapping[Run, float]
) -> Measurements:
    """Compute every measure. `lags` are in seconds, or in volumes in a condition without a TR."""
    visited = states.runs if states else {}
    has_tr = {condition: common_tr(own) for condition, own in by_condition(runs).items()}
    facts = {
        run: RunFacts(run, visited.get(run), lags.get(run, np.nan) / (unit or 1))
        for run in runs
        for unit in [has_tr[run.condition] and run.timeline.tr]
    }
    values: dict[Quantity, dict[Run, Any]] = {}
    for measure in MEASURES:
        found = {run: measure.of(own) for run, own in facts.items() if own.has(measure.needs)}
        if measure.needs != "states":
            values[Quantity(measure)] = found
            continue
        for n in range(len(states.states) if states else 0):
            values[Quantity(measure, n + 1)] = {run: own[n] for run, own in found.items()}
    return Measurements(facts, values, bool(states and states.recur))


def measure_tables(measured: Measurements) -> list[Filled]:
    """Return the tables of the runs' measures; none if there is only head motion to give."""
    rows: dict[tuple[Run, int | None], dict[str, object]] = {}
    numbers = dict.fromkeys(quantity.state for quantity in measured.values)
    for quantity, values in measured.values.items():
        for run, value in values.items():
            who: dict[str, object] = dict(
                zip(WHO_COLUMNS, run.who, strict=True), state=quantity.state
            )
            rows.setdefault((run, quantity.state), who)[quantity.measure.name] = value
    ordered = [rows[run, n] for run in measured.facts for n in numbers if (run, n) in rows]
    tables: list[Filled] = []
    if any(values and one.measure.tested != "never" for one, values in measured.values.items()):
        tables.append(RUN_MEASURES.of(row for row in ordered if not row["state"]))
    if any(facts.has("segments") for facts in measured.facts.values()):
        tables.append(STATE_MEASURES.of(row for row in ordered if row["state"]))
    return tables


def mean_displacement(runs: Sequence[Run]) -> float | None:
    """Average the framewise displacement within and then over runs; None unless all have it."""
    traces = [run.displacement for run in runs]
    known = [trace for trace in traces if trace is not None and np.isfinite(trace).any()]
    return float(np.mean([np.nanmean(t) for t in known])) if len(known) == len(traces) else None
