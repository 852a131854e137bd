"""The files of a simulation study."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fabisearch_cli.inputs.bids import read_json
from fabisearch_cli.results import names
from fabisearch_cli.results.reading import natural_order


@dataclass(frozen=True)
class Study:
    design: dict[str, Any]
    datasets: list[dict[str, Any]]


def dataset_path(out: Path, number: int) -> Path:
    return out / f"dataset-{number:03d}.json"


def read_dataset(out: Path, number: int, request: str) -> dict[str, Any] | None:
    try:
        result = json.loads(dataset_path(out, number).read_bytes())
    except (OSError, ValueError):
        return None
    return result if isinstance(result, dict) and result.get("request") == request else None


def finished_studies(out: Path) -> list[Study]:
    """Every study in or below `out`, with those of its data sets that are done."""
    studies = []
    for path in sorted(out.rglob(names.STUDY), key=natural_order):
        design = read_json(path)
        if {"simulation", "request", "datasets"} <= design.keys():
            results = (
                read_dataset(path.parent, n, design["request"]) for n in range(design["datasets"])
            )
            studies.append(Study(design, [result for result in results if result]))
    return [study for study in studies if study.datasets]
