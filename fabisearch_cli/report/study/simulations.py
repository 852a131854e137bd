"""Set simulation studies beside the published values, in a CSV, a Markdown table and a figure."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from fabisearch_cli.detection.method import Rule, method_of
from fabisearch_cli.report.common.drawing import INK, MARKERS, as_bytes, drawing, new_figure
from fabisearch_cli.results import file_sets, names
from fabisearch_cli.results.current import SimulationStudy
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.tables import table_text
from fabisearch_cli.settings import make_settings
from fabisearch_cli.simulation.scoring import Estimate, Reported, estimates, published

_TITLES = {
    "rank": ("Rank", ".1f"),
    "tp_1": ("TP ±1", ".2f"),
    "fp_1": ("FP ±1", ".2f"),
    "tp_10": ("TP ±10", ".2f"),
    "fp_10": ("FP ±10", ".2f"),
    "hausdorff_as_published": ("Hausdorff (script)", ".3f"),
    "hausdorff": ("Hausdorff (text)", ".3f"),
    "interval_coverage": ("Coverage", ".2f"),
    "network_accuracy": ("Network accuracy", ".3f"),
    "cpu_minutes": ("CPU minutes", ".2g"),
}
_WITH_INTERVALS = ("rank", "tp_10", "fp_10")
_PANELS = (
    "tp_1",
    "fp_1",
    "tp_10",
    "fp_10",
    "hausdorff_as_published",
    "rank",
    "network_accuracy",
    "cpu_minutes",
)
_SUFFIXES = {"checked": " + check", "refined": " refined"}
_COLOURS = ("#D55E00", "#E69F00", "#0072B2", "#56B4E9", "#009E73", "#CC79A7")


@dataclass(frozen=True)
class _Row:
    data: str
    method: str
    n: int
    measures: dict[str, list[Estimate]]
    published: dict[str, list[float]]


def write_comparison(studies: Sequence[SimulationStudy], out: Path) -> list[str]:
    """Write the table and the figure of these studies to `out`, and return the lines to print."""
    rows = sorted((row for study in studies for row in _rows(study)), key=lambda row: row.data)
    table = _markdown(rows)
    contents: list[str | bytes] = [_csv(rows), table, _figure(rows)]
    files = dict(zip(names.COMPARISON, contents, strict=True))
    notices = ResultsFolder(out).write(file_sets.COMPARISON, files)
    return [table, f"Table and figure: {out / 'comparison'}.csv, .md and .png", *notices]


def _rows(study: SimulationStudy) -> Iterator[_Row]:
    design, settings = study.design, study.design["settings"]
    data = (
        design["simulation"]
        + " band-passed" * design["band_pass"]
        + (f" AR {design['ar']:g}" if design["ar"] else "")
    )
    name = settings["method"] + (
        "" if settings["algorithm"] == "kl" else f" {settings['algorithm']}"
    )
    ran = make_settings({key: settings[key] for key in ("method", "stationary_check", "refine")})
    decided_by = method_of(ran).rule(ran)
    rules: dict[Rule, Reported] = {}
    if decided_by != "evidence":
        rules["paper"] = _candidates(lambda c: c["accepted_by_permutation"])
    if all("refined" in dataset for dataset in study.datasets):
        rules["refined"] = lambda dataset: list(dataset["refined"])
    elif decided_by == "paper":
        rules["checked"] = _candidates(
            lambda c: c["accepted_by_permutation"] and c["p_stationary"] < settings["alpha"]
        )
    rules[decided_by] = _candidates(lambda c: c["accepted"])
    for rule, reported in rules.items():
        measures = estimates(study.datasets, reported)
        if rule != decided_by:
            # The networks were made for the other rule's segments.
            measures["network_accuracy"] = []
        theirs = published(data, name) if rule == "paper" else {}
        yield _Row(data, name + _SUFFIXES.get(rule, ""), len(study.datasets), measures, theirs)


def _candidates(accepts: Callable[[dict[str, Any]], bool]) -> Reported:
    return lambda dataset: list(filter(accepts, dataset["candidates"]))


def _with_values(measures: Iterable[str], rows: Sequence[_Row]) -> list[str]:
    return [measure for measure in measures if any(row.measures[measure] for row in rows)]


def _csv(rows: Sequence[_Row]) -> str:
    lines = [
        (
            row.data,
            row.method,
            row.n,
            measure,
            n + 1 if measure.startswith("tp") else None,
            e.value,
            e.low,
            e.high,
            *row.published.get(measure, [None] * (n + 1))[n : n + 1],
        )
        for row in rows
        for measure, values in row.measures.items()
        for n, e in enumerate(values)
    ]
    return table_text(
        [
            "simulation",
            "method",
            "n",
            "measure",
            "change",
            "value",
            "ci_low",
            "ci_high",
            "published",
        ],
        lines,
    )


def _markdown(rows: Sequence[_Row]) -> str:
    def cell(measure: str, estimates: Sequence[Estimate]) -> str:
        form = _TITLES[measure][1]
        return ", ".join(
            (f"{e.value:{form}}" if e.value < 100 else f"{e.value:.0f}")
            + (
                f" ({e.low:{form}}–{e.high:{form}})"
                if measure in _WITH_INTERVALS and e.low != e.high
                else ""
            )
            for e in estimates
        )

    measures = _with_values(_TITLES, rows)
    lines = [
        ["Data", "Method", "N", *(_TITLES[m][0] for m in measures)],
        ["---"] * (3 + len(measures)),
    ]
    for row in rows:
        if row.published:
            theirs = (
                cell(m, [Estimate(value) for value in row.published.get(m, [])]) for m in measures
            )
            lines.append([row.data, f"*{row.method}, published*", "100", *theirs])
        lines.append(
            [row.data, row.method, str(row.n), *(cell(m, row.measures[m]) for m in measures)]
        )
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


@drawing()
def _figure(rows: Sequence[_Row]) -> bytes:
    data, methods = list(dict.fromkeys(r.data for r in rows)), sorted({r.method for r in rows})
    styles: dict[str, dict[str, Any]] = {
        m: {"color": _COLOURS[n % len(_COLOURS)], "marker": MARKERS[n % len(MARKERS)]}
        for n, m in enumerate(methods)
    }
    measures = _with_values(_PANELS, rows)
    n_rows = (len(measures) + 1) // 2
    figure = new_figure(height=2.75 * n_rows, width=10)
    for panel, measure in enumerate(measures, 1):
        axes = figure.add_subplot(n_rows, 2, panel)
        for row in rows:
            centre = data.index(row.data) + 0.84 * (
                (methods.index(row.method) + 0.5) / len(methods) - 0.5
            )
            values = row.measures[measure]
            at = centre + (np.arange(len(values)) - (len(values) - 1) / 2) * 0.22 / len(methods)
            for x, e in zip(at, values, strict=True):
                axes.plot(
                    [x, x],
                    [e.value if e.low is None else e.low, e.high or e.value],
                    color=styles[row.method]["color"],
                    lw=0.8,
                )
                axes.plot(x, e.value, ms=4, **styles[row.method])
            for x, value in zip(at, row.published.get(measure, []), strict=False):
                axes.plot(x, value, "x", color=INK, ms=5, zorder=3)
        for boundary in range(1, len(data)):
            axes.axvline(boundary - 0.5, color="#DDDDDD", lw=0.8)
        axes.set(title=_TITLES[measure][0], xlim=(-0.5, len(data) - 0.5))
        axes.set_xticks(range(len(data)), [name.replace(" ", "\n") for name in data])
        if measure == "cpu_minutes":
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.tick_params(which="minor", labelleft=False)
    handles = [Line2D([], [], ls="", label=m, **style) for m, style in styles.items()]
    handles.append(Line2D([], [], ls="", marker="x", color=INK, label="published"))
    figure.legend(handles=handles, loc="outside upper center", ncols=min(len(handles), 6))
    return as_bytes(figure, "png", dpi=100)
