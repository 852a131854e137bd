"""The files of a simulation study."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.results import file_sets, names
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.paths import files_below


@dataclass(frozen=True)
class Study:
    """Holds a simulation study's design, and the results of its finished data sets."""

    design: dict[str, Any]
    datasets: list[dict[str, Any]]


def read_dataset(folder: ResultsFolder, number: int, request: str) -> dict[str, Any] | None:
    """Read a data set's result, if it is stored and belongs to this `request`."""
    result = folder.record(file_sets.of_dataset(number))
    return result if result and result["request"] == request else None


def finished_studies(out: Path) -> list[Study]:
    """List every study in or below `out`, with those of its data sets that are done."""
    studies = []
    for path in sorted((p for p in files_below(out) if p.name == names.STUDY), key=natural_order):
        folder = ResultsFolder(path.parent)
        if design := folder.record(file_sets.STUDY):
            results = (
                read_dataset(folder, n, design["request"]) for n in range(design["datasets"])
            )
            studies.append(Study(design, [result for result in results if result]))
    return [study for study in studies if study.datasets]
