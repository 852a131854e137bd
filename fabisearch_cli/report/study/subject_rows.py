"""Draw panels with a row for each subject: the runs, their change points and their states."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.core.run import Run
from fabisearch_cli.report.common.drawing import ACCEPTED, INK
from fabisearch_cli.report.common.labels import short
from fabisearch_cli.report.study.time_grid import Column, TimeGrid
from fabisearch_cli.wording import counted

_MOST_NAMED, _ROW_INCHES, _MOST_INCHES = 24, 0.098, 1.5
# Beyond this many shapes a panel is embedded as an image, which keeps the PDF small.
_MOST_SHAPES = 1500


class SubjectRows:
    """A row for each subject and session, the same in every column."""

    def __init__(self, columns: Iterable[Sequence[Run]]) -> None:
        visits: dict[Run, tuple[str, str, int]] = {}
        for runs in columns:
            seen = Counter[tuple[str, str]]()
            for run in runs:
                seen[visit := (run.subject, run.session)] += 1
                visits[run] = (*visit, seen[visit])
        self._visits = sorted(set(visits.values()), key=lambda v: [*map(natural_order, v)])
        numbers = {visit: number for number, visit in enumerate(self._visits)}
        self._rows = {run: numbers[visit] for run, visit in visits.items()}
        self._is_named = len(self._visits) <= _MOST_NAMED

    @property
    def height(self) -> float:
        """The panel's height in inches."""
        return max(_ROW_INCHES * len(self._visits), 0.45) if self._is_named else _MOST_INCHES

    def label(self, axes: Axes, name: str = "") -> None:
        """Name the rows, if they are few, and the panel."""
        n_subjects = len({subject for subject, _, _ in self._visits})
        labels = [
            short(subject + f" ses-{session}" * bool(session), 20) + f" ({n})" * (n > 1)
            for subject, session, n in self._visits * self._is_named
        ]
        axes.set_yticks(range(len(labels)), labels, fontsize=6)
        axes.set_ylabel(f"{short(name, 14)}\n" * bool(name) + counted(n_subjects, "subject"))
        axes.set_ylim(len(self._visits) - 0.4, -0.6)

    def draw_runs(self, axes: Axes, grid: TimeGrid, column: Column) -> None:
        """Draw each run as a grey bar, with a tick at each change point found in it alone."""
        runs = [run for run in column.runs if run in self._rows]
        spans = [(run, 0.0, float(grid.x(run.n_volumes, column, run))) for run in runs]
        self.draw_bars(axes, spans, ["#ECECEC"] * len(spans))
        times = [(run, grid.x(run.change_points or [], column, run)) for run in runs]
        x, rows = self._places(times)
        # In a crowd a tick is taller than its row, or it would vanish.
        half = max(0.42, len(self._visits) / 120)
        width = 1.1 if self._is_named else 0.8
        axes.vlines(x, rows - half, rows + half, INK, lw=width, rasterized=len(x) > _MOST_SHAPES)

    def draw_dots(self, axes: Axes, times: Sequence[tuple[Run, np.ndarray]]) -> None:
        """Mark these positions on the time axis in each run's row."""
        x, rows = self._places(times)
        size = 3.6 if self._is_named else float(np.clip(110 / len(self._visits), 1.2, 3))
        axes.plot(x, rows, "o", color=ACCEPTED, ms=size, mew=0, rasterized=len(x) > _MOST_SHAPES)

    def draw_bars(
        self, axes: Axes, spans: Sequence[tuple[Run, float, float]], colours: Sequence[str]
    ) -> None:
        """Fill stretches of the runs' rows, each from a start to a stop on the time axis."""
        half = 0.42 if self._is_named else 0.5
        corners = [
            [(start, row - half), (stop, row - half), (stop, row + half), (start, row + half)]
            for run, start, stop in spans
            for row in [self._rows[run]]
        ]
        bars = PolyCollection(corners, facecolors=colours, linewidths=0, antialiased=self._is_named)
        bars.set_rasterized(len(spans) > _MOST_SHAPES)
        axes.add_collection(bars, autolim=False)
        axes.spines["left"].set_visible(False)
        axes.tick_params(axis="y", length=0)

    def row(self, run: Run) -> int | None:
        """Return a run's row, if the rows are tall enough to write in."""
        return self._rows[run] if self._is_named else None

    def _places(self, times: Sequence[tuple[Run, np.ndarray]]) -> np.ndarray:
        return np.array([(x, self._rows[run]) for run, own in times for x in own]).reshape(-1, 2).T


def tick_key() -> Line2D:
    """Return the legend's entry for the ticks of `SubjectRows.draw_runs`."""
    return Line2D(
        [], [], ls="", marker="|", color=INK, mew=1.1, label="change point in a single run"
    )


def dot_key() -> Line2D:
    """Return the legend's entry for the dots of `SubjectRows.draw_dots`."""
    return Line2D(
        [], [], ls="", marker="o", ms=3.6, mew=0, color=ACCEPTED, label="each run's estimated time"
    )
