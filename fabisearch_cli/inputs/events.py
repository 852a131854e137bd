"""BIDS events, to draw beside the change points."""

import math
import re
from pathlib import Path

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.errors import FabisearchError, about
from fabisearch_cli.inputs.tables.cells import decimal_mark, to_number
from fabisearch_cli.inputs.tables.grid import Grid, read_grid
from fabisearch_cli.wording import counted, some_of

_NAME_HEADINGS = ("trial_type", "trialtype", "condition", "event_type", "event", "type", "name")


def read_events(path: Path, remarks: Remarks, encoding: str | None = None) -> tuple[Event, ...]:
    with about(path):
        grid = read_grid(path, remarks, encoding)
        headings = [[_heading(cell) for cell in row] for row in grid.rows]
        top = next((n for n, row in enumerate(headings) if "onset" in row), None)
        if top is None:
            raise FabisearchError("it has no column 'onset'; give a BIDS events file, in seconds")
        name = _name_column(path, headings[top], remarks)
        rows = [_row(grid, n, headings[top]) for n in range(top + 1, len(grid.rows))]
        times = [(row.get("onset", ""), row.get("duration", "")) for row in rows]
        decimal = decimal_mark((cell for pair in times for cell in pair), grid.delimiter)
        events = []
        for line, row, pair in zip(grid.lines[top + 1 :], rows, times, strict=True):
            onset, duration = (to_number(cell, decimal) for cell in pair)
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
        return tuple(events)


def _heading(cell: str) -> str:
    """As BIDS spells it: Trial Type is trial_type, and Onset (s) is onset."""
    return re.sub(r"_(s|secs?|seconds)$", "", re.sub(r"[\W_]+", "_", cell.lower()).strip("_"))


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
