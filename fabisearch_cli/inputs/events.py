"""Find and read a run's BIDS events, in seconds from its start."""

import math
import os
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from unicodedata import normalize

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.errors import FabisearchError, error_context
from fabisearch_cli.inputs.bids import dataset_root, entities, inherited, raw_datasets
from fabisearch_cli.inputs.tables.cells import as_key, decimal_mark, to_number, to_seconds
from fabisearch_cli.inputs.tables.grid import Grid, read_grid
from fabisearch_cli.settings import Settings
from fabisearch_cli.wording import counted, some_of

_NAME_HEADINGS = ("trial_type", "trialtype", "condition", "event_type", "event", "type", "name")
_TIME_HEADING = re.compile(
    r"(onset|duration)(?:_in)?(?:_(?:s|secs?|seconds|(ms|msecs?|milliseconds)|(mins?|minutes)))?"
)
_ENDING = "_events.tsv"
# Events that span this many times the run's length, and fit it in milliseconds, are in those.
_MILLISECOND_SPAN = 100
# Beside onsets in milliseconds, durations that never pass this are in seconds.
_LONGEST_IN_SECONDS = 60


def events_of(source: Path | None, settings: Settings) -> Path | None:
    """Return the events file that is given, or that applies to the run by BIDS inheritance.

    `--events` may be a data set's folder, or a run's own file that a more general one stands for.
    """
    if settings.events == "none":
        return None
    given = Path(settings.events) if settings.events else None
    if given and given.is_dir() and source and "sub" in entities(source):
        return _inherited(entities(source), given) or given
    if given and not os.path.lexists(given) and given.name.endswith(_ENDING):
        return _inherited(entities(given), dataset_root(given), given.parent) or given
    if given or source is None or not {"sub", "task"} <= entities(source).keys():
        return given
    root = dataset_root(source)
    found = (_inherited(entities(source), raw) for raw in raw_datasets(root))
    return _inherited(entities(source), root, source.parent) or next(filter(None, found), None)


def _inherited(own: dict[str, str], root: Path, beside: Path | None = None) -> Path | None:
    """Of tables, BIDS takes only the applicable file that is lowest in the hierarchy."""
    for path in reversed(inherited(own, root, _ENDING, beside)):
        # Our own results list their segments as events.
        if not path.with_name(path.name.replace(_ENDING, "_segments.csv")).exists():
            # DataLad leaves a broken link for content that was not fetched.
            return path if path.is_file() and path.stat().st_size else None
    return None


def read_events(
    path: Path,
    remarks: Remarks,
    encoding: str | None = None,
    run_seconds: float | None = None,
    decimal: str | None = None,
) -> tuple[Event, ...]:
    """Read events in seconds. With the run's length, check their units and origin against it."""
    with error_context(path):
        grid = read_grid(path, remarks, encoding)
        headings = [[_heading(cell)[0] for cell in row] for row in grid.rows]
        top = next((n for n, row in enumerate(headings) if "onset" in row), None)
        if top is None:
            raise FabisearchError("it has no column 'onset'; give a BIDS events file, in seconds")
        name = _name_column(path, headings[top], remarks)
        units = dict(map(_heading, grid.rows[top]))
        rows = [_row(grid, n, headings[top]) for n in range(top + 1, len(grid.rows))]
        times = [(row.get("onset", ""), row.get("duration", "")) for row in rows]
        decimal = decimal_mark((cell for pair in times for cell in pair), grid.delimiter, decimal)
        events = []
        for line, row in zip(grid.lines[top + 1 :], rows, strict=True):
            onset, duration = (
                _seconds(row.get(key, ""), decimal, units.get(key, 1))
                for key in ("onset", "duration")
            )
            if onset is None or duration is None or math.isinf(onset) or math.isinf(duration):
                raise FabisearchError(f"row {line} has no valid onset and duration; give seconds")
            if not math.isnan(onset):
                duration = 0.0 if math.isnan(duration) else duration
                events.append(Event(onset, duration, row.get(name) or "event"))
        if not events or len(events) < len(rows):
            remarks.warnings.append(
                f"{path.name} has {counted(len(events), 'event')} with an onset, in "
                f"{counted(len(rows), 'row')}."
            )
    spellings = {event.name: as_key(normalize("NFKC", event.name)) for event in events}
    counts = Counter(filter(None, spellings.values()))
    if alike := [name for name, key in spellings.items() if counts[key] > 1]:
        remarks.warnings.append(f"In {path.name}, {some_of(alike)} count as different conditions.")
    if events and run_seconds:
        events = _within_run(events, run_seconds, path.name, remarks)
    return tuple(events)


def _within_run(events: list[Event], length: float, name: str, remarks: Remarks) -> list[Event]:
    first, last = min(e.onset for e in events), max(e.onset for e in events)
    longest = max(event.duration for event in events)
    reach = f"The onsets in {name} reach {last:.10g}, and the run lasts {length:g} s"
    in_milliseconds = _MILLISECOND_SPAN * length < last <= 1000 * length
    if in_milliseconds and max(last - first, longest) > 2 * length:
        per_second = 1000 if longest > _LONGEST_IN_SECONDS else 1
        also = " and durations" if per_second > 1 else ""
        remarks.warnings.append(f"{reach}, so the onsets{also} were read as milliseconds.")
        return [Event(e.onset / 1000, e.duration / per_second, e.name) for e in events]
    if first >= length:
        remarks.warnings.append(
            f"{reach}. No event lies within it, so none was used. If they follow the wall clock, "
            "subtract the time of the first volume; give seconds from the start of the run."
        )
        return []
    if late := sum(event.onset > length for event in events):
        remarks.warnings.append(
            f"{reach}: {late} of {len(events)} events begin after its end. Check that they are "
            "this run's and in seconds, not milliseconds, and check the TR."
        )
    elif 2 * length < longest <= 1000 * length:
        remarks.warnings.append(
            f"The durations in {name} reach {longest:.10g}, and the run lasts {length:g} s, so "
            "they were read as milliseconds."
        )
        return [replace(event, duration=event.duration / 1000) for event in events]
    return events


def _seconds(cell: str, decimal: str, unit: float) -> float | None:
    number = to_number(cell, decimal)
    if number is None:
        return to_seconds(cell) if ":" in cell else None
    return number if unit == 1 else round(number * unit, 9)


def _heading(cell: str) -> tuple[str, float]:
    """As BIDS spells it, and the seconds in its unit: Onset (ms) is onset, in 0.001 s."""
    if match := _TIME_HEADING.fullmatch(as_key(cell)):
        return match[1], 1e-3 if match[2] else 60 if match[3] else 1
    return as_key(cell), 1


def _name_column(path: Path, headings: list[str], remarks: Remarks) -> str:
    others = [heading for heading in headings if heading not in ("", "onset", "duration")]
    if "duration" not in headings and (unclear := [h for h in others if h.startswith("dur")]):
        raise FabisearchError(f"it has a column {unclear[0]}; give 'duration', in seconds")
    name = next((heading for heading in _NAME_HEADINGS if heading in others), None)
    if name is None and others:
        remarks.warnings.append(
            f"{path.name} has no column trial_type, so its events have no names. If they are in "
            f"one of {some_of(others)}, rename that."
        )
    return name or _NAME_HEADINGS[0]


def _row(grid: Grid, number: int, headings: list[str]) -> dict[str, str]:
    cells = grid.rows[number]
    if any(cells[len(headings) :]):
        raise FabisearchError(
            f"row {grid.lines[number]} has more cells than the header; separate them by tabs"
        )
    return dict(zip(headings, cells, strict=False))
