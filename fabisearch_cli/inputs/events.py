"""BIDS events, to draw beside the change points."""

import math
from pathlib import Path

from fabisearch_cli.errors import FabisearchError, about
from fabisearch_cli.inputs.series import Event, Remarks
from fabisearch_cli.inputs.tables.cells import decimal_mark, to_number
from fabisearch_cli.inputs.tables.grid import read_grid


def read_events(path: Path, remarks: Remarks) -> tuple[Event, ...]:
    with about(path):
        grid = read_grid(path, remarks)
        headings = [[cell.lower() for cell in row] for row in grid.rows]
        top = next((n for n, row in enumerate(headings) if "onset" in row), None)
        if top is None:
            raise FabisearchError("it has no column 'onset'; give a BIDS events file")
        rows = [dict(zip(headings[top], row, strict=False)) for row in grid.rows[top + 1 :]]
        times = [(row.get("onset", ""), row.get("duration", "")) for row in rows]
        decimal = decimal_mark((cell for pair in times for cell in pair), grid.delimiter)
        events = []
        for line, row, pair in zip(grid.lines[top + 1 :], rows, times, strict=True):
            onset, duration = (to_number(cell, decimal) for cell in pair)
            if onset is None or duration is None or math.isinf(onset) or math.isinf(duration):
                raise FabisearchError(f"row {line} has no valid onset and duration; give seconds")
            if not math.isnan(onset):
                duration = 0.0 if math.isnan(duration) else duration
                events.append(Event(onset, duration, row.get("trial_type") or "event"))
        return tuple(events)
